"""Traces and covariances from users' files: which reader, which array, and which axis is which."""

import logging
import math
import operator
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .._model.traces import valid_trace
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
_KEPT_AXES = ("subcarriers",)  # between the blocks and the antennas, unless select names them
_AXIS_NAMES = {
    "block": "blocks",
    "time": "blocks",
    "antenna": "antennas",
    "subcarrier": "subcarriers",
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
    return _AXIS_NAMES.get(str(word).lower(), str(word).lower())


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
    return array


def _with_subcarriers(array: Array, subcarriers: int, antennas: int | None) -> Array | None:
    """A three-axis array, if the count of subcarriers leaves no doubt which axis is which."""
    if array.shape.count(subcarriers) != 1:
        return None
    trace = np.moveaxis(array, array.shape.index(subcarriers), 1)
    blocks, _, last = trace.shape
    return trace if blocks > last or last == antennas != blocks else None


def _by_shape(array: Array, request: Request, select: Any, subcarriers: int) -> Array:
    if request.layout_is_known and array.ndim == 2:
        return array
    if subcarriers > 1 and select is None:
        cube = array if array.ndim == 3 else array.squeeze()
        if (
            cube.ndim == 3
            and (trace := _with_subcarriers(cube, subcarriers, request.antennas)) is not None
        ):
            return trace
    array = array.squeeze()
    if array.ndim > 2:
        raise ValueError(
            f"the array has shape {array.shape}, so one axis is perhaps the subcarriers: name them "
            "all with axes (such as blocks,subcarriers,antennas). To keep only one, pick it with "
            "select (subcarriers=0)"
        )
    if select is not None:
        raise ValueError(f"select needs a spare axis, but the array has shape {array.shape}")
    if array.ndim < 2:
        return array.reshape(-1, 1)
    blocks, antennas = array.shape
    if blocks < antennas != request.antennas:
        raise ValueError(
            f"the array has shape {array.shape}, more antennas than blocks, so it is probably "
            "transposed: set axes to antennas,blocks if it is, or to blocks,antennas if not"
        )
    return array


def load_trace(
    path: PathLike,
    *,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    select: Any = None,
    antennas: int | None = None,
    subcarriers: int | None = None,
) -> Array:
    """A channel at the scale of the file. A large one is mapped, not loaded.

    It is (blocks, antennas), or (blocks, subcarriers, antennas) if it has several subcarriers.

    Args:
        path: .npy, .npz, MATLAB, HDF5, SigMF, raw complex64 or text.
        variable: which array, where the file holds several.
        axes: the array's axes in order, such as "antennas,blocks,subcarriers".
        select: an index for each other axis, such as "tone=15" or {"tone": 15}. It may also pick
            one of the subcarriers.
        antennas: the antenna count. A raw file needs it; any other is checked against it.
        subcarriers: their count. It spares `axes` if only one of three axes has that length.
    """
    if antennas is not None:
        antennas = checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
    if subcarriers is not None:
        subcarriers = checks.integer("subcarriers", subcarriers, 1, checks.MAX_SUBCARRIERS)
    request = Request(variable, antennas)
    with naming(path):
        array = _read(Path(path), request)
        if axes is None:
            trace = valid_trace(_by_shape(array, request, select, subcarriers or 1))
        else:
            trace = valid_trace(_by_names(array, _axis_names(axes), select))
        for name, asked, found in (
            ("antennas", antennas, trace.shape[-1]),
            ("subcarriers", subcarriers, math.prod(trace.shape[1:-1])),
        ):
            if asked not in (None, found):
                raise ValueError(f"the trace has {found} {name}, but {name} is {asked}")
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
