"""Traces and covariances from users' files: which reader, which array, and which axis is which."""

import logging
import operator
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .._model.traces import MOST, Sizes, compact, sizes_of, valid_trace
from .._storage import PathLike, naming
from . import hdf5_files, numpy_files, sample_files, text_files
from .request import Request

_log = logging.getLogger("pilotloop")

Reader = Callable[[Path, Request], Array]
_BY_SUFFIX: dict[str, Reader] = {
    ".npy": numpy_files.read_npy,
    ".npz": numpy_files.read_npz,
    ".mat": hdf5_files.read_matlab,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".he5"), hdf5_files.read_hdf5),
    **dict.fromkeys((".sigmf", ".sigmf-meta", ".sigmf-data"), sample_files.read_sigmf),
    **dict.fromkeys((".c64", ".cf32", ".fc32", ".32fc", ".cfile", ".iq"), sample_files.read_raw),
    **dict.fromkeys((".csv", ".tsv", ".txt"), text_files.read_text),
}
_BY_SIGNATURE: dict[bytes, Reader] = {
    b"\x93NUMPY": numpy_files.read_npy,
    b"PK\x03\x04": numpy_files.read_npz,
    b"MATLAB ": hdf5_files.read_matlab,
    b"\x89HDF\r\n": hdf5_files.read_hdf5,
}
_FOUR_DECIMALS = 2e-4  # how far they can move an eigenvalue, as a share of the largest
_KEPT_AXES = Sizes._fields  # unless select names them
_AXIS_NAMES = {
    "block": "blocks",
    "time": "blocks",
    "antenna": "antennas",
    "subcarrier": "subcarriers",
    "user": "users",
    "receive_antenna": "receive_antennas",
}


def _read(path: Path, request: Request) -> Array:
    with path.open("rb") as file:
        head = file.read(512)
    if not head:
        raise ValueError("the file is empty")
    for signature, reader in _BY_SIGNATURE.items():
        if head.startswith(signature):
            return reader(path, request)
    if path.suffix.lower() in (".pkl", ".pickle"):
        raise ValueError("a pickle can run code and is never read: save the array with numpy.save")
    fallback = text_files.read_text if text_files.looks_like_text(head) else sample_files.read_raw
    return _BY_SUFFIX.get(path.suffix.lower(), fallback)(path, request)


def _axis_name(word: Any) -> str:
    name = str(word).lower().replace("-", "_")
    return _AXIS_NAMES.get(name, name)


def _axis_names(axes: str | Sequence[str]) -> list[str]:
    words = axes.replace(",", " ").split() if isinstance(axes, str) else axes
    names = list(map(_axis_name, words))
    if len(set(names)) != len(names) or not {"blocks", "antennas"} <= set(names):
        raise ValueError(
            f"axes must name each axis once, blocks and antennas too, not {checks.shown(axes)}"
        )
    return names


def _indices(select: Any, others: list[str]) -> dict[str, int]:
    try:
        if isinstance(select, str):
            pairs = [part.rpartition("=") for part in select.split(",")]
            select = {
                name.strip() or others[at]: int(index) for at, (name, _, index) in enumerate(pairs)
            }
        elif select is not None and not isinstance(select, Mapping):
            select = dict(zip(others, np.atleast_1d(select), strict=True))
        chosen = {_axis_name(name): operator.index(index) for name, index in (select or {}).items()}
    except (ValueError, IndexError, TypeError, AttributeError):
        raise ValueError(f"select must be like subcarrier=15, not {checks.shown(select)}") from None
    if unknown := chosen.keys() - set(others):
        raise ValueError(f"select names {unknown.pop()}, which is not a spare axis in axes")
    return chosen


def _full(trace: Array, kept: Sequence[str]) -> Array:
    """With all five axes, from one that has only `kept` between its blocks and its antennas."""
    return np.expand_dims(trace, [at for at, name in enumerate(_KEPT_AXES, 1) if name not in kept])


