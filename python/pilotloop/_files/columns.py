"""The `columns` option, and the signs that a column is not an antenna."""

import fnmatch
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .request import listed

_FAR_LARGER = 1e3  # than the antennas, in amplitude
_SURVEYED_ROWS = 4096


def _places(item: Any, names: Sequence[str]) -> list[int]:
    count = len(names)
    if isinstance(item, str) and not re.fullmatch(r"-?\d{1,9}", item):
        if span := re.fullmatch(r"(\d{0,9}):(\d{0,9})|(\d{1,9})-(\d{1,9})", item):
            start = int(span[1] or span[3] or 0)
            stop = int(span[4]) + 1 if span[4] else int(span[2] or count)
            return list(range(start, stop)) if stop <= count else []
        exact = [at for at, name in enumerate(names) if name == item]
        return exact or [
            at for at, name in enumerate(names) if fnmatch.fnmatchcase(name.lower(), item.lower())
        ]
    if isinstance(item, bool) or not isinstance(item, str | int | np.integer):
        raise ValueError(f"columns must be names or numbers, not {checks.shown(item)}")
    return [int(item) % count] if -count <= int(item) < count else []


def chosen_columns(columns: Any, names: Sequence[str]) -> list[int]:
    """The places that `columns` gives, in its order. A name is empty where a column has none."""
    if isinstance(columns, slice):
        columns = range(len(names))[columns]
    elif isinstance(columns, str):
        columns = [item.strip() for item in columns.split(",")]
    places = []
    for item in columns if isinstance(columns, Iterable) else [columns]:
        if item == "" or not (found := _places(item, names)):
            called = f", and are named {listed(filter(None, names))}" * any(names)
            raise ValueError(
                f"columns has {checks.shown(item)}, but the columns count from 0 to "
                f"{len(names) - 1}{called}"
            )
        places += found
    if not places or len(set(places)) < len(places):
        raise ValueError("columns must name one column or more, and none of them twice")
    return places


def advice(places: Iterable[int]) -> str:
    """How to choose those columns."""
    runs: list[list[int]] = []
    for place in places:
        if runs and runs[-1][1] == place:
            runs[-1][1] += 1
        else:
            runs.append([place, place + 1])
    spans = ",".join(f"{start}:{stop}" if stop - start > 1 else str(start) for start, stop in runs)
    return f"choose the antennas with columns, which counts from 0: the others are columns={spans}"


def rises(values: Array) -> bool:
    return not values.imag.any() and bool((np.diff(values.real) >= 0).all())


def counts_upwards(values: Array) -> bool:
    return len(values) > 3 and rises(values) and bool(values[0] != values[-1])


def first_skip(counter: Array) -> int | None:
    """The place of the first value after a gap, if it counts in ones otherwise."""
    steps = np.diff(counter)
    skips = len(steps) and np.median(steps) == 1 and (steps > 1).any()
    return int(np.argmax(steps > 1)) + 1 if skips else None


def may_be_antenna(values: Array, others: Array) -> bool:
    """Whether a real column may be a still channel, or the reference of the others' phases."""
    largest = np.nanmax(np.abs(others))
    return bool((values == values[0]).all() or 0 < values.real.max() < _FAR_LARGER * largest)


def check_real_antennas(trace: Array, notes: list[str]) -> None:
    """MATLAB and Octave make a time or a signal strength complex, if it is in the same matrix."""
    rows = np.nan_to_num(trace[:: len(trace) // _SURVEYED_ROWS + 1].reshape(-1, trace.shape[-1]))
    has_phase = rows.imag.any(axis=0)
    real = np.flatnonzero(rows.real.any(axis=0) & ~has_phase)
    if len(rows) < 4 or not has_phase.any() or not len(real):
        return
    others = advice(at for at in range(trace.shape[-1]) if at not in real)
    for at in real:
        if not may_be_antenna(rows[:, at], rows[:, has_phase]):
            raise ValueError(
                f"column {at + 1} is real, beside complex ones. "
                f"To take it or leave it out, {others}"
            )
    kind = "only counts upwards" if counts_upwards(rows[:, real[0]]) else "is all real"
    notes.append(
        f"column {real[0] + 1} {kind}, and is taken for an antenna. If it is none, {others}"
    )
