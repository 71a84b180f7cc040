"""Stream tags. FRAME and DATA stand in for a header at symbol level; BLOCK is public."""

from typing import Any

import numpy as np
import pmt

from ... import _native
from ..._air.demodulator import DataTag
from ..._config.parts import FrameConfig
from ..._support.checks import Array

# On a frame's first item: epoch and block. With a delay it also holds what DATA would.
FRAME = pmt.intern("pilotloop_frame")
# On the first item after the pilots: for each user in turn its counts of symbols, of streams and of
# the numbers that follow, which are the gain or the parts of several.
DATA = pmt.intern("pilotloop_data")
BLOCK = pmt.intern("pilotloop_block")  # on a block's first equalised symbol
# Beside it, unless it is one full stream that follows no missed frame: its count of symbols, of
# streams, and of the frames missed since the last block with data.
SHAPE = pmt.intern("pilotloop_shape")
_TX_TIME, _BURST_LENGTH = pmt.intern("tx_time"), pmt.intern("packet_len")  # to a radio
_TX_SOB, _TX_EOB = pmt.intern("tx_sob"), pmt.intern("tx_eob")
# On a packet encoder's first symbol, so that they wait for a beam: its unique id, and the SNR that
# they need.
PACKETS = pmt.intern("pilotloop_packets")
# On the last data symbol for now, so that no frame waits for more.
PAUSE = pmt.intern("pilotloop_pause")

Shape = tuple[int, int, int]
FrameStart = tuple[int, int, int]  # position, epoch, block
BlockStart = tuple[int, int, int, Array | complex]  # position, epoch, block, gain or gains


def private_value(*numbers: float) -> Any:
    """One PMT, since every call into PMT counts at a block a millisecond."""
    return pmt.init_f64vector(len(numbers), numbers)


def block_value(epoch: int, block: int, gain: Array | complex) -> Any:
    return pmt.deserialize_str(_native.serialise_block_tag(epoch, block, gain))


class TimeTags:
    """Tells a USRP Sink when to send each burst, or when a stream starts.

    The sink counts a stream's time on from there, and gives it to every packet. So after an
    underflow the radio drops what is late, and all its channels resume together.
    """

    def __init__(self, frame: FrameConfig, frame_items: int) -> None:
        self._length = pmt.from_long(frame_items) if frame.timed_bursts else None
        self._duration, self._sample = (
            frame.block_duration,
            frame.block_duration / frame.frame_items,
        )
        self._next: float | None = None

    def of(self, air_time: float) -> list[tuple[int, Any, Any]]:
        """The positions in the next frame, the keys and the values."""
        expected, self._next = self._next, air_time + self._duration
        if self._length is not None:
            return [(0, _TX_TIME, _time_value(air_time)), (0, _BURST_LENGTH, self._length)]
        if expected is None:
            return [(0, _TX_TIME, _time_value(air_time))]
        if abs(air_time - expected) < self._duration / 2:
            return []
        # The clock has been set back. An X310 heeds only a burst's first time, so this one ends.
        restart = _time_value(air_time + self._sample)
        return [(0, _TX_EOB, pmt.PMT_T), (1, _TX_SOB, pmt.PMT_T), (1, _TX_TIME, restart)]


def _time_value(air_time: float) -> Any:
    seconds, fraction = divmod(air_time, 1)
    return pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(fraction))


def positions(block: Any, count: int, key: Any) -> dict[int, Any]:
    """The values of the tags with this key on the next `count` input items, by position."""
    first = block.nitems_read(0)
    found = block.get_tags_in_range(0, first, first + count, key)
    return {tag.offset - first: tag.value for tag in found}


def burst_times(block: Any, count: int) -> dict[int, float]:
    """The seconds in the tx_time tags on the next `count` input items, by position."""
    return {
        position: pmt.to_uint64(pmt.tuple_ref(when, 0)) + pmt.to_double(pmt.tuple_ref(when, 1))
        for position, when in positions(block, count, _TX_TIME).items()
    }


def block_starts(block: Any, count: int) -> list[BlockStart]:
    """The BLOCK tags on the next `count` input items, in order."""
    parse, serialise = _native.parse_block_tag, pmt.serialize_str
    found = positions(block, count, BLOCK)
    return [parse(position, serialise(found[position])) for position in sorted(found)]


def shaped_block_starts(block: Any, count: int, usual: Shape) -> list[tuple[Any, ...]]:
    """Each with the numbers of its SHAPE tag, or else with the `usual` ones."""
    shapes = {
        position: tuple(map(int, pmt.f64vector_elements(value)))
        for position, value in positions(block, count, SHAPE).items()
    }
    return [(*start, shapes.get(start[0], usual)) for start in block_starts(block, count)]


class FrameReader:
    """Reads a stream's FRAME tags, and refuses a stream that starts without any."""

    def __init__(self, frame_items: int, user: int = 0) -> None:
        self._user = user
        self._items_to_wait, self._framed = 2 * frame_items, False
        self._data_follows = False

    def read(self, block: Any, count: int) -> list[tuple[int, int, int, list[float]]]:
        """Those on the next `count` input items, in order: position, epoch, block, the rest."""
        first, frames = block.nitems_read(0), []
        for tag in block.get_tags_in_range(0, first, first + count, FRAME):
            epoch, number, *rest = pmt.f64vector_elements(tag.value)
            frames.append((tag.offset - first, int(epoch), int(number), rest))
        frames.sort()
        if not self._framed:
            self._items_to_wait -= frames[0][0] if frames else count
            if self._items_to_wait < 0:
                raise ValueError(
                    "its input has no frame tags: it must come from the framer, tags and all"
                )
            self._framed = bool(frames)
        return frames

    def _own_data(self, position: int, numbers: list[float]) -> DataTag:
        at = layers = 0
        for _ in range(self._user):
            layers += int(numbers[at + 1])
            at += 3 + int(numbers[at + 2])
        count, streams, size = map(int, numbers[at : at + 3])
        parts = numbers[at + 3 : at + 3 + size]
        gain = parts[0] if size == 1 else np.array(parts).view(complex)
        return position, count, gain, streams, layers

    def read_with_data(self, block: Any, count: int) -> tuple[list[FrameStart], list[DataTag]]:
        """Position, epoch and block of the frames, and the tags of their data."""
        frames, payloads = [], []
        for at, epoch, number, data in self.read(block, count):
            frames.append((at, epoch, number))
            if data:
                payloads.append(self._own_data(at, data))
            else:
                self._data_follows = True
        if self._data_follows:
            for at, value in positions(block, count, DATA).items():
                payloads.append(self._own_data(at, pmt.f64vector_elements(value)))
        return frames, sorted(payloads, key=lambda each: each[0])
