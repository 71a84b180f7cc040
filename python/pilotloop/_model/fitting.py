"""A channel model from a trace. Every choice is made on rows that the fit did not see."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._native import Fading, find_layout, find_phasors, shrink
from .._support.checks import Array
from .._traces.full_trace import compact, mean_gain, sample_covariance
from .._traces.gaps import for_fitting
from .._traces.glitches import without_glitches
from .completion import completed
from .doppler import fitted_correlations, without_phases
from .fading import checked_fading
from .jumps import without_jumps
from .row_marks import marks_of
from .spectral_fit import Spectra
from .taps import on_taps, strongest_taps

FEWEST_ROWS = 8
_MOST_MISSING = 0.9  # of the samples
_MOST_ENTRIES = 2**21  # of a long trace, for the fading; the covariance takes every row
_LEAST_GAIN_AN_ORDER = 0.002  # nats an entry
_PREDICTOR_LENGTH = 16
_SNAPSHOT_FLOOR = 0.5  # the white share of a covariance that is fitted on one independent row
_LIKE_A_LINE = 0.25  # of the correlations; chance explains about 1 / antennas
_COMMON_SHARE = 0.05
_FEWEST_SUBCARRIERS_FOR_NOISE = 8


class Fit(NamedTuple):
    covariance: Array  # with taps, one for each
    coefficients: Array
    rows: int
    noise_variance: float
    noise_db: float  # against the mean gain, as is the next
    prediction_error_db: float
    phase_jumps: bool
    independent_rows: float
    raw_correlation: complex  # from one row to the next, jumps and all
    layout: str  # empty if the antennas showed none
    row_marks: Array  # of the first receive antenna
    antenna_phases: Array
    doppler_correlations: Array | None
    taps: Array | None = None
    missing: float = 0.0  # the share of the samples

    def in_words(self) -> str:
        error = self.prediction_error_db
        verdict = "well" if error < -15 else "fairly" if error < -6 else "poorly"
        noise = f"is {self.noise_db:.0f} dB" if self.noise_db > -30 else "is under -30 dB"
        sentences = [
            f"Order {len(self.coefficients)}, fitted on {self.rows} rows.",
            f"It predicts held-out rows {verdict}: one block ahead, the error is {error:.1f} dB "
            f"of the mean gain. The trace's own noise {noise}.",
        ]
        if self.missing:
            sentences.append(f"{100 * self.missing:.2g}% of the samples are missing.")
        if self.taps is not None:
            sentences.append("Its {} subcarriers take {} taps.".format(*self.taps.shape))
        if self.layout:
            sentences.append(f"The antennas behave like {self.layout}.")
        if self.antenna_phases.any():
            sentences.append("Each antenna adds a phase of its own.")
        if self.doppler_correlations is not None:
            sentences.append("Each direction has a Doppler spectrum, for forecasts past a delay.")
        if self.phase_jumps:
            sentences.append("The common phase jumps between rows, so it needs phase tracking.")
        if self.independent_rows < self.covariance.shape[-1]:
            sentences.append(
                "The trace holds fewer independent channels than antennas, about "
                f"{max(1, round(self.independent_rows))}, so the covariance is rough: learning "
                "will improve it."
            )
        return " ".join(sentences)


def _choose_shrinkage(rows: Array) -> tuple[float, float]:
    """The shrinkage towards a Toeplitz and a white covariance, by two-fold cross-validation.

    A channel leaves the directions that a short trace showed. The two halves say how far.
    """
    half = len(rows) // 2
    first, second = sample_covariance(rows[:half]), sample_covariance(rows[half:])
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


def _with_poles_limited(fading: Fading, rows: int) -> Fading:
    """A trace cannot show that anything lasts longer than itself, so no pole may claim to."""
    poles = np.roots([1, *-fading.coefficients])
    radii = np.minimum(np.abs(poles), math.exp(-1 / rows))
    return checked_fading(-np.poly(radii * np.exp(1j * np.angle(poles)))[1:])


def _prediction_error(rows: Array, first: int, fading: Fading, noise: float) -> float:
    """The mean square error, from row `first` on, of the model's Wiener predictor."""
    length = min(_PREDICTOR_LENGTH, first)
    lags = fading.correlations(length + 1)
    system = linalg.toeplitz(lags[:-1]) + max(noise, 1e-5) * np.eye(length)
    weights = np.linalg.solve(system, lags[1:])
    guess = sum(weight * rows[first - lag : -lag] for lag, weight in enumerate(weights, 1))
    return float(np.mean(np.abs(rows[first:] - guess) ** 2))


