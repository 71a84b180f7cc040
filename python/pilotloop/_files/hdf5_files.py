"""HDF5, and MATLAB's .mat, which is HDF5 from version 7.3 on."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array
from .._storage import LARGE, scratch_array
from .request import Request

_PART_NAMES = {("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")}
_NOT_NUMBERS = (b"char", b"logical")


def _parts(dataset: Any) -> tuple[str, ...]:
    """The names of a compound's real and imaginary parts, in that order."""
    names = dataset.dtype.names or ()
    for order in (names, names[::-1]):
        if tuple(name.lower() for name in order) in _PART_NAMES:
            return order
    return ()


def _numeric_datasets(name: str, item: Any) -> Iterator[tuple[str, Any]]:
    """Looks into MATLAB's cell arrays, whose cells are named from 1: runs/1."""
    if not getattr(item, "size", 0) or (kind := item.attrs.get("MATLAB_class")) in _NOT_NUMBERS:
        return
    if kind == b"cell" and item.dtype.kind == "O":
        for number, reference in enumerate(item[()].flat, 1):
            yield from _numeric_datasets(f"{name}/{number}", item.file[reference])
    elif item.dtype.kind in "iufc" or _parts(item):
        yield name, item


def _contents(path: Path, dataset: Any) -> Array:
    stored, shape, parts = dataset.dtype, dataset.shape, _parts(dataset)
    dtype = np.result_type(stored[0], np.complex64) if parts else stored
    same_bytes = not parts or stored == np.dtype(
        [(part, f"f{dtype.itemsize // 2}") for part in parts]
    )
    if same_bytes and dataset.nbytes > LARGE and (offset := dataset.id.get_offset()) is not None:
        return np.memmap(path, dtype, "r", offset, shape)
    array = scratch_array(shape, dtype)
    step = max(1, LARGE * shape[0] // dataset.nbytes) if shape else 1
    slabs: list[Any] = [slice(at, at + step) for at in range(0, shape[0], step)] if shape else [()]
    for slab in slabs:
        values = dataset[slab]
        array[slab] = values[parts[0]] + 1j * values[parts[1]] if parts else values
    return array


def read_hdf5(path: Path, request: Request) -> Array:
    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        datasets = dict(
            found
            for name in names
            if not name.startswith("#")
            for found in _numeric_datasets(name, file[name])
        )
        dataset = datasets[request.choose({name: each.size for name, each in datasets.items()})]
        array = _contents(path, dataset)
        # MATLAB writes its column-major arrays with the axes in reverse.
        return array.T if "MATLAB_class" in dataset.attrs or _is_matlab(path) else array


def _is_matlab(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"MATLAB"


def _numeric_leaves(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """Looks into structs and cell arrays, with the names that version 7.3 would give."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "iufc":
        yield name, value
    elif value.dtype.kind == "O":
        for number, cell in enumerate(value.ravel(order="F"), 1):
            yield from _numeric_leaves(f"{name}/{number}", cell)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _numeric_leaves(f"{name}/{field}", value.flat[0][field])


def read_matlab(path: Path, request: Request) -> Array:
    from scipy.io import matlab

    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 2:
            return read_hdf5(path, request)
        variables = matlab.loadmat(file)
    arrays = dict(
        leaf
        for name, value in variables.items()
        if not name.startswith("__")
        for leaf in _numeric_leaves(name, value)
    )
    return arrays[request.choose({name: array.size for name, array in arrays.items()})]
