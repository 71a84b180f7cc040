"""NumPy's .npy and .npz. Headers are read first, so that a pickle is refused and never loaded."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..._support.checks import Array
from ..._support.storage import LARGE, scratch_array
from ..assembly import leaves
from ..request import Contents, Request, Stored, require_whole
from .archives import head_of
from .channel_logs import is_channel_log, read_channel_log

_Header = tuple[tuple[int, ...], bool, Any]  # the shape, whether in Fortran's order, and the dtype


def _header(file: IO[bytes]) -> _Header:
    try:
        major, _ = npy.read_magic(file)
        return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
    except ValueError as error:
        raise ValueError(f"its header is cut off, or it is not a NumPy array ({error})") from None


def _next_array(file: IO[bytes], header: _Header, end: int) -> Array:
    """The one that follows its header, in a file of `end` bytes."""
    shape, is_fortran, dtype = header
    if dtype.hasobject:
        raise ValueError("it holds pickled Python objects, which are never read")
    if dtype.kind not in "iufc" and not dtype.names:
        raise ValueError(f"it holds {dtype}, not numbers")
    if not (count := math.prod(shape)):
        raise ValueError(f"its array is empty, with shape {shape}")
    start, size = file.tell(), count * dtype.itemsize
    require_whole(end - start, size, size // (shape or (1,))[-1 if is_fortran else 0])
    if size > LARGE // 16 and not isinstance(file, zipfile.ZipExtFile):
        flat: Array = np.memmap(file.name, dtype, "r", start, count)
        file.seek(start + size)
    else:
        flat = scratch_array((count,), dtype)
        for part in np.array_split(flat, 1 + 2 * size // LARGE):
            part[:] = np.frombuffer(file.read(part.nbytes), dtype)
    return flat.reshape(shape, order="F" if is_fortran else "C")


def read_npy(path: Path, request: Request) -> Contents:
    """A logger may call numpy.save again and again on one open file."""
    with path.open("rb") as file:
        end = path.stat().st_size
        if is_channel_log(first := _next_array(file, _header(file), end)):
            return read_channel_log(first, request)
        arrays: list[Array | None] = [first]
        while head_of(path, file.tell()).startswith(npy.MAGIC_PREFIX):
            shape, _, dtype = header = _header(file)
            is_plain = math.prod(shape) and (dtype.kind in "iufc" or dtype.names)
            if is_plain or dtype.hasobject:  # a pickle cannot be skipped, as its length is unknown
                arrays.append(_next_array(file, header, end))
            else:
                arrays.append(None)
                file.seek(math.prod(shape) * dtype.itemsize, 1)
    named = {f"arr_{at}": each for at, each in enumerate(arrays)} if arrays[1:] else arrays[0]
    return dict(leaves("", named))


def _unzipped(archive: zipfile.ZipFile, member: zipfile.ZipInfo, request: Request) -> Array:
    request.count_unpacked(member.file_size)
    with archive.open(member) as file:
        return _next_array(file, _header(file), member.file_size)


def read_npz(path: Path, request: Request) -> Contents:
    archive = request.resources.enter_context(zipfile.ZipFile(path))
    contents: Contents = {}
    for member in archive.infolist():
        with archive.open(member) as file:
            shape, _, dtype = _header(file)
        name = member.filename.removesuffix(".npy")
        load = partial(_unzipped, archive, member, request)
        if dtype.names and not dtype.hasobject:
            contents.update(leaves(name, load()))
        else:
            shape = shape if dtype.kind in "iufc" else (0,)
            contents[name] = Stored(shape, dtype.kind == "c", load)
    return contents