class _Dynamics(NamedTuple):
    fading: Fading
    noise: float  # against the mean gain, as is the next
    prediction_error: float
    independent_rows: float


def _fit_dynamics(rows: Array, all_rows: int) -> _Dynamics:
    """From steady rows of unit mean gain, which are the first of `all_rows`."""
    split = len(rows) * 2 // 3
    held_out, chosen, least_cost = Spectra(rows[split:]), None, math.inf
    for candidate in Spectra(rows[:split]).candidates():
        if (cost := held_out.cost(candidate)) < least_cost - _LEAST_GAIN_AN_ORDER:
            chosen, least_cost = candidate, cost
    assert chosen is not None
    error = _prediction_error(rows, split, chosen.fading, chosen.noise)
    final = Spectra(rows).refine(chosen)
    fading = _with_poles_limited(final.fading, len(rows))
    coherence = np.abs(fading.correlations(min(all_rows, 4096))) ** 2
    return _Dynamics(fading, min(final.noise, 0.9), error, all_rows / (2 * coherence.sum() - 1))


def _without_noise(covariance: Array, noise: float) -> Array:
    variances, vectors = np.linalg.eigh(covariance)
    return vectors * np.maximum(variances - noise, 0) @ vectors.conj().T


def _shrunk(covariance: Array, rows: Array, dynamics: _Dynamics, phasors: Array) -> Array:
    toeplitz_share, floor = _choose_shrinkage(rows * phasors.conj())
    # A trace that ends before the channel has changed shows nothing of where it will go.
    floor = max(floor, _SNAPSHOT_FLOOR / max(dynamics.independent_rows, 1) ** 2)
    shrunk = shrink(without_phases(covariance, phasors), toeplitz_share, floor)
    return without_phases(shrunk, phasors.conj())


def _tap_covariances(tap_rows: Array, powers: Array, dynamics: _Dynamics) -> tuple[Array, Array]:
    """And the antennas' phasors.

    Each is shrunk towards their mean, since a path may move from one tap to another.
    """
    unit_rows = [rows / math.sqrt(mean_gain(rows)) for rows in tap_rows.transpose(1, 0, 2)]
    samples = np.array([sample_covariance(rows) for rows in unit_rows])
    weights = powers[:, None, None]
    phasors = find_phasors(list(weights * samples))
    shapes = [_shrunk(*tap, dynamics, phasors) for tap in zip(samples, unit_rows, strict=True)]
    common = np.average(shapes, axis=0, weights=powers)
    return weights * ((1 - _COMMON_SHARE) * np.array(shapes) + _COMMON_SHARE * common), phasors


