"""The kinds of air interface. Each makes the sending and the receiving half of a link."""

import numpy as np

from .. import _native
from .._config.parts import FrameConfig
from .._support.checks import Array
from .._support.randomness import Stream, generator
from .demodulator import Demodulator
from .frame import PREAMBLE, PREAMBLE_BRANCHES, SCRAMBLER, fixed_bytes, unwrap_block
from .hopping import hopping_beams
from .identity import LinkIdentity
from .symbols import QPSK, references


def _layout(frame: FrameConfig, layer: int = 0) -> _native.FrameLayout:
    known = np.repeat(references(frame.reference_symbols, layer), frame.subcarriers)
    pilots = frame.pilots * frame.subcarriers
    return _native.FrameLayout(frame.antennas, pilots, known, frame.data_symbols)


class SymbolLevel:
    """One item is one symbol of one subcarrier, and stream tags stand in for a header."""

    def __init__(self, frame: FrameConfig) -> None:
        self._frame = frame
        layers = frame.users * frame.most_streams
        if frame.gain == "reference":  # each needs references that are orthogonal to the others'
            layers = min(layers, frame.reference_symbols)
        self._layouts = [_layout(frame, layer) for layer in range(layers)]

    def full_block_number(self, reported: int, near: int) -> int:
        return reported

    def modulator(self) -> _native.Modulator:
        return _native.SymbolModulator(self._layouts, self._frame.users)

    def demodulator(
        self, report_misses: bool = False, start_delay: int = 0, user: int = 0
    ) -> Demodulator:
        """It misses no frame, since each comes with its tag."""
        frame, measure_gain = self._frame, self._frame.gain == "reference"
        sizes = frame.subcarriers, frame.receive_antennas
        return Demodulator(_native.SymbolDemodulator(self._layouts, *sizes, measure_gain))


class _Waveform:
    """Its receiver gets nothing but samples."""

    def __init__(self, frame: FrameConfig, identity: LinkIdentity) -> None:
        self._frame, self._identity = frame, identity

    def full_block_number(self, reported: int, near: int) -> int:
        """A header holds only the last bits."""
        return unwrap_block(reported, near)

    def demodulator(
        self, report_misses: bool = False, start_delay: int = 0, user: int = 0
    ) -> Demodulator:
        """Lock-step needs a report of each frame that was missed, from sample `start_delay` on."""
        first_block = -start_delay // self._frame.frame_items if report_misses else None
        return Demodulator(self._native_demodulator(first_block, user), self._identity)

    def _native_demodulator(self, first_block: int | None, user: int) -> _native.Demodulator:
        raise NotImplementedError

    def _hops(self) -> Array:
        return hopping_beams(generator(self._frame.seed, Stream.HOPPING), self._frame.antennas)


class SingleCarrier(_Waveform):
    """Pulse-shaped symbols. docs/waveform.md describes the frame."""

    def __init__(self, frame: FrameConfig) -> None:
        super().__init__(frame, LinkIdentity(frame))
        known = PREAMBLE, PREAMBLE_BRANCHES, SCRAMBLER
        self._format = _native.CarrierFormat(
            _layout(frame), *known, frame.samples_per_symbol, self._identity.native
        )

    def modulator(self) -> _native.Modulator:
        scale, bursts = self._frame.sample_scale, self._frame.timed_bursts
        return _native.CarrierModulator(self._format, self._hops(), scale, bursts)

    def _native_demodulator(self, first_block: int | None, user: int) -> _native.Demodulator:
        return _native.CarrierDemodulator(self._format, self._frame.symbol_rate, first_block)


class Ofdm(_Waveform):
    """A beam for each subcarrier. docs/ofdm.md describes the frame."""

    def __init__(self, frame: FrameConfig, layout: _native.OfdmLayout) -> None:
        super().__init__(frame, LinkIdentity(frame, {"users": frame.users}, "sample_rate"))
        self._layout = layout

    def _scrambler(self, label: str) -> Array:
        symbols = self._layout.symbols
        return QPSK[fixed_bytes(label, symbols * self._frame.subcarriers) % 4].reshape(symbols, -1)

    def _format(self, user: int) -> _native.OfdmFormat:
        """The users' own symbols differ in their scramblers, so that leakage looks like noise."""
        layout, phasors = self._layout, self._scrambler("ofdm 1")
        if user:
            pilots_end = layout.first_pilot + self._frame.pilots
            own = np.r_[layout.common_symbols : layout.first_pilot, pilots_end : layout.symbols]
            phasors[own] = self._scrambler(f"ofdm 1 user {user}")[own]
        return _native.OfdmFormat(layout, phasors, self._identity.native, user)

    def modulator(self) -> _native.Modulator:
        scale, bursts = self._frame.sample_scale, self._frame.timed_bursts
        formats = [self._format(user) for user in range(self._frame.users)]
        return _native.OfdmModulator(formats, self._hops()[1::2], scale, bursts)

    def _native_demodulator(self, first_block: int | None, user: int) -> _native.Demodulator:
        assert self._frame.sample_rate is not None
        antennas, rate = self._frame.receive_antennas, self._frame.sample_rate
        return _native.OfdmDemodulator(self._format(user), antennas, rate, first_block)


def air_interface(frame: FrameConfig) -> SymbolLevel | SingleCarrier | Ofdm:
    if frame.ofdm_layout:
        return Ofdm(frame, frame.ofdm_layout)
    return SingleCarrier(frame) if frame.waveform else SymbolLevel(frame)
