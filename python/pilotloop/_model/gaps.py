"""Missing samples, which are NaN: keeping, filling or dropping them."""

import numpy as np

from .._checks import Array
from .._storage import scratch_array
from .jumps import common_phases
from .traces import slices


def _counts(trace: Array) -> Array:
    """How often each entry of a row is missing."""
    return np.asarray(sum(np.isnan(part).sum(axis=0) for _, part in slices(trace)))


def _never_heard(never: Array, notes: list[str]) -> None:
    if never.any():
        antennas = np.flatnonzero(never.reshape(-1, never.shape[-1]).any(axis=0))
        whole = never[..., antennas].all()
        notes.append(
            f"antenna {', '.join(map(str, antennas[:12]))} (counting from 0) has no sample at all"
            + " for some subcarriers or listeners" * (not whole)
            + ", and is taken as zero"
            + ": columns can leave it out" * bool(whole)
        )


def _copy(trace: Array, rows: Array, never: Array) -> Array:
    copy = scratch_array((int(rows.sum()), *trace.shape[1:]), np.result_type(trace, np.float32))
    done = 0
    for first, part in slices(trace):
        kept = np.where(never, 0, part[rows[first : first + len(part)]])
        copy[done : done + len(kept)] = kept if copy.dtype.kind == "c" else kept.real
        done += len(kept)
    return copy


def interpolate(rows: Array) -> None:
    """In place and in straight lines, along the rows of (blocks, antennas)."""
    times, gaps = np.arange(len(rows)), np.isnan(rows)
    for column, gap in zip(rows.T, gaps.T, strict=True):
        if gap.any():
            column[gap] = np.interp(times[gap], times[~gap], column[~gap])


def _fill(rows: Array) -> None:
    """Across a jump of the common phase, a straight line would pass near zero."""
    gaps = np.isnan(rows)
    phases = common_phases(rows) if rows.dtype.kind == "c" and gaps.any() else None
    if phases is None:
        return interpolate(rows)
    turns = np.exp(1j * phases)[:, None]
    steady = rows / turns
    interpolate(steady)
    rows[gaps] = (steady * turns)[gaps]


def handled(trace: Array, missing: str, notes: list[str]) -> Array:
    """The trace after `keep`, `fill` or `drop`, with notes of what was done."""
    counts = _counts(trace)
    if not counts.any():
        return trace
    share = f"{counts.sum()} missing samples of {trace.size}"
    if missing == "keep":
        notes.append(f"kept {share} as NaN")
        return trace
    never = counts == len(trace)
    _never_heard(never, notes)
    if missing == "fill":
        filled = _copy(trace, np.ones(len(trace), bool), never)
        for listener in np.ndindex(trace.shape[1:-1]):
            _fill(filled[(slice(None), *listener)])
        notes.append(f"filled {share} by interpolation")
        return filled
    whole = np.concatenate(
        [~(np.isnan(part) & ~never).reshape(len(part), -1).any(axis=1) for _, part in slices(trace)]
    )
    if not whole.any():
        raise ValueError(
            "every block has a missing sample, so none would be left: set missing to fill, or "
            "leave out the worst antennas with columns"
        )
    if not whole.all():
        notes.append(f"dropped {np.sum(~whole)} blocks for {share}, so the rest do not keep time")
    return _copy(trace, whole, never)


def for_fitting(trace: Array, notes: list[str]) -> tuple[Array, float]:
    """Without empty rows at its ends, and zero where nothing was heard. Then the share missing."""
    if not _counts(trace).any():
        return trace, 0.0
    heard = np.concatenate(
        [~np.isnan(part).reshape(len(part), -1).all(axis=1) for _, part in slices(trace)]
    )
    trace = trace[heard.argmax() : len(heard) - heard[::-1].argmax()]
    counts = _counts(trace)
    if (never := counts == len(trace)).any():
        _never_heard(never, notes)
        trace = _copy(trace, np.ones(len(trace), bool), never)
    return trace, float(counts[~never].sum() / trace.size)
