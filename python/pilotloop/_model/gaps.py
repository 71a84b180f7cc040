"""Missing samples, which are NaN: dropping them, filling them, and drawing them for a fit."""

import math

import numpy as np

from .._checks import Array
from .._randomness import complex_normal
from .._storage import scratch_array
from .jumps import common_phases
from .traces import slices

_MOST_ORDER = 16  # of the autoregression that draws; it must describe the noise too
_ROUNDS = 12
_MOST_TRAINING_ENTRIES = 2**16
_DITHER = 1e-3  # of the amplitude; without any noise, a long gap's equations are singular
_WELL_KNOWN = 0.02  # the error of a draw that counts as measured, against the mean gain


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


def _interpolate(rows: Array) -> None:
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
        return _interpolate(rows)
    turns = np.exp(1j * phases)[:, None]
    steady = rows / turns
    _interpolate(steady)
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


def _whitener(columns: Array, order: int) -> Array:
    """Burg's method. Row m holds the filter of order m that leaves an error of variance 1."""
    forward = backward = columns
    taps, variance = np.ones(1, complex), float(np.mean(np.abs(columns) ** 2))
    filters = np.zeros((order + 1, order + 1), complex)
    for reach in range(order + 1):
        filters[reach, : reach + 1] = taps / math.sqrt(variance)
        forward, backward = forward[1:], backward[:-1]
        power = (np.vdot(forward, forward) + np.vdot(backward, backward)).real
        reflection = -2 * np.vdot(backward, forward) / power
        forward, backward = forward + reflection * backward, backward + reflection.conj() * forward
        taps = np.append(taps, 0) + reflection * np.append(0, taps[::-1].conj())
        variance *= max(1 - float(abs(reflection)) ** 2, 1e-12)
    return filters


def _draws(rows: Array, filters: Array, rng: np.random.Generator, count: int) -> list[Array]:
    """Copies of the rows, whose gaps are drawn from the autoregression, given all the rest."""
    from scipy import linalg, sparse

    length, order = len(rows), len(filters) - 1
    reach = np.minimum(np.arange(length), order)
    diagonals = [filters[reach[lag:], lag] for lag in range(order + 1)]
    whiten = sparse.diags(diagonals, -np.arange(order + 1), format="csr")
    precision = whiten.conj().T @ whiten
    by_lag = np.zeros((order + 2, length), complex)  # the last row is for what lies further apart
    for lag in range(order + 1):
        by_lag[lag, : length - lag] = precision.diagonal(-lag)
    columns, times = np.nonzero(np.isnan(rows).T)
    places = columns * (length + order + 1) + times
    band = np.zeros((min(order + 1, len(times)), len(times)), complex)
    for step in range(len(band)):
        end = len(times) - step
        band[step, :end] = by_lag[np.minimum(places[step:] - places[:end], order + 1), times[:end]]
    factor = linalg.cholesky_banded(band, lower=True, overwrite_ab=True)
    known, copies = np.where(np.isnan(rows), 0, rows), []
    for _ in range(count):
        pull = whiten.conj().T @ (complex_normal(rng, *rows.shape) - whiten @ known)
        copies.append(known.copy())
        copies[-1][times, columns] = linalg.cho_solve_banded((factor, True), pull[times, columns])
    return copies


def _two_completions(rows: Array) -> list[Array]:
    """Stochastic EM: fits the fading to the completed rows, draws the gaps anew, and repeats."""
    rng, gaps = np.random.default_rng(0), np.isnan(rows)
    heard = np.maximum(np.sum(~gaps, axis=0), 1)
    scale = np.sqrt(np.nansum(np.abs(rows) ** 2, axis=0) / heard)
    live = np.flatnonzero(scale)
    unit = rows[:, live] / scale[live]
    best_heard = np.argsort(-heard[live], kind="stable")
    training = unit[:, best_heard[: max(1, _MOST_TRAINING_ENTRIES // len(rows))]]
    start = int(np.isnan(training).all(axis=1).argmin())
    training = training[max(0, min(start, len(rows) - _MOST_TRAINING_ENTRIES)) :]
    training = training[:_MOST_TRAINING_ENTRIES]
    training = training + _DITHER * complex_normal(rng, *training.shape)
    completed, order = training.copy(), min(_MOST_ORDER, max(1, len(rows) // 8))
    _interpolate(completed)
    for _ in range(_ROUNDS if np.isnan(training).any() else 0):
        (completed,) = _draws(training, _whitener(completed, order), rng, 1)
    filters = _whitener(completed, order)
    both = [np.where(gaps, 0, rows), np.where(gaps, 0, rows)]
    step = max(1, 4 * _MOST_TRAINING_ENTRIES // len(rows))
    for first in range(0, len(live), step):
        part, places = unit[:, first : first + step], live[first : first + step]
        if np.isnan(part).any():
            for whole, draw in zip(both, _draws(part, filters, rng, 2), strict=True):
                whole[:, places] = draw * scale[places]
    return both


def completed(rows: Array) -> tuple[Array, Array]:
    """The rows with every gap drawn, and with only those drawn that their neighbours pin down.

    Interpolation would make a channel seem smoother and less noisy than it is. A draw leaves each
    antenna's spectrum as it was. It ignores the other antennas, so only the second result is fit
    for a covariance.
    """
    gaps = np.isnan(rows).reshape(len(rows), -1)
    if not gaps.any():
        return rows, rows
    one, other = _two_completions(rows.reshape(gaps.shape))
    edges = np.diff(np.pad(gaps.T, ((0, 0), (1, 1))).astype(np.int8)).ravel()
    runs = np.flatnonzero(edges < 0) - np.flatnonzero(edges > 0)
    lengths = np.repeat(runs, runs)  # of the gap that each missing sample is in
    errors = np.bincount(lengths, np.abs(one - other).T[gaps.T] ** 2 / 2)
    too_long = np.flatnonzero(
        errors > _WELL_KNOWN * np.mean(np.abs(one) ** 2) * np.bincount(lengths)
    )
    other = one.copy()
    other.T[gaps.T] = np.where(lengths < min(too_long, default=math.inf), one.T[gaps.T], np.nan)
    return one.reshape(rows.shape), other.reshape(rows.shape)
