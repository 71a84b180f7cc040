"""The flowgraph behind `pilotloop run`: random QPSK or packets through the whole loop."""

from collections.abc import Callable
from typing import Any

from gnuradio import analog, digital, gr

from .._air.symbols import QPSK
from .._config.link import LinkConfig, resolved
from .._randomness import Stream, generator
from .channel_emulator import channel_emulator
from .ends import receiver, transmitter
from .feedback_channel import feedback_channel
from .impairments import connect_impairments
from .link_monitor import link_monitor
from .packet_traffic import PacketTraffic
from .recorders import trace_recorder


def _random_qpsk(seed: int) -> list[Any]:
    own_seed = int(generator(seed, Stream.DATA).integers(1, 2**31))
    chain = [
        analog.random_uniform_source_b(0, len(QPSK), own_seed),
        digital.chunks_to_symbols_bc(QPSK.tolist()),
    ]
    for block in chain:
        block.set_min_output_buffer(0, 2**16)  # waking them costs more than their work
    return chain


class EmulatedLink(gr.top_block):
    def __init__(
        self,
        config: LinkConfig,
        on_block: Callable[[dict[str, Any]], None] | None = None,
        record: str | None = None,
        save_trace: str | None = None,
    ) -> None:
        gr.top_block.__init__(self, "pilotloop")
        link = resolved(config)
        self.transmitter = transmitter(config)
        self.emulator = channel_emulator(config)
        self.receiver = receiver(config, record)
        self._traffic = traffic = PacketTraffic(config) if link.packets.packet_bytes else None
        is_qpsk = not traffic or link.packets.modulation == "qpsk"
        self.monitor = link_monitor(config, count_bits=is_qpsk, on_block=on_block)
        source = [traffic.encoder] if traffic else _random_qpsk(link.channel.seed)
        self.connect(*source, self.transmitter, self.emulator)
        heard = connect_impairments(self, self.emulator, link.frame, link.channel)
        self.connect(heard, self.receiver, self.monitor)
        if traffic:
            self.connect(self.receiver, traffic.decoder)
        returned: tuple[Any, str] = self.receiver, "feedback"
        if link.channel.feedback_loss:
            lossy = feedback_channel(config)
            self.msg_connect(*returned, lossy, "in")
            returned = lossy, "out"
        self.msg_connect(*returned, self.transmitter, "feedback")
        self.msg_connect(self.transmitter, "frame", self.monitor, "frame")
        self.msg_connect(self.emulator, "truth", self.monitor, "truth")
        if save_trace:
            recorder = trace_recorder(config, save_trace)
            self.msg_connect(self.transmitter, "sent", recorder, "sent")
            self.msg_connect(*returned, recorder, "feedback")

    def summary(self) -> dict[str, Any]:
        """The monitor's figures, and those of the packets if there are any."""
        figures, symbols = self.monitor.summary(), self.transmitter.framer.sent_symbols
        if self._traffic:
            figures |= self._traffic.figures(figures["blocks"], symbols)
        return figures
