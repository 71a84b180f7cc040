"""The flowgraph behind `pilotloop run`: random QPSK through the whole loop."""

from collections.abc import Callable
from typing import Any

from gnuradio import analog, digital, gr

from .._core.randomness import Stream, generator
from .._core.symbols import QPSK
from .._link import LinkConfig
from .channel_emulator import channel_emulator
from .ends import receiver, transmitter
from .feedback_channel import feedback_channel
from .link_monitor import link_monitor


class EmulatedLink(gr.top_block):
    def __init__(
        self, config: LinkConfig, on_block: Callable[[dict[str, Any]], None] | None = None
    ) -> None:
        gr.top_block.__init__(self, "pilotloop")
        seed = int(generator(config.settings.seed, Stream.DATA).integers(1, 2**31))
        self.transmitter = transmitter(config)
        self.emulator = channel_emulator(config)
        self.receiver = receiver(config)
        self.feedback = feedback_channel(config)
        self.monitor = link_monitor(config, on_block=on_block)
        self.connect(
            analog.random_uniform_source_b(0, len(QPSK), seed),
            digital.chunks_to_symbols_bc(QPSK.tolist()),
            self.transmitter,
            self.emulator,
            self.receiver,
            self.monitor,
        )
        self.msg_connect(self.receiver, "feedback", self.feedback, "in")
        self.msg_connect(self.feedback, "out", self.transmitter, "feedback")
        self.msg_connect(self.transmitter, "frame", self.monitor, "frame")
        self.msg_connect(self.emulator, "truth", self.monitor, "truth")
