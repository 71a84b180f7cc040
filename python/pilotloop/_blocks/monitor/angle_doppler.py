"""The power that a running transmitter has learned, against angle and Doppler shift."""

import time
from typing import Any, NamedTuple

import numpy as np

from ..._model.doppler import spectra_of
from ..._support.checks import Array
from ..runtime import lifetime
from ..transmit.kalman_beamformer import kalman_beamformer

DEPTH_DB = 30
_ANGLES, _SHIFTS = 180, 768  # the most that a picture has
_FEWEST_DIRECTIONS = 512  # which is about one for each degree
_ZOOM_DB = 15  # the picture takes in every shift whose power is this near the strongest's
_FEWEST_SHIFTS = 16  # on each side of zero, where a line is 4 wide
_INTERVAL = 0.9  # seconds
_MOST_LOAD = 0.01  # of a core. The pictures of a large link come less often


class Picture(NamedTuple):
    """Its cells divide both axes evenly, from -90 degrees and from -`widest_hz`."""

    power_db: Array  # (shifts, angles), against the peak
    widest_hz: float


def _over_angles(rows: Array) -> Array:
    """From a column a direction to a column an angle, for a line with half-wavelength spacing."""
    if (missing := _FEWEST_DIRECTIONS - rows.shape[1]) > 0:
        # A DFT of twice the antennas' count fixes the values between its bins too.
        ahead, behind = np.hsplit(np.fft.ifft(rows), 2)
        rows = np.fft.fft(np.hstack([ahead, np.zeros((len(ahead), missing)), behind]))
    count = rows.shape[1]
    sines = np.sin(np.linspace(-np.pi / 2, np.pi / 2, _ANGLES, endpoint=False))
    firsts = np.ceil((1 + sines) * count / 2).astype(int).clip(max=count - 1)
    # A mean over each cell, since a large array's paths would fall between samples.
    sums = np.add.reduceat(np.fft.fftshift(rows, axes=1), firsts, axis=1)
    return np.asarray(sums / np.maximum(np.diff(firsts, append=count), 1))


def picture_of(correlations: Array, block_duration: float) -> Picture:
    """`correlations` are (lags, directions), as in _model/doppler.py."""
    is_large = correlations.shape[1] > _ANGLES  # so it is cheaper to go over to angles first
    power = spectra_of(_over_angles(correlations) if is_large else correlations, _SHIFTS)
    peaks = np.fft.fftshift(power.max(axis=0))
    middle, side = _SHIFTS // 2, _FEWEST_SHIFTS
    strong = np.flatnonzero(peaks > peaks.max() * 10 ** (-_ZOOM_DB / 10)) - middle
    while side < 1.2 * np.abs(strong).max(initial=0):  # in octaves, so that the axis seldom moves
        side *= 2
    side = min(side, middle - 1)
    shown = power[:, np.arange(-side, side + 1)].T
    shown = shown if is_large else _over_angles(shown).real
    shown = np.fmax(shown / shown.max(), 10 ** (-DEPTH_DB / 10))
    return Picture(10 * np.log10(shown), (side + 0.5) / (_SHIFTS * block_duration))


def _beamformer_behind(scope: Any) -> kalman_beamformer | None:
    """By the wires, since a flowgraph may hold several links."""
    for monitor in lifetime.feeders(scope, "view"):
        for framer in lifetime.feeders(monitor, "frame"):
            for reader, _ in lifetime.readers(framer, "sent"):
                if isinstance(reader, kalman_beamformer):
                    return reader
    return None


class AngleDoppler:
    """Takes pictures of one user's channel, on the link whose views `scope` gets."""

    def __init__(self, scope: Any, user: int, block_duration: float) -> None:
        self._scope, self._user, self._block_duration = scope, user, block_duration
        self._beamformer: kalman_beamformer | None = None
        self._due = 0.0

    @property
    def beamformer(self) -> kalman_beamformer | None:
        """None until the link has run, or if its transmitter is elsewhere."""
        if not self._beamformer and self._scope.traces:
            self._beamformer = _beamformer_behind(self._scope)
        return self._beamformer

    def picture_if_due(self) -> Picture | None:
        """None too while the link is not running, or if its transmitter is elsewhere."""
        if (now := time.monotonic()) < self._due or not self._scope.traces:
            return None
        started, picture = time.thread_time(), None
        if self.beamformer and (epoch := self.beamformer.engine.epoch):
            correlations = epoch.controller.doppler_correlations(self._user)
            picture = picture_of(correlations, self._block_duration)
        self._due = now + max(_INTERVAL, (time.thread_time() - started) / _MOST_LOAD)
        return picture
