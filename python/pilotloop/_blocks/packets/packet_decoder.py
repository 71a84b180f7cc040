"""Packets out of a link."""

from collections.abc import Callable, Sequence

import numpy as np

from ... import _native
from ..._link.link import LinkConfig, resolved
from ..._return_link.datagram import Acknowledgement
from ..._support.checks import Array, integer
from ..feedback.feedback_channel import ReportLoss
from ..feedback.message import FeedbackMessages
from ..runtime import messages, tags
from ..runtime.base import LinkBlock


class packet_decoder(LinkBlock):
    """Finds the packets of a packet_encoder in the received symbols, and decodes them.

    It needs no setting for their modulation, code rate or streams. It passes each packet on once,
    whole and in order.

    Input: the receiver's equalised symbols, with their tags.

    Output: the message port pdus gives each packet as a PDU of bytes. The message port feedback
    gives acknowledgements, for the transmitter's port feedback or for a feedback_sender.

    Args:
        config: the link's settings, from link_config(). Acknowledgements are lost with the reports,
            as `feedback_loss` says, which may change while running.
        user: which of the link's users this decoder is, counted from 0.
        on_packet: a function that is called with each packet's bytes, in the decoder's thread.
    """

    def __init__(
        self,
        config: LinkConfig,
        *,
        user: int = 0,
        on_packet: Callable[[bytes], None] | None = None,
    ) -> None:
        super().__init__("packet_decoder", config, [np.complex64])
        link = resolved(config)
        self.user = integer("user", user, 0, link.frame.users - 1)
        self._core = None  # it works long without the GIL, and no feedback should wait for that
        self._on_packet, self._publish = on_packet, self._output("pdus")
        self._acknowledge = self._output("feedback")
        self._messages, self._loss = FeedbackMessages(link.frame), ReportLoss(link, self.user)
        self._decoder = _native.PacketDecoder(link.frame.data_symbols, self.user)
        self._usual_shape = link.frame.data_symbols, 1, 0
        self._counts = dict.fromkeys(("packets", "bytes", "damaged_packets", "lost_packets"), 0)

    def status(self) -> dict[str, int]:
        """Returns a dictionary of counts since the block was made.

        `packets` and `bytes` count what was passed on. Each of the others that the encoder has sent
        is among `damaged_packets`, if only its header was decoded, or else among `lost_packets`.
        """
        return self._counts.copy()

    def begin(self) -> None:
        self._decoder.restart()
        self._publishes = self._has_listeners("pdus")
        self._acknowledges = self._has_listeners("feedback")

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        symbols, decoder, counts = inputs[0], self._decoder, self._counts
        starts = tags.shaped_block_starts(self, len(symbols), self._usual_shape)
        packets, replies = decoder.read(symbols, starts)
        if self._acknowledges:
            self._send(replies)
        counts["damaged_packets"], counts["lost_packets"] = decoder.damaged, decoder.lost
        for packet in packets:
            counts["packets"] += 1
            counts["bytes"] += len(packet)
            if self._publishes:
                self._publish(messages.to_pmt({}, packet))
            if self._on_packet:
                self._on_packet(packet)
        self.consume(0, len(symbols))
        return 0

    def _send(self, replies: list[tuple[int, int, bytes]]) -> None:
        loss = self._live.settings.feedback_loss
        left = [reply for reply in replies if not self._loss.is_lost(reply[1], loss)]
        # The last says all. Lock-step takes each in a set block, so that one seed gives one result.
        for reply in left[-1:] if self._timing.realtime else left:
            self._acknowledge(self._messages.write(Acknowledgement(*reply, self.user)))
