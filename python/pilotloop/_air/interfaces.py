"""The kinds of air interface. Each makes the sending and the receiving half of a link."""

from .. import _native
from .._config.parts import FrameConfig
from .._randomness import Stream, generator
from .demodulator import Demodulator
from .frame import HEADER, unwrap_block
from .hopping import hopping_beams
from .identity import LinkIdentity
from .symbols import chirp


def _layout(frame: FrameConfig) -> _native.FrameLayout:
    references = chirp(frame.reference_symbols)
    return _native.FrameLayout(frame.antennas, frame.pilots, references, frame.data_symbols)


class SymbolLevel:
    """One item is one symbol, and stream tags stand in for a header."""

    tagged = True

    def __init__(self, frame: FrameConfig) -> None:
        self._frame = frame

    def full_block_number(self, reported: int, near: int) -> int:
        return reported

    def modulator(self) -> _native.Modulator:
        return _native.symbol_modulator(_layout(self._frame))

    def demodulator(self, report_misses: bool = False, start_delay: int = 0) -> Demodulator:
        """It misses no frame, since each comes with its tag."""
        measure_gain = self._frame.gain == "reference"
        return Demodulator(_native.symbol_demodulator(_layout(self._frame), measure_gain))


class SingleCarrier:
    """A pulse-shaped waveform, whose receiver gets nothing but samples."""

    tagged = False

    def __init__(self, frame: FrameConfig) -> None:
        self._frame = frame
        self._identity = LinkIdentity(frame)
        self._format = _native.CarrierFormat(
            _layout(frame), HEADER, frame.samples_per_symbol, self._identity.native
        )

    def full_block_number(self, reported: int, near: int) -> int:
        """A header holds only the last bits."""
        return unwrap_block(reported, near)

    def modulator(self) -> _native.Modulator:
        frame = self._frame
        hops = hopping_beams(generator(frame.seed, Stream.HOPPING), frame.antennas)
        return _native.carrier_modulator(self._format, hops, frame.sample_scale, frame.timed_bursts)

    def demodulator(self, report_misses: bool = False, start_delay: int = 0) -> Demodulator:
        """Lock-step needs a report of each frame that was missed, from sample `start_delay` on."""
        frame = self._frame
        first_block = -start_delay // frame.frame_items if report_misses else None
        return Demodulator(
            _native.carrier_demodulator(self._format, frame.symbol_rate, first_block),
            self._identity,
        )


def air_interface(frame: FrameConfig) -> SymbolLevel | SingleCarrier:
    return SingleCarrier(frame) if frame.waveform else SymbolLevel(frame)
