"""The Doppler spectrum in each direction of each tap, which a model keeps as autocorrelations.

Those are (taps, lags, directions), with a mean of 1 at lag 0, or zeros for a tap without any.
Direction b is bin b of a DFT over the calibrated antennas, padded to twice their count.
"""

from typing import Any

import numpy as np

from .._native import MODEL_LAGS, Fading, learn_correlations
from .._support import checks
from .._support.checks import Array

_MOST_ROWS = 4096  # that a fit reads. Older ones would have next to no weight


def without_phases(covariance: Array, phasors: Array) -> Array:
    """D^H R D, where D has the antennas' phasors on its diagonal."""
    return covariance * np.outer(phasors.conj(), phasors)


def fitted_correlations(rows: Array, phasors: Array, any_phase: bool) -> Array | None:
    """Of (blocks, taps, receive antennas, antennas), unless they are too few.

    With `any_phase`, each block's common phase is unknown.
    """
    if len(rows) < MODEL_LAGS:
        return None
    calibrated = rows[-_MOST_ROWS:] * phasors.conj()
    blocks, taps, receivers, antennas = calibrated.shape
    flat = calibrated.reshape(blocks, -1)
    return pooled(learn_correlations(flat, taps * receivers, antennas, any_phase), taps)


def pooled(correlations: list[Array], taps: int) -> Array | None:
    """From those of each tap at one receive antenna after another, if there are any."""
    if not correlations:
        return None
    sums = np.reshape(correlations, (taps, -1, *correlations[0].shape)).sum(axis=1)
    return sums / np.maximum(sums[:, :1].real.mean(axis=2, keepdims=True), 1)


def checked_correlations(given: Any, taps: int, antennas: int) -> Array:
    shape = taps, MODEL_LAGS, 2 * antennas
    correlations = checks.complex_array("doppler_correlations", given, shape)
    powers = correlations[:, :1].real
    if (np.abs(correlations) > 1.001 * powers + 1e-6).any() or powers.mean(axis=2).max() > 1.001:
        raise ValueError("doppler_correlations must be largest at lag 0, where their mean is 1")
    return correlations.astype(np.complex64)


def spectra_of(correlations: Array, shifts: int) -> Array:
    """From (lags, directions) to (directions, shifts), with the shifts in the order of a DFT."""
    # Under Bartlett's window, the lags that are left out cannot make a power negative.
    window = 1 - np.arange(MODEL_LAGS) / MODEL_LAGS
    return np.asarray(np.maximum(np.fft.hfft(correlations.T * window, shifts), 0))


def power_spectra(
    covariances: Array, fading: Fading, phasors: Array, correlations: Array | None
) -> Array:
    """As ChannelModel.doppler_spectra. A tap without correlations has `fading` everywhere."""
    directions, shifts = 2 * len(phasors), 2 * MODEL_LAGS
    spectra = np.empty((len(covariances), directions, shifts))
    for tap, covariance in enumerate(covariances):
        if correlations is not None and correlations[tap, 0].real.mean() > 0.5:
            lags = correlations[tap]
        else:
            halves = np.fft.fft(without_phases(covariance, phasors), directions, axis=0)
            powers = np.fft.fft(halves.conj(), directions, axis=1).diagonal().real
            lags = np.outer(fading.correlations(MODEL_LAGS), powers)
        shape = spectra_of(lags, shifts)
        spectra[tap] = shape * (covariance.trace().real / shape.sum())
    return np.fft.fftshift(spectra, axes=(1, 2))
