"""Traces and covariances from users' files."""

import contextlib
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._support import checks
from .._support.checks import Array
from .._support.storage import PathLike, naming
from .assembly import joined
from .axes import FULL, arranged
from .columns import chosen_columns, in_doubt
from .formats import contents_of
from .full_trace import compact, require_samples, survey
from .gaps import handled, with_zero_rows_missing
from .request import Request, Stored
from .tables.long_form import LONG_FORM
from .variables import choose

_log = logging.getLogger("pilotloop")
_FOUR_DECIMALS = 2e-4  # how far they can move an eigenvalue, as a share of the largest


@contextlib.contextmanager
def _reading(path: PathLike, request: Request) -> Iterator[tuple[Stored, list[str]]]:
    """The array that is meant, and the notes on it so far. An error tells of them too."""
    with naming(path), request.resources:
        stored = choose(contents_of(Path(path), request), request)
        notes = list(stored.notes)
        try:
            yield stored, notes
        except ValueError as error:
            raise ValueError(f"{error} [{'; '.join(notes)}]" if notes else str(error)) from None


def _report(source: str, what: str, notes: list[str]) -> None:
    message = checks.printable("; ".join([f"{source}: read {what}", *notes]))
    _log.log(logging.WARNING if notes else logging.INFO, "%s", message)


def _in_words(trace: Array) -> str:
    sizes = zip(FULL, trace.shape, strict=True)
    shown = ((name, size) for name, size in sizes if size > 1 or name in ("blocks", "antennas"))
    return " by ".join(f"{size} {name.replace('_', ' ')}" for name, size in shown)


def _require_phases(trace: Array, antennas_are_sure: bool) -> None:
    """Refuses real numbers that may be parts, magnitudes, or a time or a gain beside a channel."""
    rows = np.nan_to_num(surveyed := survey(trace))
    is_still = len(rows) > 1 and bool((rows == rows[0]).all())
    if trace.dtype.kind != "c":
        if not (is_still and (rows == rows[..., :1]).all()):  # as numpy.ones gives
            raise ValueError(
                "it holds only real numbers. If they are real and imaginary parts, set axes to "
                "blocks,antennas,parts where they alternate, or to blocks,parts,antennas. "
                "Magnitudes alone are no channel. If it truly is real, save it as complex numbers. "
                + LONG_FORM
            )
    elif not (antennas_are_sure or is_still):
        is_real = ~rows.imag.any(axis=(0, 1, 2, 3)) & ~np.isnan(surveyed).all(axis=(0, 1, 2, 3))
        if is_real.any() and rows.imag.any():
            what = f"column {is_real.argmax() + 1} is real, beside complex ones"
            raise in_doubt(what, dict(enumerate(is_real)))


def _as_trace(stored: Stored, request: Request, notes: list[str]) -> tuple[Array, int]:
    """With all five axes, and the count of antennas that `columns` chose from."""
    columns, missing = request.columns, request.missing
    trace = arranged(stored.load(), stored.axes, request, notes)
    offered = trace.shape[-1]
    if columns is not None and not stored.is_table:
        places = chosen_columns(columns, [""] * offered)
        in_a_row = places == list(range(places[0], places[-1] + 1))  # so it can stay mapped
        trace = trace[..., slice(places[0], places[-1] + 1) if in_a_row else places]
    require_samples(trace, allow_missing=missing is not None)
    is_sure = stored.is_table or bool(stored.axes) or columns is not None  # a table checks its own
    _require_phases(trace, is_sure)
    trace = with_zero_rows_missing(trace, missing)
    return trace if missing in (None, "keep") else handled(trace, missing, notes), offered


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
            compressed. A warning says what was left out.
        variable: which array, sheet or recording, where the file holds several. "a,b" names the
            real and the imaginary part.
        axes: the array's axes in order, such as "antennas,blocks,subcarriers". Those named users,
            receive_antennas and subcarriers are kept. One named parts holds re and im.
        select: an index for each other axis, such as "tone=15" or {"tone": 15}. It may also pick
            one entry or a range of a kept axis, such as "subcarriers=4:61,blocks=100:".
        columns: the columns of a table to read, or the antennas of an array: names, or numbers
            that count from 0, such as [0, 1], "2:6" or "h*".
        missing: what to do with missing samples, which are refused otherwise: "keep" them as
            NaN, "fill" them by interpolation, or "drop" their blocks.
        antennas: the antenna count. A raw file needs it; any other is checked against it.
        subcarriers, users, receive_antennas: their counts. They spare `axes` if they leave no
            doubt which axis is which.

    Returns:
        The channel at the scale of the file, as (blocks, users, receive antennas, subcarriers,
        antennas), without those of the middle three that have one entry. A large one
        is mapped, and may be read-only.

    Raises:
        ValueError: if the file is damaged or ambiguous. The message names the file, the cause
            and any argument that settles it.
    """
    counts = antennas, subcarriers, users, receive_antennas
    request = Request(variable, axes, select, columns, missing, *counts)
    return compact(load_full_trace(path, request)[0])


def load_full_trace(path: PathLike, request: Request) -> tuple[Array, float | None]:
    """load_trace() with all five axes, and the seconds between rows if the file gives them."""
    with _reading(path, request) as (stored, notes):
        trace, offered = _as_trace(stored, request, notes)
        for name, found in zip(FULL[1:], trace.shape[1:], strict=True):
            count = getattr(request, name)
            if count not in (None, found, offered if name == "antennas" else None):
                raise ValueError(f"the trace has {found} {name}, but {name} is {count}")
    _report(os.fspath(path), _in_words(trace), notes)
    return trace, stored.row_seconds


def given_full_trace(array: Any, request: Request) -> Array:
    """The same for an array in memory. One with all five axes has them in our order."""
    if np.ma.isMaskedArray(array) and array.dtype.kind in "iufc":  # as the netCDF4 package gives
        array = array.astype(np.result_type(array, np.float32)).filled(np.nan)
    notes: list[str] = []
    stored = Stored.of(array := np.asanyarray(array), axes=FULL if array.ndim == len(FULL) else ())
    trace, _ = _as_trace(stored, request, notes)
    _report("the trace", _in_words(trace), notes)
    return trace


def trace_to_fit(array: Any, axes: Any, select: Any, columns: Any) -> Array:
    """One user's array. Without `axes`, three are in our order if the first is the longest."""
    shape = np.shape(array)
    if axes is None and len(shape) == 3 and shape[0] == max(shape) and np.iscomplexobj(array):
        axes = "blocks,subcarriers,antennas"
    trace = given_full_trace(array, Request(None, axes, select, columns, "keep"))
    if trace.shape[1:3] != (1, 1):
        raise ValueError("a fit takes one user's trace at one receive antenna: pick it with select")
    return trace[:, 0, 0]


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
    with _reading(path, Request(variable, columns=columns, square=True)) as (stored, notes):
        matrix = np.atleast_2d(stored.load().squeeze())
        if matrix.ndim == 3 and matrix.dtype.kind != "c" and 2 in matrix.shape[::2]:
            last = matrix.shape[0] == matrix.shape[1]
            matrix = joined(*np.moveaxis(matrix, -1 if last else 0, 0))  # checked as Hermitian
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
