"""The flowgraph behind `pilotloop run`: random QPSK or packets through the whole loop."""

from collections.abc import Callable
from typing import Any

from gnuradio import blocks, gr

from ..._air.symbols import QPSK
from ..._link.link import Link, LinkConfig, resolved
from ..._support.randomness import Stream, generator
from ..ends import receiver, transmitter
from ..monitor.figures_logger import figures_logger
from ..monitor.link_monitor import link_monitor
from ..monitor.trace_recorder import trace_recorder
from .channel_emulator import channel_emulator
from .packet_traffic import PacketTraffic, figures_of

_QPSK_PERIOD = 65521  # symbols; a prime, so that each block starts somewhere new


def _random_qpsk(seed: int, user: int) -> Any:
    """One block that repeats a long draw, since waking a block costs more than its work."""
    labels = generator(seed, Stream.DATA, user).integers(len(QPSK), size=_QPSK_PERIOD)
    source = blocks.vector_source_c(QPSK[labels].tolist(), repeat=True)
    source.set_min_output_buffer(0, 2**17)
    return source


class EmulatedLink(gr.top_block):
    """`record` is for the first user, whose receiver is also `receiver`."""

    def __init__(
        self,
        config: LinkConfig,
        on_block: Callable[[dict[str, Any]], None] | None = None,
        record: str | None = None,
        save_trace: str | None = None,
    ) -> None:
        gr.top_block.__init__(self, "pilotloop")
        self._link = link = resolved(config)
        self.transmitter = transmitter(config)
        self.emulator = channel_emulator(config)
        users = range(link.frame.users)
        self.receivers = [receiver(config, None if user else record, user=user) for user in users]
        self.receiver = self.receivers[0]
        self._traffic = [PacketTraffic(config, user) for user in users if link.packets.packet_bytes]
        self.monitor = link_monitor(config, on_block=on_block)
        self.connect(self.transmitter, self.emulator)
        for user in users:
            self._connect_user(link, user)
        self.msg_connect(self.transmitter, "frame", self.monitor, "frame")
        self.msg_connect(self.emulator, "truth", self.monitor, "truth")
        if save_trace and not link.loop.sounding:
            logger = figures_logger(config, trace=save_trace)
            self.msg_connect(self.transmitter, "channel", logger, "channel")
        elif save_trace:
            recorder = trace_recorder(config, save_trace)
            self.msg_connect(self.transmitter, "sent", recorder, "sent")
            self.msg_connect(self.receiver, "feedback", recorder, "feedback")

    def _connect_user(self, link: Link, user: int) -> None:
        antennas, own = link.frame.receive_antennas, self.receivers[user]
        if self._traffic:
            encoder, decoder = self._traffic[user].encoder, self._traffic[user].decoder
            self.connect(encoder, (self.transmitter, user))
            self.connect(own, decoder)
            self.msg_connect(self.transmitter, "grants", encoder, "grants")
            self.msg_connect(decoder, "feedback", self.transmitter, "feedback")
        else:
            self.connect(_random_qpsk(link.channel.seed, user), (self.transmitter, user))
        for antenna in range(antennas):
            self.connect((self.emulator, user * antennas + antenna), (own, antenna))
        self.msg_connect(own, "feedback", self.transmitter, "feedback")
        self.connect(own, (self.monitor, user))

    def summary(self) -> dict[str, Any]:
        """The monitor's figures, and those of the packets if there are any."""
        figures = self.monitor.summary()
        if not self._traffic:
            return figures
        with_packets = figures["blocks"] - self._link.packets.lead_blocks
        seconds = with_packets * self._link.frame.block_duration
        for own, traffic in zip(figures.get("users", ()), self._traffic, strict=False):
            own |= figures_of([traffic], seconds)
        return figures | figures_of(self._traffic, seconds)
