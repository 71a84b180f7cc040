"""Checks and sums over a trace. They go a slice at a time, since a trace may be a mapped file."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array

_SLICE_ENTRIES = 2**18


def slices(trace: Array) -> Iterator[tuple[int, Array]]:
    """The first row of each slice, and the slice as complex128."""
    rows = max(1, _SLICE_ENTRIES // trace.shape[1])
    for first in range(0, len(trace), rows):
        with np.errstate(invalid="ignore"):  # a NaN is for the caller to name
            part = np.asarray(trace[first : first + rows], dtype=complex)
        yield first, part


def checked_trace(trace: Any) -> Array:
    trace = np.asanyarray(trace)
    if trace.dtype.kind not in "iufc":
        raise ValueError(f"the trace must hold numbers, not {trace.dtype}")
    if trace.ndim != 2 or not trace.size:
        raise ValueError(f"the trace must be (blocks, antennas), not of shape {trace.shape}")
    checks.integer("the trace's antenna count", trace.shape[1], 1, checks.MAX_ANTENNAS)
    silent = True
    for first, part in slices(trace):
        if not np.isfinite(part).all():
            row, antenna = np.argwhere(~np.isfinite(part))[0]
            raise ValueError(
                f"the trace has a NaN or infinite value in row {first + row}, antenna {antenna} "
                "(counting from 0)"
            )
        silent = silent and not part.any()
    if silent:
        raise ValueError("the trace is all zeros")
    return trace


def mean_gain(trace: Array) -> float:
    return sum(float(np.sum(np.abs(part) ** 2)) for _, part in slices(trace)) / trace.size


def parse_rows(text: str | None, length: int, default: int) -> range:
    """START:STOP as a Python slice, FIRST-LAST with both ends in, or a count from row 0."""
    if text is None:
        return range(min(default, length))
    match = re.fullmatch(r"(?:(\d*)([:-]))?(\d*)", text.strip())
    if not match:
        raise ValueError(f"fit_rows must be START:STOP, such as 0:1000, not {text!r}")
    start, separator, end = match.groups()
    rows = range(int(start or 0), int(end) + (separator == "-") if end else length)
    if not rows or rows.stop > length:
        raise ValueError(f"fit_rows {text} is not a range within the trace's {length} rows")
    return rows
