"""Traces and covariances from users' files."""

import contextlib
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .._model.gaps import handled
from .._model.traces import MISSING, compact, require_trace_shape, sizes_of, valid_trace
from .._storage import PathLike, naming
from .assembly import joined
from .axes import arranged, as_full_trace, asked_sizes
from .columns import check_real_antennas, chosen_columns
from .formats import contents_of
from .request import Request, Stored
from .variables import choose

_log = logging.getLogger("pilotloop")
_FOUR_DECIMALS = 2e-4  # how far they can move an eigenvalue, as a share of the largest


class TraceOptions(NamedTuple):
    """Those of load_trace(), which are settings too."""

    variable: str | None
    axes: str | Sequence[str] | None
    select: Any
    columns: Any
    missing: str | None


@contextlib.contextmanager
def _reading(path: PathLike, **asked: Any) -> Iterator[tuple[Stored, list[str]]]:
    """The array that is meant, and the notes on it so far. An error tells of them too."""
    with naming(path):
        request = Request(Path(path), **asked)
        with request.resources:
            stored = choose(contents_of(request.path, request), request)
            notes = list(stored.notes)
            try:
                yield stored, notes
            except ValueError as error:
                raise ValueError(str(error) + f" [{'; '.join(notes)}]" * bool(notes)) from None


def _report(source: str, what: str, notes: list[str]) -> None:
    message = checks.printable("; ".join([f"{source}: read {what}", *notes]))
    _log.log(logging.WARNING if notes else logging.INFO, "%s", message)


def _in_words(trace: Array) -> str:
    sizes = {name: size for name, size in sizes_of(trace)._asdict().items() if size > 1}
    sizes = {"blocks": len(trace), **sizes, "antennas": trace.shape[-1]}
    return " by ".join(f"{size} {name.replace('_', ' ')}" for name, size in sizes.items())


def _finished(trace: Array, columns: Any, missing: str | None, notes: list[str]) -> Array:
    if columns is not None:
        places = chosen_columns(columns, [""] * trace.shape[-1])
        in_a_row = places == list(range(places[0], places[-1] + 1))  # so it can stay mapped
        trace = trace[..., slice(places[0], places[-1] + 1) if in_a_row else places]
    if missing is None:
        return valid_trace(trace)
    return handled(valid_trace(trace, allow_missing=True), missing, notes)


def load_trace(
    path: PathLike,
    *,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    select: Any = None,
    columns: Any = None,
    missing: str | None = None,
    antennas: int | None = None,
    subcarriers: int | None = None,
    users: int | None = None,
    receive_antennas: int | None = None,
) -> Array:
    """Reads a recorded channel from a file, to fit a model to it or to replay it.

    Args:
        path: NumPy, MATLAB, Octave, HDF5, NetCDF, SigMF, Excel, text or raw samples, perhaps
            compressed. A warning says what was left out or assumed.
        variable: which array, sheet or recording, where the file holds several. "a,b" names the
            real and the imaginary part.
        axes: the array's axes in order, such as "antennas,blocks,subcarriers". Those named users,
            receive_antennas and subcarriers are kept. One named parts holds re and im.
        select: an index for each other axis, such as "tone=15" or {"tone": 15}. It may also pick
            one entry of a kept axis.
        columns: the columns of a table to read, or the antennas of an array: names, or numbers
            that count from 0, such as [0, 1], "2:6" or "h*".
        missing: what to do with missing samples, which are refused otherwise: "keep" them as
            NaN, "fill" them by interpolation, or "drop" their blocks.
        antennas: the antenna count. A raw file needs it; any other is checked against it.
        subcarriers, users, receive_antennas: their counts. They spare `axes` if they leave no
            doubt which axis is which.

    Returns:
        The channel at the scale of the file, as (blocks, users, receive antennas, subcarriers,
        antennas), without those of the middle three that have one entry. It is real if the file
        holds only real numbers. A large one is mapped, and may be read-only.

    Raises:
        ValueError: if the file is damaged or ambiguous. The message names the file, the cause
            and any argument that settles it.
    """
    counts = users, receive_antennas, subcarriers
    options = TraceOptions(variable, axes, select, columns, missing)
    return compact(load_full_trace(path, options, antennas, counts))


