"""A channel model from a trace. Every choice is made on rows that the fit did not see."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._checks import Array
from .._native import Fading, find_layout, shrink
from .fading import checked_fading
from .spectral_fit import Spectra
from .traces import checked_trace, mean_gain, slices

_FEWEST_ROWS = 8
_MOST_ENTRIES = 2**21  # of a long trace, for the fading; the covariance takes every row
_LEAST_GAIN_AN_ORDER = 0.002  # nats an entry
_PREDICTOR_LENGTH = 16
_FLOOR_OF_A_GLIMPSE = 0.5  # of the mean gain
_LIKE_A_LINE = 0.25  # of the correlations; chance explains about 1 / antennas


class Fit(NamedTuple):
    covariance: Array
    coefficients: Array
    rows: int
    noise_variance: float
    noise_db: float  # against the mean gain, as is the next
    prediction_error_db: float
    phase_jumps: bool
    independent_rows: float
    raw_correlation: complex  # from one row to the next, jumps and all
    layout: str  # empty if the antennas showed none

    def in_words(self) -> str:
        error = self.prediction_error_db
        verdict = "well" if error < -15 else "fairly" if error < -6 else "poorly"
        noise = f"is {self.noise_db:.0f} dB" if self.noise_db > -30 else "is under -30 dB"
        sentences = [
            f"Order {len(self.coefficients)}, fitted on {self.rows} rows.",
            f"It predicts held-out rows {verdict}: one block ahead, the error is {error:.1f} dB "
            f"of the mean gain. The trace's own noise {noise}.",
        ]
        if self.layout:
            sentences.append(f"The antennas behave like {self.layout}.")
        if self.phase_jumps:
            sentences.append("The common phase jumps between rows, so run with phase tracking.")
        if self.independent_rows < len(self.covariance):
            sentences.append(
                f"The trace holds only about {max(1, round(self.independent_rows))} independent "
                "channels, so the covariance is rough: learning will improve it."
            )
        return " ".join(sentences)


def _sample_covariance(rows: Array) -> Array:
    return np.asarray(sum(part.T @ part.conj() for _, part in slices(rows))) / len(rows)


def _without_phase_jumps(rows: Array) -> Array | None:
    """The rows, each turned to face the one before, if that is what they need."""
    overlaps = np.einsum("ij,ij->i", rows[:-1].conj(), rows[1:])
    power = (np.vdot(rows[:-1], rows[:-1]).real + np.vdot(rows[1:], rows[1:]).real) / 2
    # A Doppler shift turns each row much as it turned the last, and a jump does not.
    turned_as_last = (overlaps[1:] * np.exp(-1j * np.angle(overlaps[:-1]))).real.sum() + abs(
        overlaps[0]
    )
    steady = power - max(abs(overlaps.sum()), turned_as_last)
    free = power - np.abs(overlaps).sum()
    # Turning takes one real dimension out of any residual, jumps or not.
    covariance = _sample_covariance(rows)
    dimensions = 2 * np.trace(covariance).real ** 2 / np.sum(np.abs(covariance) ** 2)
    if free >= 0.6 * (1 - 1 / dimensions) * steady or steady < 1e-9 * power:
        return None
    # Independent rows with few directions also line up well, but no better than distant ones do.
    distant = np.einsum("ij,ij->i", np.roll(rows, len(rows) // 2, axis=0)[1:].conj(), rows[1:])
    if free > max(0.12 * power, 0.6 * (power - np.abs(distant).sum())):
        return None
    return rows * np.exp(-1j * np.append(0, np.cumsum(np.angle(overlaps))))[:, None]


def _choose_blend(rows: Array) -> tuple[float, float]:
    """A channel leaves the directions that a short trace showed. The two halves say how far."""
    half = len(rows) // 2
    first, second = _sample_covariance(rows[:half]), _sample_covariance(rows[half:])
    floors = np.geomspace(1e-3, 0.9, 12)
    losses = {}
    for share in (0.0, 0.1, 0.3, 0.6, 0.9):
        loss = np.zeros(len(floors))
        for seen, unseen in itertools.permutations((first, second)):
            values, vectors = np.linalg.eigh(shrink(seen, share, 0))
            found = np.einsum("ij,ij->j", vectors.conj(), unseen @ vectors).real
            expected = np.outer(1 - floors, np.maximum(values, 0)) + floors[:, None]
            loss += (np.log(expected) + found / expected).sum(axis=1)
        losses[share, float(floors[loss.argmin()])] = loss.min()
    return min(losses, key=losses.__getitem__)


def _layout_in_words(covariance: Array) -> str:
    lines, length, polarisations, interleaved, likeness = find_layout(covariance)
    if length == len(covariance):
        return "a uniform line" if likeness > max(_LIKE_A_LINE, 4 / length) else ""
    words = f"a panel of {lines} lines of {length}" if lines > 1 else f"a line of {length}"
    if polarisations == 2:
        words += f" in two polarisations, {'alternating' if interleaved else 'one after the other'}"
    return words


def _no_surer_than(fading: Fading, rows: int) -> Fading:
    """A trace cannot show that anything lasts longer than itself, so no pole may claim to."""
    poles = np.roots([1, *-fading.coefficients])
    radii = np.minimum(np.abs(poles), math.exp(-1 / rows))
    return checked_fading(-np.poly(radii * np.exp(1j * np.angle(poles)))[1:])


def _prediction_error(rows: Array, first: int, fading: Fading, noise: float) -> float:
    """The mean square error, from row `first` on, of the model's best linear predictor."""
    length = min(_PREDICTOR_LENGTH, first)
    lags = fading.correlations(length + 1)
    system = linalg.toeplitz(lags[:-1]) + max(noise, 1e-5) * np.eye(length)
    weights = np.linalg.solve(system, lags[1:])
    guess = sum(weight * rows[first - lag : -lag] for lag, weight in enumerate(weights, 1))
    return float(np.mean(np.abs(rows[first:] - guess) ** 2))


