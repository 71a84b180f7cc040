"""Takes out of a trace what a receiver adds to each row: a common phase, and its timing."""

import numpy as np

from .._checks import Array
from .taps import responses
from .traces import sample_covariance

_STEPS_A_DELAY = 8  # of the first search, for each delay that the band resolves


def without_jumps(rows: Array) -> Array | None:
    """The rows of a flat or wideband trace, each made to face the one before, if they need it."""
    if rows.ndim == 2:
        return _without_phase_jumps(rows, rows)
    retimed = _without_timing_jumps(rows)
    steady = rows if retimed is None else retimed
    strongest = np.einsum("lkn,lkn->k", rows.conj(), rows).real.argmax()
    turned = _without_phase_jumps(steady.reshape(len(rows), -1), steady[:, strongest])
    return retimed if turned is None else turned.reshape(rows.shape)


def _without_timing_jumps(rows: Array) -> Array | None:
    count = rows.shape[1]
    overlaps = np.einsum("lkn,lkn->lk", rows[:-1].conj(), rows[1:])
    grid = np.fft.fftfreq(_STEPS_A_DELAY * count, 1.0)
    delays = grid[np.abs(overlaps @ responses(grid, count).conj()).argmax(axis=1)]
    offsets = 2 * np.pi * (np.arange(count) - (count - 1) / 2)
    for _ in range(3):  # a straight line through the phases that are left
        left = overlaps * responses(delays, count).T.conj()
        left *= np.exp(-1j * np.angle(left.sum(axis=1, keepdims=True)))
        delays -= left.imag @ offsets / np.maximum(np.abs(left) @ offsets**2, 1e-300)
    power = (np.vdot(rows[:-1], rows[:-1]).real + np.vdot(rows[1:], rows[1:]).real) / 2
    before = power - np.abs(overlaps.sum(axis=1)).sum()
    after = power - np.abs((overlaps * responses(delays, count).T.conj()).sum(axis=1)).sum()
    if after >= 0.7 * before or before < 1e-9 * power:
        return None
    lateness = np.append(0, np.cumsum(delays))
    return rows * responses(lateness - np.median(lateness), count).T.conj()[:, :, None]


def _without_phase_jumps(rows: Array, flat_rows: Array) -> Array | None:
    """`flat_rows` are the same rows on one subcarrier."""
    overlaps = np.einsum("ij,ij->i", rows[:-1].conj(), rows[1:])
    power = (np.vdot(rows[:-1], rows[:-1]).real + np.vdot(rows[1:], rows[1:]).real) / 2
    # A Doppler shift turns each row much as it turned the last, and a jump does not.
    turned_as_last = (overlaps[1:] * np.exp(-1j * np.angle(overlaps[:-1]))).real.sum() + abs(
        overlaps[0]
    )
    steady = power - max(abs(overlaps.sum()), turned_as_last)
    free = power - np.abs(overlaps).sum()
    # Turning takes one real dimension out of any residual, jumps or not.
    covariance = sample_covariance(flat_rows)
    dimensions = 2 * np.trace(covariance).real ** 2 / np.sum(np.abs(covariance) ** 2)
    if free >= 0.6 * (1 - 1 / dimensions) * steady or steady < 1e-9 * power:
        return None
    # Independent rows with few directions also line up well, but no better than distant ones do.
    distant = np.einsum("ij,ij->i", np.roll(rows, len(rows) // 2, axis=0)[1:].conj(), rows[1:])
    if free > max(0.12 * power, 0.6 * (power - np.abs(distant).sum())):
        return None
    return rows * np.exp(-1j * np.append(0, np.cumsum(np.angle(overlaps))))[:, None]
