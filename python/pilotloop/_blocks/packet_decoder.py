"""Symbols to packets."""

from collections.abc import Callable, Sequence

import numpy as np
import pmt

from .. import _native
from .._checks import Array
from .._config.link import LinkConfig
from . import tags
from .base import LinkBlock


class packet_decoder(LinkBlock):
    """Finds the packets in the receiver's symbols, and passes on those that are whole.

    Each symbol counts as much as the gain in its block's tag says. Without tags all count alike.
    A packet's header gives its modulation and code rate. Messages out: pdus.

    Args:
        config: from link_config().
        on_packet: called with each packet's bytes, in the decoder's thread.
    """

    def __init__(
        self, config: LinkConfig, *, on_packet: Callable[[bytes], None] | None = None
    ) -> None:
        super().__init__("packet_decoder", config, [np.complex64])
        self._core = None  # it works long without the GIL, and no feedback should wait for that
        self._on_packet, self._publish = on_packet, self._output("pdus")
        self._reader = _native.PacketReader()
        self._packets = self._bytes = self._damaged_earlier = 0

    def status(self) -> dict[str, int]:
        """Counts of the good packets and their bytes, and of bad ones whose header was heard."""
        damaged = self._damaged_earlier + self._reader.damaged
        return {"packets": self._packets, "bytes": self._bytes, "damaged_packets": damaged}

    def begin(self) -> None:
        self._damaged_earlier += self._reader.damaged
        self._reader = _native.PacketReader()
        self._published = self._has_listeners("pdus")

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        symbols = inputs[0]
        found = tags.positions(self, len(symbols), tags.BLOCK)
        gains = [(position, tags.read_block(found[position])[2]) for position in sorted(found)]
        for packet in self._reader.read(symbols, gains):
            self._packets += 1
            self._bytes += len(packet)
            if self._published:
                self._publish(pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(packet), [*packet])))
            if self._on_packet:
                self._on_packet(packet)
        self.consume(0, len(symbols))
        return 0
