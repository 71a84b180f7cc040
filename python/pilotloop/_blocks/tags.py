"""Stream tags. FRAME and DATA stand in for a header at symbol level; BLOCK is public."""

from typing import Any

import pmt

FRAME = pmt.intern("pilotloop_frame")  # on a frame's first item: (epoch, block)
DATA = pmt.intern("pilotloop_data")  # on the first item after the pilots: (symbol count, gain)
BLOCK = pmt.intern("pilotloop_block")  # on a block's first equalised symbol
RX_TIME = pmt.intern("rx_time")  # from a radio
_TX_TIME, _BURST_LENGTH = pmt.intern("tx_time"), pmt.intern("packet_len")  # to one


# Each private value is one PMT, since every call into PMT counts at a block a millisecond.
def frame_value(epoch: int, block: int) -> Any:
    return pmt.from_long(block << 8 | epoch)


def read_frame(value: Any) -> tuple[int, int]:
    both = pmt.to_long(value)
    return both & 0xFF, both >> 8


def data_value(count: int, gain: float) -> Any:
    return pmt.from_complex(complex(count, gain))


def read_data(value: Any) -> tuple[int, float]:
    both = pmt.to_complex(value)
    return int(both.real), both.imag


def block_value(epoch: int, block: int, gain: complex) -> Any:
    return pmt.make_tuple(pmt.from_long(epoch), pmt.from_long(block), pmt.from_complex(gain))


def read_block(value: Any) -> tuple[int, int, complex]:
    epoch, block, gain = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1), pmt.tuple_ref(value, 2)
    return pmt.to_long(epoch), pmt.to_long(block), pmt.to_complex(gain)


def burst_tags(air_time: float, length: int) -> list[tuple[Any, Any]]:
    """The keys and values that tell a USRP Sink when to send the next `length` items."""
    seconds, fraction = divmod(air_time, 1)
    when = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(fraction))
    return [(_TX_TIME, when), (_BURST_LENGTH, pmt.from_long(length))]


def positions(block: Any, count: int, key: Any) -> dict[int, Any]:
    """The values of the tags with this key on the next `count` input items, by position."""
    first = block.nitems_read(0)
    found = block.get_tags_in_range(0, first, first + count, key)
    return {tag.offset - first: tag.value for tag in found}


def data_tags(block: Any, count: int) -> list[tuple[int, int, float]]:
    """The DATA tags on the next `count` input items, in order: position, symbol count, gain."""
    return [(at, *read_data(value)) for at, value in sorted(positions(block, count, DATA).items())]


class FrameReader:
    """Reads a stream's FRAME tags, and refuses a stream that starts without any."""

    def __init__(self, frame_items: int) -> None:
        self._items_to_wait, self._framed = 2 * frame_items, False

    def read(self, block: Any, count: int) -> list[tuple[int, int, int]]:
        """Those on the next `count` input items, in order: position, epoch, block."""
        found = sorted(positions(block, count, FRAME).items())
        if not self._framed:
            self._items_to_wait -= found[0][0] if found else count
            if self._items_to_wait < 0:
                raise ValueError(
                    "its input has no frame tags: it must come from the framer, tags and all"
                )
            self._framed = bool(found)
        return [(at, *read_frame(value)) for at, value in found]