def _by_names(array: Array, names: list[str], select: Any) -> Array:
    if len(names) != array.ndim:
        array = array.squeeze()
    if len(names) != array.ndim:
        raise ValueError(f"axes has {len(names)} names, but the array has shape {array.shape}")
    others = [name for name in names if name not in ("blocks", "antennas")]
    chosen = _indices(select, others)
    sizes = dict(zip(names, array.shape, strict=True))
    kept = [name for name in _KEPT_AXES if name not in chosen and sizes.get(name, 1) > 1]
    others = [name for name in others if name not in kept]
    array = array.transpose([names.index(name) for name in (*others, "blocks", *kept, "antennas")])
    for name in others:
        if name not in chosen and len(array) > 1:
            raise ValueError(f"axis {name} has {len(array)} entries: pick one, as select {name}=0")
        array = array[checks.integer(f"select {name}", chosen.get(name, 0), 0, len(array) - 1)]
    return _full(array, kept)


def _in_order(array: Array, asked: dict[str, int]) -> Array | None:
    """An array whose axes are in our own order. One whose count was not asked is the last kind."""
    sizes = [size for size in array.shape[1:-1] if size > 1]
    spare = [name for name in _KEPT_AXES if name not in asked][::-1]
    wanted = [name for name, count in asked.items() if count > 1]
    unasked = spare[:1] if len(sizes) > len(wanted) else []
    kept = [name for name in _KEPT_AXES if name in wanted + unasked]
    if len(kept) != len(sizes) or any(
        asked.get(n, s) != s for n, s in zip(kept, sizes, strict=True)
    ):
        return None
    return _full(compact(array), kept)


def _by_counts(array: Array, counts: dict[str, int], antennas: int | None) -> Array | None:
    """If the counts of the kept axes leave no doubt which axis is which."""
    array = array if array.ndim == len(counts) + 2 else array.squeeze()
    if array.ndim != len(counts) + 2:
        return None
    places = [array.shape.index(n) for n in counts.values() if array.shape.count(n) == 1]
    if len(set(places)) == len(counts):
        array = np.moveaxis(array, places, range(1, len(counts) + 1))
    elif array.shape[1:-1] != tuple(counts.values()) or list(counts) == ["subcarriers"]:
        return None
    blocks, *_, last = array.shape
    return _full(array, list(counts)) if blocks > last or last == antennas != blocks else None


def _by_shape(array: Array, request: Request, select: Any, asked: dict[str, int]) -> Array:
    if request.layout_is_known and array.ndim == 2:
        return _full(array, ())
    counts = {name: count for name, count in asked.items() if count > 1 and select is None}
    if counts and (trace := _by_counts(array, counts, request.antennas)) is not None:
        return trace
    array = array.squeeze()
    if array.ndim > 2:
        raise ValueError(
            f"the array has shape {array.shape}, so one axis is perhaps the subcarriers, the users "
            "or the receive_antennas: name them all with axes (such as "
            "blocks,subcarriers,antennas). To keep only one, pick it with select (subcarriers=0)"
        )
    if select is not None:
        raise ValueError(f"select needs a spare axis, but the array has shape {array.shape}")
    if array.ndim < 2:
        return _full(array.reshape(-1, 1), ())
    blocks, antennas = array.shape
    if blocks < antennas != request.antennas:
        raise ValueError(
            f"the array has shape {array.shape}, more antennas than blocks, so it is probably "
            "transposed: set axes to antennas,blocks if it is, or to blocks,antennas if not"
        )
    return _full(array, ())


def _asked(counts: Sequence[int | None]) -> dict[str, int]:
    given = zip(_KEPT_AXES, counts, MOST, strict=True)
    return {name: checks.integer(name, n, 1, most) for name, n, most in given if n is not None}


