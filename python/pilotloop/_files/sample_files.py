"""Streams of samples, one antenna after another in each block: raw complex64, and SigMF."""

import math
from pathlib import Path

import numpy as np

from .._checks import Array
from .._storage import LARGE, scratch_array
from .request import Request, require_whole
from .sigmf_dataset import SigmfDataset


def _whole_rows(size: int, row_bytes: int) -> int:
    rows = max(1, math.ceil(size / row_bytes))
    require_whole(size, rows * row_bytes, row_bytes)
    return rows


def read_raw(path: Path, request: Request) -> Array:
    """What GNU Radio's File Sink writes for a complex vector stream."""
    size = path.stat().st_size
    antennas = max(1, math.isqrt(size // 8)) if request.square else request.antennas
    if antennas is None:
        raise ValueError("raw complex64 does not say how many antennas it has: give antennas")
    request.layout_is_known = True
    return np.memmap(path, np.complex64, "r", 0, (_whole_rows(size, 8 * antennas), antennas))


def read_sigmf(path: Path, request: Request) -> Array:
    """A channel an antenna. Integers are not rescaled."""
    request.layout_is_known = True
    dataset = SigmfDataset(path, request)
    if dataset.is_real:
        raise ValueError(f"its core:datatype {dataset.datatype} is not complex")
    rows = _whole_rows(dataset.rows * dataset.row_bytes + dataset.spare_bytes, dataset.row_bytes)
    if (samples := dataset.mapped()) is not None:
        return samples
    doubles = dataset.datatype.startswith("cf64")
    samples = scratch_array((rows, dataset.channels), complex if doubles else np.complex64)
    step = LARGE // (16 * dataset.channels)
    for first in range(0, rows, step):
        samples[first : first + step] = dataset.read(first, first + step)
    return samples
