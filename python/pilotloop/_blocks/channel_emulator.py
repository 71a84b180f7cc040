"""A block-fading channel from many antennas to one, with noise."""

from collections.abc import Sequence

import numpy as np
from gnuradio import gr

from .. import _native
from .._air import air_interface
from .._checks import Array
from .._config.link import LinkConfig, resolved
from .._sim.bands import make_propagation
from .._sim.channels import make_channel, make_noise
from . import messages, tags
from .base import LinkBlock
from .chunks import items_a_call
from .report_queue import ReportQueue


class channel_emulator(LinkBlock):
    """y = x @ h + noise, with a new h at every frame.

    With subcarriers each has its own h, and a waveform passes through a filter for each antenna.
    Antenna vectors in, one stream out. Messages out: truth, which is for link_monitor alone.
    """

    def __init__(self, config: LinkConfig) -> None:
        link = resolved(config)
        vector = (np.complex64, (link.frame.antennas,))
        super().__init__("channel_emulator", config, [vector], [np.complex64])
        self._frame, self._emulated = link.frame, link.channel
        self._propagation = make_propagation(link.channel, link.frame)
        if air_interface(link.frame).tagged:
            self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self.set_max_noutput_items(items_a_call(link))
        self.set_min_output_buffer(0, 2 * items_a_call(link))
        self._truths = ReportQueue(self._output("truth"), "truth", link.timing)

    def begin(self) -> None:
        resolved(self._config).announce()
        self._frame_tags = tags.FrameReader(self._frame.frame_items)
        self._silence_left = self._emulated.start_delay
        self._monitored = self._has_listeners("truth")
        self._epoch: int | None = None
        self._restart_from_seed()

    def end(self) -> None:
        self._truths.flush()

    def _restart_from_seed(self) -> None:
        seed = self._emulated.seed
        self._channel, self._tuned = make_channel(self._emulated, seed), self._config
        self._noise = make_noise(self._frame, seed)
        self._medium = self._propagation.medium()

    def _next_block(self, epoch: int, block: int) -> Array:
        if self._epoch not in (None, epoch):
            self._restart_from_seed()
        self._epoch = epoch
        if self._tuned is not self._live:
            self._tuned = self._live
            self._channel.set_speed(resolved(self._tuned).channel)
        truth, channel = self._propagation.convert(self._channel.at(block))
        if self._monitored:
            self._truths.add(messages.TRUTH.pack((epoch, block, truth)), block)
        return channel

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if count := min(self._silence_left, len(outputs[0])):
            _native.propagate(inputs[0][:0], [], self._noise(count), outputs[0][:count])
            self._silence_left -= count
            return count
        count = min(len(inputs[0]), len(outputs[0]))
        channels = []
        for position, epoch, block, _ in self._frame_tags.read(self, count):
            if position and self._epoch not in (None, epoch):
                count = position  # the noise starts again there, so that is for the next call
                break
            channels.append((position, self._next_block(epoch, block)))
        sent, heard = inputs[0][:count], outputs[0][:count]
        _native.propagate(sent, channels, self._noise(count), heard, self._medium)
        self.consume(0, count)
        return count