def fit(trace: Any) -> Fit:
    trace = checked_trace(trace)
    if len(trace) < _FEWEST_ROWS:
        raise ValueError(
            f"a fit needs at least {_FEWEST_ROWS} rows, and the trace has {len(trace)}"
        )
    gain = mean_gain(trace)
    rows = np.asarray(trace[: _MOST_ENTRIES // trace.shape[1]], dtype=complex) / math.sqrt(gain)
    split = len(rows) * 2 // 3
    if not (rows[:split].any() and rows[split:].any()):
        raise ValueError("the trace is all zeros for a third of its rows or more: cut them off")
    steadied = _without_phase_jumps(rows)
    steady = rows if steadied is None else steadied

    held_out, chosen, least_cost = Spectra(steady[split:]), None, math.inf
    for candidate in Spectra(steady[:split]).candidates():
        if (cost := held_out.cost(candidate)) < least_cost - _LEAST_GAIN_AN_ORDER:
            chosen, least_cost = candidate, cost
    assert chosen is not None
    error = _prediction_error(steady, split, chosen.fading, chosen.noise)
    final = Spectra(steady).refine(chosen)

    fading = _no_surer_than(final.fading, len(rows))
    noise = min(final.noise, 0.9)
    variances, vectors = np.linalg.eigh(_sample_covariance(trace) / gain)
    signal = vectors * np.maximum(variances - noise, 0) @ vectors.conj().T
    coherence = np.abs(fading.correlations(min(len(trace), 4096))) ** 2
    independent_rows = len(trace) / (2 * coherence.sum() - 1)
    toeplitz_share, floor = _choose_blend(rows)
    # A trace that ends before the channel has changed shows nothing of where it will go.
    floor = max(floor, _FLOOR_OF_A_GLIMPSE / max(independent_rows, 1) ** 2)
    return Fit(
        covariance=gain * shrink(signal, toeplitz_share, floor),
        coefficients=fading.coefficients,
        rows=len(trace),
        noise_variance=gain * noise,
        noise_db=10 * math.log10(noise),
        prediction_error_db=10 * math.log10(max(error, 1e-12)),
        raw_correlation=complex(np.vdot(rows[:-1], rows[1:]) / np.vdot(rows, rows)),
        phase_jumps=steadied is not None,
        independent_rows=independent_rows,
        layout=_layout_in_words(signal),
    )