def as_full_trace(trace: Any, axes: str | None, select: Any, counts: Sequence[int | None]) -> Array:
    """An array in memory with all five axes. `counts` are those of Sizes, or None if not known."""
    array = np.asanyarray(trace)
    if array.ndim > 2 and axes is not None:
        return _by_names(array, _axis_names(axes), select)
    if array.ndim in (3, 4) and (full := _in_order(array, _asked(counts))) is not None:
        return full
    if array.ndim == 4:
        raise ValueError(
            f"the trace has shape {array.shape}: name its axes with axes, or give users, "
            "receive_antennas and subcarriers, which stand in that order after the blocks"
        )
    array = valid_trace(array)  # if the counts differ, the caller says how
    return array if array.ndim == 5 else _full(array, ["subcarriers"] * (array.ndim == 3))


def load_trace(
    path: PathLike,
    *,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    select: Any = None,
    antennas: int | None = None,
    subcarriers: int | None = None,
    users: int | None = None,
    receive_antennas: int | None = None,
) -> Array:
    """A channel at the scale of the file. A large one is mapped, not loaded.

    It is (blocks, users, receive antennas, subcarriers, antennas), without those of the three in
    the middle of which there is only one.

    Args:
        path: .npy, .npz, MATLAB, HDF5, SigMF, raw complex64 or text.
        variable: which array, where the file holds several.
        axes: the array's axes in order, such as "antennas,blocks,subcarriers". Those named users,
            receive_antennas and subcarriers are kept.
        select: an index for each other axis, such as "tone=15" or {"tone": 15}. It may also pick
            one entry of a kept axis.
        antennas: the antenna count. A raw file needs it; any other is checked against it.
        subcarriers, users, receive_antennas: their counts. They spare `axes` if they leave no
            doubt which axis is which.
    """
    counts = users, receive_antennas, subcarriers
    return compact(load_full_trace(path, variable, axes, select, antennas, counts))


def load_full_trace(
    path: PathLike,
    variable: str | None,
    axes: str | Sequence[str] | None,
    select: Any,
    antennas: int | None,
    counts: Sequence[int | None],
) -> Array:
    """load_trace() with all five axes. `counts` are those of Sizes, or None if not known."""
    if antennas is not None:
        antennas = checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
    request, asked = Request(variable, antennas), _asked(counts)
    with naming(path):
        array = _read(Path(path), request)
        if axes is None:
            trace = valid_trace(_by_shape(array, request, select, asked))
        else:
            trace = valid_trace(_by_names(array, _axis_names(axes), select))
        found = {"antennas": trace.shape[-1], **sizes_of(trace)._asdict()}
        for name, count in ({"antennas": antennas} | asked).items():
            if count not in (None, found[name]):
                raise ValueError(f"the trace has {found[name]} {name}, but {name} is {count}")
    if trace.dtype.kind != "c":
        _log.warning(
            "%s holds only real numbers, read as %d antennas. If they are real and imaginary "
            "parts, store them as complex, or in text under a header such as re0,im0,re1,im1",
            os.fspath(path),
            trace.shape[-1],
        )
    return trace


def load_covariance(path: PathLike, *, variable: str | None = None) -> Array:
    """A Hermitian positive semidefinite matrix, from any kind of file that load_trace reads."""
    with naming(path):
        array = _read(Path(path), Request(variable, square=True)).squeeze()
        matrix = np.atleast_2d(array)
        try:
            return checks.semidefinite("the covariance", matrix)[0]
        except ValueError:
            matrix = checks.hermitian("the covariance", matrix)
            values = np.linalg.eigvalsh(matrix)
            if values[0] <= -_FOUR_DECIMALS * values[-1]:
                raise
        _log.warning(
            "%s: added %.2g to the diagonal, as rounding had left an eigenvalue below zero",
            os.fspath(path),
            -values[0],
        )
        return matrix - values[0] * np.eye(len(matrix))


def example_trace() -> str:
    """The path of a 3GPP urban channel with 16 antennas. The README beside it gives its source."""
    return str(Path(__file__).parents[1] / "_data" / "uma_16ant_3kmh.npy")
