"""95% confidence intervals, by the jackknife, since most figures are ratios of means.

Emulated runs are independent. On a trace they all replay one channel, so their spread shows only
the noise. The channel's part is then found from how the figure varies along the trace.
"""

import dataclasses
import math

import numpy as np
from scipy import fft, linalg, special

from .._checks import Array

_MOST_PIECES, _FEWEST_PIECES = 32, 8  # that a trace is cut into
_COSINES = 4  # more would narrow the interval, and trust shorter stretches to be independent
_MOST_CORRELATION = 0.97


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A figure, and along a first axis what it would be without each run and piece of a trace."""

    value: Array
    without_run: Array | None  # None if there is only one
    without_piece: Array | None  # None if the channel is emulated

    def __sub__(self, other: "Estimate") -> "Estimate":
        """Paired: whatever both have in common leaves the interval."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        value, *parts = (None if ours is None else ours - theirs for ours, theirs in pairs)
        return Estimate(np.asarray(value), *parts)

    def interval(self) -> Array:
        """The half-width, or NaN if it cannot be known."""
        widths = []
        if self.without_run is not None:
            widths.append(_across_runs(self.without_run))
        if self.without_piece is not None:
            widths.append(_along_trace(self.without_piece))
        if not widths:
            return np.full(np.shape(self.value), math.nan)
        return np.asarray(np.linalg.norm(widths, axis=0))


def without_each_run(by_run: Array) -> Array | None:
    runs = len(by_run)
    return (by_run.sum(axis=0) - by_run) / (runs - 1) if runs > 1 else None


def without_each_piece(by_block: Array) -> Array:
    """The mean over the blocks, with each piece left out in turn. NaN counts as the mean."""
    count = max(2, min(len(by_block), _MOST_PIECES))
    mean = known_mean(by_block)
    pieces = np.array_split(by_block - mean, count)
    shifts = np.array([np.nansum(piece, axis=0) for piece in pieces])
    return np.asarray(mean - shifts / (len(by_block) * (1 - 1 / count)))


def known_mean(by_block: Array) -> Array:
    """Over the blocks in which each value is known."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(by_block, axis=0) / np.sum(~np.isnan(by_block), axis=0))


def _across_runs(without_each: Array) -> Array:
    others = len(without_each) - 1
    return np.asarray(special.stdtrit(others, 0.975) * without_each.std(axis=0) * math.sqrt(others))


def _along_trace(without_each: Array) -> Array:
    if len(without_each) < _FEWEST_PIECES:
        return np.full(without_each.shape[1:], math.nan)
    deviations = (len(without_each) - 1) * (without_each - without_each.mean(axis=0))
    return np.apply_along_axis(_of_a_series, 0, deviations)


def _of_a_series(deviations: Array) -> float:
    """The mean of a correlated series varies about as much as its slowest cosines do.

    It varies more if the correlation lasts for much of the series. That ratio is taken from a
    first-order autoregression with the series' own correlation between neighbours.
    """
    count, energy = len(deviations), float(deviations @ deviations)
    if not energy > 0:
        return energy
    correlation = deviations[1:] @ deviations[:-1] / energy
    correlation += (1 + 3 * correlation) / count  # a short series shows too little of it
    lags = np.clip(correlation, 0, _MOST_CORRELATION) ** np.arange(count)
    cosines = fft.dct(np.eye(count), norm="ortho", axis=0)[: _COSINES + 1]
    expected = np.sum(cosines @ linalg.toeplitz(lags) * cosines, axis=1)
    variance = np.mean((cosines[1:] @ deviations) ** 2) * expected[0] / expected[1:].mean()
    return float(special.stdtrit(_COSINES, 0.975) * math.sqrt(variance / count))
