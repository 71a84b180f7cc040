"""The framer's data input. It is a block of its own, so that the framer can run without data."""

from collections.abc import Sequence

import numpy as np
import pmt

from ... import _native
from ..._support.checks import Array
from ..packets.packet_encoder import packet_encoder
from ..runtime import lifetime, tags
from ..runtime.base import DONE, Block
from ..runtime.chunks import FEWEST_ITEMS

_FRAMES_QUEUED = 16  # of packets, whose latency they add to
# Each refill wakes this block and the source, so plain symbols come in larger lots.
_PLAIN_FRAMES_QUEUED, _MOST_PLAIN_SYMBOLS = 48, 2**17


class DataInput(Block):
    """Moves symbols into a bounded queue.

    Attributes:
        is_granted: this user's data comes from an encoder with grants, and not as symbols.
    """

    def __init__(self, user: int, frame_symbols: int) -> None:
        super().__init__("framer_input", in_sig=[np.complex64])
        self._user, self._capacity = user, _FRAMES_QUEUED * frame_symbols
        plain = min(_PLAIN_FRAMES_QUEUED * frame_symbols, _MOST_PLAIN_SYMBOLS)
        self.queue = _native.SymbolQueue(max(FEWEST_ITEMS, self._capacity, plain))
        self.is_granted = False
        self._encoder: packet_encoder | None = None

    def begin(self) -> None:
        self.queue.open()

    def close(self) -> None:
        """The frames have ended. GNU Radio would not end this block while its source sleeps."""
        self.queue.close()
        if self._encoder is not None and self._encoder in lifetime.running:
            self._encoder._finish()

    def end(self) -> None:
        self.queue.finish()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if self.is_granted:
            raise ValueError(
                f"input {self._user} gets symbols, though a packet_encoder with user {self._user} "
                "takes the grants. Connect each encoder to the input of its user"
            )
        first = self.nitems_read(0)
        end = first + len(inputs[0])
        for tag in self.get_tags_in_range(0, first, end, tags.PACKETS):
            self._carry_packets(*pmt.f64vector_elements(tag.value))
        pauses = self.get_tags_in_range(0, end - 1, end, tags.PAUSE)
        if (taken := self.queue.push(inputs[0])) < 0:
            return DONE
        if pauses and taken == len(inputs[0]):
            self.queue.pause()
        self.consume(0, taken)
        return 0

    def _carry_packets(self, encoder_id: float, needed_snr: float) -> None:
        self.queue.carry_packets(needed_snr, self._capacity)
        for block in lifetime.flowgraph_of(self):
            if isinstance(block, packet_encoder) and block.unique_id() == encoder_id:
                self._encoder = block
                block._follow(self.queue)
