"""Checksums of the rows that a model was fitted on, by which a link finds them in its trace."""

import zlib
from typing import Any

import numpy as np

from .._checks import Array
from .traces import slices

_MOST_MARKS = 256
_FEWEST_MATCHES = 4  # a coarsely quantised row or two may recur by chance


def _checksums(rows: Array) -> Array:
    with np.errstate(over="ignore"):
        parts = (part.astype("<c8", order="C") for _, part in slices(rows))
        return np.array([zlib.crc32(row) for part in parts for row in part], dtype=np.int64)


def marks_of(rows: Array) -> Array:
    """(marks, 2): the number and the CRC-32 of evenly spaced rows, from the first to the last."""
    picked = np.linspace(0, len(rows) - 1, min(len(rows), _MOST_MARKS)).round().astype(np.int64)
    return np.column_stack([picked, _checksums(rows[picked])])


def checked_marks(marks: Any) -> Array:
    if marks.dtype != np.int64 or marks.shape[1:] != (2,) or not marks.size:
        raise ValueError("its row_marks must be pairs of 64-bit integers")
    return np.asarray(marks)


def marked_rows(marks: Array, trace: Array) -> range | None:
    """The rows of `trace` that are among the marked ones. It may be any stretch of their file."""
    numbers, checksums = marks.T
    _, rows, found = np.intersect1d(_checksums(trace), checksums, return_indices=True)
    starts, matches = np.unique(rows - numbers[found], return_counts=True)
    if matches.max(initial=0) < _FEWEST_MATCHES:
        return None
    start = int(starts[matches.argmax()])
    return range(max(start, 0), min(start + int(numbers.max()) + 1, len(trace)))
