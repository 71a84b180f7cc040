"""What a reader is asked for, and what it hands back."""

import contextlib
import math
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from .._support import checks
from .._support.checks import Array
from .._support.storage import MOST_UNPACKED_TEXT, require_modest
from .full_trace import MISSING, MOST

_MOST_LISTED = 12


class NoNumbersError(ValueError):
    """A text or a sheet is prose, so it is no rival of a table beside it."""


@dataclass(eq=False)
class Request:
    """The options of load_trace(), and an account of what reading one file has cost."""

    variable: str | None = None
    axes: str | Sequence[str] | None = None
    select: Any = None
    columns: Any = None
    missing: str | None = None
    antennas: int | None = None
    subcarriers: int | None = None
    users: int | None = None
    receive_antennas: int | None = None
    square: bool = False  # a covariance is wanted

    def __post_init__(self) -> None:
        for name, most in (MOST._asdict() | {"antennas": checks.MAX_ANTENNAS}).items():
            if (count := getattr(self, name)) is not None:
                setattr(self, name, checks.integer(name, count, 1, most))
        if self.missing is not None:
            checks.choice("missing", self.missing, MISSING)
        self._sources: set[Path] = set()
        self._packed = self._unpacked = self._text = 0
        # Open and temporary files, for the caller to close. A mapped array outlives them.
        self.resources = contextlib.ExitStack()
        self._scratch: list[Path] = []

    @classmethod
    def of(cls, settings: Any) -> "Request":
        return cls(**{name: getattr(settings, name) for name in OPTIONS})

    def add_source(self, path: Path) -> None:
        """A file of the user's that is read. The limits grow with their size."""
        if path not in self._sources and not any(map(path.is_relative_to, self._scratch)):
            self._sources.add(path)
            self._packed += path.stat().st_size

    def count_unpacked(self, size: int) -> None:
        """Call before making that many bytes out of compressed ones."""
        self._unpacked += size
        self.require_modest()

    def count_text(self, size: int) -> None:
        """Call before parsing that many bytes of text."""
        self._text += size
        self.require_modest()

    def require_modest(self) -> None:
        require_modest(self._unpacked, self._packed)
        require_modest(self._text, self._packed, MOST_UNPACKED_TEXT)

    def refusal(self, where: str, error: ValueError) -> "Stored":
        """A sheet or a member that cannot be read spoils no other, unless it passed a limit."""
        self.require_modest()
        may_be_meant = not isinstance(error, NoNumbersError)
        return Stored.refused(f"{where}: {error}", may_be_meant=may_be_meant)

    def scratch_folder(self) -> Path:
        folder = self.resources.enter_context(tempfile.TemporaryDirectory(prefix="pilotloop-"))
        self._scratch.append(Path(folder))
        return Path(folder)


OPTIONS = [field.name for field in fields(Request) if field.name != "square"]  # settings too


class Stored(NamedTuple):
    """An array in a file. Only the one that is chosen is loaded."""

    shape: tuple[int, ...]
    is_complex: bool
    load: Callable[[], Array]
    axes: tuple[str, ...] = ()  # their names, if the file has them
    notes: tuple[str, ...] = ()  # what was left out, for a warning
    is_table: bool = False  # so `columns` has been applied
    # It goes with another array: an axis's labels, a real figure for each packet, a second name.
    is_auxiliary: bool = False
    cells: tuple[int, ...] = ()  # the shape of the cell or struct array that holds it
    row_seconds: float | None = None  # the time between rows, if the file says

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @classmethod
    def of(cls, array: Array, **others: Any) -> "Stored":
        return cls(array.shape, array.dtype.kind == "c", lambda: array, **others)

    @classmethod
    def refused(cls, reason: str, *, may_be_meant: bool = False) -> "Stored":
        """What cannot be read. That is an error only if it is chosen."""

        def load() -> NoReturn:
            raise ValueError(reason)

        return cls((2,) if may_be_meant else (0,), may_be_meant, load)


Contents = dict[str, Stored]  # by name, which is empty where a format holds only one array


def listed(names: Iterable[str]) -> str:
    names = list(names)
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def require_whole(have: int, need: int, row_bytes: int) -> None:
    if have < need:
        raise ValueError(
            f"the file is cut off in row {have // max(row_bytes, 1)} (counting from 0): "
            f"it has {have} of its {need} bytes of data"
        )