def load_full_trace(
    path: PathLike, options: TraceOptions, antennas: int | None, counts: Sequence[int | None]
) -> Array:
    """load_trace() with all five axes. `counts` are those of Sizes, or None if not known."""
    variable, axes, select, columns, missing = options
    if antennas is not None:
        antennas = checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
    if missing is not None:
        checks.choice("missing", missing, MISSING)
    asked = asked_sizes(counts)
    wanted = {"variable": variable, "antennas": antennas, "columns": columns, "missing": missing}
    with _reading(path, **wanted) as (stored, notes):
        trace = arranged(stored.load(), stored.axes, axes, select, antennas, asked, notes)
        in_file = trace.shape[-1]
        if columns is None and not (stored.is_table and axes is None):  # a table checks its own
            require_trace_shape(trace)
            check_real_antennas(trace, notes)
        trace = _finished(trace, None if stored.is_table else columns, missing, notes)
        found = {"antennas": trace.shape[-1], **sizes_of(trace)._asdict()}
        for name, count in (
            {"antennas": None if antennas == in_file else antennas} | asked
        ).items():
            if count not in (None, found[name]):
                raise ValueError(f"the trace has {found[name]} {name}, but {name} is {count}")
    if trace.dtype.kind != "c":
        notes.append(
            "it holds only real numbers. If they are real and imaginary parts, set axes to "
            "blocks,antennas,parts where they alternate, or to blocks,parts,antennas"
        )
    _report(os.fspath(path), _in_words(trace), notes)
    return trace


def given_full_trace(array: Any, options: TraceOptions, counts: Sequence[int | None]) -> Array:
    """The same for an array in memory."""
    notes: list[str] = []
    trace = as_full_trace(array, options.axes, options.select, counts)
    trace = _finished(trace, options.columns, options.missing, notes)
    _report("the trace", _in_words(trace), notes)
    return trace


def load_covariance(path: PathLike, *, variable: str | None = None, columns: Any = None) -> Array:
    """Reads the covariance between the antennas, E[h h^H], from a file.

    Args:
        path: any kind of file that load_trace reads. A table may have a row for each entry.
        variable: which array or sheet, where the file holds several. "a,b" names the real and
            the imaginary part.
        columns: the columns of a table to read, or the antennas of an array to keep, in the
            forms that load_trace takes.

    Returns:
        A Hermitian positive semidefinite matrix, (antennas, antennas), at the scale of the file.
        If rounding has left an eigenvalue just below zero, the diagonal is raised, with a warning.

    Raises:
        ValueError: if the file is damaged or ambiguous, or holds no such matrix.
    """
    with _reading(path, variable=variable, columns=columns, square=True) as (stored, notes):
        matrix = np.atleast_2d(stored.load().squeeze())
        if matrix.ndim == 3 and matrix.dtype.kind != "c" and 2 in matrix.shape[::2]:
            last = matrix.shape[0] == matrix.shape[1]
            matrix = joined(*np.moveaxis(matrix, -1 if last else 0, 0))
            notes.append(f"took its {'last' if last else 'first'} axis for the parts")
        if columns is not None and not stored.is_table:
            places = chosen_columns(columns, [""] * min(matrix.shape))
            matrix = matrix[np.ix_(places, places)]
        matrix = _semidefinite(matrix, notes)
    _report(os.fspath(path), f"a covariance of {len(matrix)} antennas", notes)
    return matrix


def _semidefinite(matrix: Array, notes: list[str]) -> Array:
    try:
        return checks.semidefinite("the covariance", matrix)[0]
    except ValueError:
        matrix = checks.hermitian("the covariance", matrix)
        values = np.linalg.eigvalsh(matrix)
        if values[0] <= -_FOUR_DECIMALS * values[-1]:
            raise
    notes.append(
        f"added {-values[0]:.2g} to the diagonal, as rounding had left an eigenvalue below zero"
    )
    return matrix - values[0] * np.eye(len(matrix))


def example_trace() -> str:
    """Finds the trace that comes with the module, for trying it without data of one's own.

    Returns:
        The path of a .npy file for load_trace or `trace`. It holds a simulated 3GPP urban channel
        with 16 antennas, for a user at 3 km/h. The README beside it gives its source.
    """
    return str(Path(__file__).parents[1] / "_data" / "uma_16ant_3kmh.npy")
