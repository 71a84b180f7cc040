"""A block's symbols as one burst of samples for each antenna, all within full scale."""

import math

import numpy as np

from .. import _native
from .._checks import Array
from .._config.settings import Settings
from .._randomness import Stream, generator
from . import frame

_FULL_SCALE = 0.999
_BRANCHES = np.r_[frame.PREAMBLE_BRANCHES, np.arange(len(frame.SCRAMBLER)) % 4]
_HOPS = 251  # sets of random beams, used in turn


def sample_scale(settings: Settings, antennas: int) -> float:
    """From the loop's units, in which the noise is 1, to those of the converter."""
    power = 10 ** (max(settings.pilot_snr_db, settings.data_snr_db) / 10)
    return settings.amplitude * math.sqrt(antennas * settings.samples_per_symbol / power)


class Modulator:
    def __init__(self, settings: Settings, antennas: int) -> None:
        self._pulse = _native.Pulse(settings.samples_per_symbol)
        self._hash = settings.frame_hash(antennas)
        self._scale = sample_scale(settings, antennas)
        self._ceiling = _FULL_SCALE / (self._scale * self._pulse.peak_gain)
        turns = generator(settings.seed, Stream.HOPPING).random((_HOPS, 4, antennas))
        self._hops = np.exp(2j * np.pi * turns) / math.sqrt(antennas)
        # A frame's beams are its four branches, one for each pilot, and then the data's.
        self._beams = np.zeros((4 + settings.pilots + 1, antennas), dtype=complex)
        payload = np.full(settings.reference_symbols + settings.data_symbols, settings.pilots)
        self._beam_of = np.r_[_BRANCHES, 4 + np.arange(settings.pilots), 4 + payload]
        self._symbols = np.ones(len(self._beam_of), dtype=complex)  # a pilot is all in its beam

    def headroom(self, peak: float) -> float:
        """The factor, 1 at most, that keeps a symbol of this size on one antenna in full scale."""
        return self._ceiling / peak if peak > self._ceiling else 1.0

    def burst(
        self,
        epoch: int,
        block: int,
        count: int,
        pilots: Array,
        payload: Array,
        beam: Array,
        trusted: bool,
    ) -> Array:
        """(samples, antennas). `payload` goes along `beam`, which carries the data's amplitude.

        Two of the header's four branches follow a `trusted` beam for its gain. The others hop, so
        that a fade or a wrong beam lasts only a frame.
        """
        beams, symbols = self._beams, self._symbols
        beams[:4] = self._hops[block % _HOPS] * math.sqrt(beam.conj().dot(beam).real)
        if trusted:
            beams[:4:2] = beam
        beams[4:-1], beams[-1] = pilots, beam
        header = (epoch, block % frame.BLOCK_MODULUS, self._hash, count)
        symbols[: len(_BRANCHES)] = frame.HEADER.encode(header)
        symbols[-len(payload) :] = payload
        return self._pulse.shape(symbols, self._scale * beams, self._beam_of)
