"""How the framer's symbols become stream items: one for one, or as a waveform."""

import math
from typing import NamedTuple

import numpy as np
import pmt

from .. import _native
from .._air.modulator import Modulator
from .._checks import Array
from .._config.settings import Settings
from . import tags
from .messages import Beam
from .outbox import Mark, Piece

_TX_TIME, _BURST_LENGTH = pmt.intern("tx_time"), pmt.intern("packet_len")


class Contents(NamedTuple):
    pilots: Array
    payload: Array  # reference symbols, data and padding
    data_count: int
    beam: Beam
    air_time: float


def _frame_mark(epoch: int, block: int) -> Mark:
    return 0, tags.FRAME, tags.frame_value(epoch, block)


class SymbolLayout:
    def __init__(self, settings: Settings) -> None:
        self._pilots_go_first = settings.delay == 0  # the beam waits for their feedback

    def limit(self, pilots: Array) -> Array:
        return pilots

    def opening(self, epoch: int, block: int, pilots: Array) -> list[Piece]:
        return [Piece(pilots, [_frame_mark(epoch, block)])] if self._pilots_go_first else []

    def closing(self, epoch: int, block: int, contents: Contents) -> tuple[Piece, float]:
        """The rest of the frame, and the share of its power that the data kept."""
        pilots, payload, count, beam, _ = contents
        amplitude = math.sqrt(beam.data_snr)
        rows = payload[:, None] * (amplitude * beam.weights)
        told = tags.data_value(count, amplitude * beam.gain)
        if self._pilots_go_first:
            return Piece(rows, [(0, tags.DATA, told)]), 1.0
        marks = [_frame_mark(epoch, block), (len(pilots), tags.DATA, told)]
        return Piece(np.concatenate([pilots, rows]), marks), 1.0

    def ending(self) -> list[Piece]:
        return []


class WaveformLayout:
    def __init__(self, settings: Settings, antennas: int) -> None:
        self._settings, self._antennas = settings, antennas
        self._modulator = Modulator(settings, antennas)

    def limit(self, pilots: Array) -> Array:
        return pilots * self._modulator.headroom(_native.peak(pilots))

    def opening(self, epoch: int, block: int, pilots: Array) -> list[Piece]:
        return []

    def closing(self, epoch: int, block: int, contents: Contents) -> tuple[Piece, float]:
        pilots, payload, count, beam, air_time = contents
        if not _native.is_finite(payload):
            raise ValueError(f"a data symbol of block {block} is not finite")
        amplitude = math.sqrt(beam.data_snr)
        kept = self._modulator.headroom(
            amplitude * _native.peak(payload) * _native.peak(beam.weights)
        )
        # Until the beam promises a tenth of one antenna's SNR or 3 dB, hopping is the better bet.
        trusted = beam.predicted_snr > min(0.1 * beam.data_snr, 2.0)
        weights = kept * amplitude * beam.weights
        rows = self._modulator.burst(epoch, block, count, pilots, payload, weights, trusted)
        marks = [_frame_mark(epoch, block)]
        if self._settings.timed_bursts:
            # The pulse's last symbol of tail is next to nothing, and gives the radio a gap.
            rows = rows[: -self._settings.samples_per_symbol]
            seconds, fraction = divmod(air_time, 1)
            time = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(fraction))
            marks += [(0, _TX_TIME, time), (0, _BURST_LENGTH, pmt.from_long(len(rows)))]
        return Piece(rows, marks), kept**2

    def ending(self) -> list[Piece]:
        """Silence, to push the last frame through the filters on its way."""
        if self._settings.timed_bursts:
            return []
        return [Piece(np.zeros((self._settings.frame_items, self._antennas), np.complex64), [])]
