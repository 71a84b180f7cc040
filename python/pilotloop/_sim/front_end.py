"""The emulated transmitter's faults, from the figures of a data sheet."""

import numpy as np

from .. import _native
from .._config.fields import numbers_in
from .._config.parts import ChannelConfig, FrameConfig
from .._support.checks import Array
from .._support.randomness import Stream, generator

_USUAL_SMOOTHNESS = 2.0  # of a solid-state amplifier


def _of_each(given: str | None, antennas: int, default: float) -> Array:
    return np.full(antennas, default if given is None else numbers_in(given))


def antenna_gains(config: ChannelConfig) -> Array:
    """They follow the amplifiers, and so are part of the true channel."""
    return 10 ** (_of_each(config.transmitter_gain_db, config.antennas, 0.0) / 20)


def make_front_end(frame: FrameConfig, config: ChannelConfig) -> _native.TransmitFrontEnd | None:
    """None if it would change nothing."""
    antennas = frame.antennas

    def amplitudes(given_db: str | None, default_db: float) -> Array:
        return frame.amplitude * 10 ** (_of_each(given_db, antennas, default_db) / 20)

    # I + j g exp(j phi) Q = mu x + nu conj(x). Only nu / mu is kept, so the truth needs no mu.
    q_branch = 10 ** (_of_each(config.iq_gain_db, antennas, 0.0) / 20) * np.exp(
        1j * np.radians(_of_each(config.iq_phase_deg, antennas, 0.0))
    )
    image = (1 - q_branch) / (1 + q_branch)
    phases = 2 * np.pi * generator(config.seed, Stream.LEAKAGE).random(antennas)
    leakage = amplitudes(config.lo_leakage_dbc, -np.inf) * np.exp(1j * phases)
    if not (image.any() or leakage.any() or config.pa_backoff_db):
        return None
    smoothness = _of_each(config.pa_smoothness, antennas, _USUAL_SMOOTHNESS)
    return _native.TransmitFrontEnd(
        image, leakage, amplitudes(config.pa_backoff_db, np.inf), smoothness
    )