def _taps_of(rows: Array) -> tuple[Array, Array]:
    across = sample_covariance(rows.transpose(0, 2, 1).reshape(-1, rows.shape[1]))
    values = np.linalg.eigvalsh(across)
    # Echoes fill less than the whole symbol, so the weakest patterns hold only noise.
    quiet = values[len(values) // 4] if len(values) >= _FEWEST_SUBCARRIERS_FOR_NOISE else 0.0
    return strongest_taps(across, float(quiet) if quiet < 0.5 * values.mean() else 0.0)


def _lag_one(rows: Array) -> complex:
    products = rows[:-1].conj() * rows[1:]
    mean = np.nansum(products) / max(np.count_nonzero(~np.isnan(products)), 1)
    return complex(mean / mean_gain(rows) * (1 - 1 / len(rows)))


def _side_by_side(full: Array, user: int) -> Array:
    """(blocks, subcarriers, one receive antenna's antennas after another's)"""
    return full[:, user].transpose(0, 2, 1, 3).reshape(len(full), full.shape[3], -1)


def _first_rows(trace: Array) -> Array:
    """As many as the fading is fitted on."""
    entries = _MOST_ENTRIES * (4 if trace.ndim == 3 else 1)
    return np.asarray(trace[: max(entries // trace[0].size, FEWEST_ROWS)], dtype=complex)


def has_jumps(full: Array) -> bool:
    """Whether a fit would find that the phase or the timing jumps, for any user of a full trace."""
    users = (compact(_side_by_side(full, user)) for user in range(full.shape[1]))
    return len(full) >= FEWEST_ROWS and any(
        without_jumps(_first_rows(trace)) is not None for trace in users
    )


def fit_user(full: Array, user: int) -> Fit:
    """One model for all the receive antennas of one user of a full trace."""
    _, users, receive_antennas, *_ = full.shape
    try:
        return fit(_side_by_side(full, user), receive_antennas)
    except ValueError as error:
        if users == 1:
            raise
        raise ValueError(f"user {user}: {error}") from None


def fit(trace: Array, receive_antennas: int = 1) -> Fit:
    """Of (blocks, [subcarriers,] the antennas at one receive antenna after another)."""
    trace = trace[:, 0] if trace.ndim == 3 and trace.shape[1] == 1 else trace
    if receive_antennas == 1:  # several come from a full trace, which has been checked
        trace = without_glitches(trace)
    antennas = trace.shape[-1] // receive_antennas
    row_marks = marks_of(trace[..., :antennas])
    trace, missing = for_fitting(trace)
    if missing > _MOST_MISSING:
        raise ValueError(
            f"{missing:.0%} of the samples are missing, past the limit of {_MOST_MISSING:.0%}"
        )
    if len(trace) < FEWEST_ROWS:
        raise ValueError(f"a fit needs at least {FEWEST_ROWS} rows, and the trace has {len(trace)}")
    gain, wide = mean_gain(trace), trace.ndim == 3
    if not gain:
        raise ValueError("the trace is all zeros")
    rows = _first_rows(trace) / math.sqrt(gain)
    split = len(rows) * 2 // 3
    if not all(np.nan_to_num(part).any() for part in (rows[:split], rows[split:])):
        raise ValueError(
            "the trace is all zeros for a third of its rows or more, or missing: cut them off"
        )
    steadied = without_jumps(rows)
    steady = rows if steadied is None else steadied
    whole, measured = completed(steady)

    taps = None
    if wide:
        taps, powers = _taps_of(measured)
        whole, tap_rows = completed(on_taps(measured, taps, powers))
        side_by_side = whole.reshape(len(rows), -1)
        dynamics = _fit_dynamics(side_by_side * math.sqrt(len(powers)), len(rows))
        tap_rows = tap_rows.reshape(len(rows), len(powers), -1, antennas).swapaxes(1, 2)
        tap_rows = tap_rows.reshape(-1, len(powers), antennas)
        covariance, phasors = _tap_covariances(tap_rows, powers, dynamics)
        signal = sample_covariance(tap_rows.reshape(-1, antennas))
        # The taps hold only their share of a white noise.
        noise = min(dynamics.noise * len(taps) / len(powers), 0.9)
    else:
        dynamics = _fit_dynamics(whole, len(trace))
        noise = dynamics.noise
        every_row, unit = (measured, 1.0) if missing and len(rows) == len(trace) else (trace, gain)
        signal = _without_noise(sample_covariance(every_row.reshape(-1, antennas)) / unit, noise)
        phasors = find_phasors([signal])
        covariance = _shrunk(signal, measured.reshape(-1, antennas), dynamics, phasors)
    correlations = None
    if dynamics.fading.order > 1:  # a first-order channel has no paths to resolve
        channels = whole.reshape(len(rows), -1, receive_antennas, antennas)
        correlations = fitted_correlations(channels, phasors, any_phase=steadied is not None)
    return Fit(
        covariance=gain * covariance,
        coefficients=dynamics.fading.coefficients,
        rows=len(rows) if wide else len(trace),
        noise_variance=gain * noise,
        noise_db=10 * math.log10(noise),
        prediction_error_db=10 * math.log10(max(dynamics.prediction_error, 1e-12)),
        raw_correlation=_lag_one(rows),
        phase_jumps=steadied is not None,
        independent_rows=dynamics.independent_rows,
        layout=_layout_in_words(signal),
        row_marks=row_marks,
        antenna_phases=np.angle(phasors),
        doppler_correlations=correlations,
        taps=taps,
        missing=missing,
    )
