"""The flowgraph behind `pilotloop run`: random QPSK through the whole loop."""

from collections.abc import Callable
from typing import Any

from gnuradio import analog, channels, digital, gr

from .._air.symbols import QPSK
from .._config.link import LinkConfig
from .._randomness import Stream, generator
from .channel_emulator import channel_emulator
from .ends import receiver, transmitter
from .feedback_channel import feedback_channel
from .link_monitor import link_monitor
from .recorders import trace_recorder


def impairments(config: LinkConfig) -> Any:
    """GNU Radio's own model of two radios that share no clock. The emulator has added the noise."""
    settings = config.settings
    return channels.channel_model(
        noise_voltage=0.0,
        frequency_offset=settings.cfo_hz / (settings.symbol_rate * settings.samples_per_symbol),
        epsilon=1 + 1e-6 * settings.clock_ppm,
        taps=[10 ** (settings.receiver_gain_db / 20)],
        block_tags=True,
    )


class EmulatedLink(gr.top_block):
    def __init__(
        self,
        config: LinkConfig,
        on_block: Callable[[dict[str, Any]], None] | None = None,
        record: str | None = None,
        save_trace: str | None = None,
    ) -> None:
        gr.top_block.__init__(self, "pilotloop")
        seed = int(generator(config.settings.seed, Stream.DATA).integers(1, 2**31))
        self.transmitter = transmitter(config)
        self.emulator = channel_emulator(config)
        self.receiver = receiver(config, record)
        self.monitor = link_monitor(config, on_block=on_block)
        self.connect(
            analog.random_uniform_source_b(0, len(QPSK), seed),
            digital.chunks_to_symbols_bc(QPSK.tolist()),
            self.transmitter,
            self.emulator,
            *([impairments(config)] if config.settings.waveform else []),
            self.receiver,
            self.monitor,
        )
        returned: tuple[Any, str] = self.receiver, "feedback"
        if config.settings.feedback_loss:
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
