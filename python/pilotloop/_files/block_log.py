"""The per-block CSV, written so that a killed run or a full disk leaves only whole rows."""

import contextlib
import os
from typing import Any

from .._sim.figures import FORMAT_VERSION


class BlockLog:
    """Not every reader skips comments, so the settings go in a file beside this one."""

    def __init__(self, path: str, columns: tuple[str, ...], overwrite: bool = True) -> None:
        self._path, self._columns, self._size = path, columns, 0
        if_there = os.O_TRUNC if overwrite else os.O_EXCL
        self._file = os.open(path, os.O_WRONLY | os.O_CREAT | if_there, 0o666)
        self._append(",".join((*columns, "format_version")))

    def write(self, row: dict[str, Any]) -> None:
        cells = ("" if row.get(name) is None else str(row[name]) for name in self._columns)
        self._append(",".join((*cells, str(FORMAT_VERSION))))

    def close(self) -> None:
        os.close(self._file)

    def _append(self, text: str) -> None:
        line = rest = f"{text}\n".encode()
        try:
            while rest:
                rest = rest[os.write(self._file, rest) :]
        except OSError as error:
            with contextlib.suppress(OSError):
                os.ftruncate(self._file, self._size)
            raise OSError(error.errno, error.strerror, self._path) from None
        self._size += len(line)
