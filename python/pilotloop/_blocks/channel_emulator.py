"""A block-fading channel from many antennas to each receive antenna, with noise."""

from collections.abc import Sequence

import numpy as np
from gnuradio import gr

from .._air import air_interface
from .._checks import Array
from .._config.link import LinkConfig, resolved
from .._sim.bands import make_propagation
from .._sim.downlink import Downlink, Ports
from . import messages, tags
from .base import LinkBlock
from .chunks import items_a_call
from .report_queue import ReportQueue


class channel_emulator(LinkBlock):
    """Stands in for the radios and the air: a fading channel from many antennas, with noise.

    Each output sample is y = x @ h + noise, where x is the input vector and the channel h changes
    once a block. The settings say whether h fades at random or replays a trace. With `subcarriers`,
    each has its own h, and a waveform passes through a filter for each antenna.

    Input: vectors of antenna samples from the transmitter or the framer. Blocks in between must
    pass their tags on.

    Output: complex samples with independent noise, on one stream for each receive antenna of the
    first user, then of the next, and so on. The message port truth gives the true channel to
    link_monitor.

    Args:
        config: the link's settings, from link_config(). The speed may change while running. The
            transmitter is not told of that.
    """

    def __init__(self, config: LinkConfig) -> None:
        link = resolved(config)
        vector = (np.complex64, (link.frame.antennas,))
        ports = link.frame.users * link.frame.receive_antennas
        super().__init__("channel_emulator", config, [vector], [np.complex64] * ports)
        self._frame, self._emulated = link.frame, link.channels
        self._propagations = [make_propagation(user, link.frame) for user in link.channels]
        if air_interface(link.frame).tagged:
            self.set_tag_propagation_policy(gr.TPP_ALL_TO_ALL)
        self.set_max_noutput_items(items_a_call(link))
        for port in range(ports):
            self.set_min_output_buffer(port, 2 * items_a_call(link))
        self._truths = ReportQueue(self._output("truth"), "truth", link.timing)

    def begin(self) -> None:
        resolved(self._config).announce()
        self._frame_tags = tags.FrameReader(self._frame.frame_items)
        self._silence_left = self._emulated[0].start_delay
        self._monitored = self._has_listeners("truth")
        self._epoch: int | None = None
        self._restart_from_seed()

    def end(self) -> None:
        self._truths.flush()

    def _restart_from_seed(self) -> None:
        seed, self._tuned = self._emulated[0].seed, self._config
        self._downlink = Downlink(self._emulated, self._propagations, seed)
        self._ports = Ports(self._frame, self._propagations, seed)

    def _next_block(self, epoch: int, block: int) -> list[tuple[Array, Array]]:
        if self._epoch not in (None, epoch):
            self._restart_from_seed()
        self._epoch = epoch
        if self._tuned is not self._live:
            self._tuned = self._live
            self._downlink.set_speeds(resolved(self._tuned).channels)
        ports = self._downlink.at(block)
        if self._monitored:
            truth = ports[0][0] if len(ports) == 1 else np.array([each for each, _ in ports])
            self._truths.add(messages.TRUTH.pack((epoch, block, truth)), block)
        return ports

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if count := min(self._silence_left, len(outputs[0])):
            self._ports.hear(inputs[0][:0], (), outputs, count)
            self._silence_left -= count
            return count
        count = min(len(inputs[0]), len(outputs[0]))
        channels = []
        for position, epoch, block, _ in self._frame_tags.read(self, count):
            if position and self._epoch not in (None, epoch):
                count = position  # the noise starts again there, so that is for the next call
                break
            channels.append((position, self._next_block(epoch, block)))
        self._ports.hear(inputs[0][:count], channels, outputs, count)
        self.consume(0, count)
        return count
