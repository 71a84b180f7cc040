"""A block-fading channel from many antennas to each receive antenna, with noise."""

import struct
from collections.abc import Sequence

import numpy as np
from gnuradio import gr

from ..._link.link import LinkConfig, resolved
from ..._recordings.interference import Interference
from ..._sim.bands import make_propagation
from ..._sim.downlink import Downlink, Ports
from ..._sim.front_end import make_front_end
from ..._sim.interferer import Interferer
from ..._support.checks import Array
from ..runtime import tags
from ..runtime.base import LinkBlock
from ..runtime.chunks import items_a_call
from ..runtime.hierarchy import HierBlock, streams
from ..transmit.report_queue import ReportQueue
from .bursts import BurstPlayer
from .impairments import connect_impairments

_TRUTH = struct.Struct("=qqQ")  # how a TruthReport of sim/monitor.h starts: epoch, block and size


class _NoisyChannel(LinkBlock):
    def __init__(self, config: LinkConfig) -> None:
        link = resolved(config)
        vector = (np.complex64, (link.frame.antennas,))
        ports = link.frame.users * link.frame.receive_antennas
        super().__init__("channel_emulator", config, [vector], [np.complex64] * ports)
        self._frame, self._emulated = link.frame, link.channels
        self._propagations = [make_propagation(user, link.frame) for user in link.channels]
        self._front_end = make_front_end(link.frame, link.channel)
        self._recording = None
        if link.channel.interference is not None and link.frame.sample_rate:
            self._recording = Interference(link.channel, link.frame.sample_rate)
        if not link.frame.waveform:
            self.set_tag_propagation_policy(gr.TPP_ALL_TO_ALL)
        self.set_max_noutput_items(items_a_call(link))
        for port in range(ports):
            self.set_min_output_buffer(port, 2 * items_a_call(link))
        self._truths = ReportQueue(self._output("truth"), "truth", link.timing)
        self._waiting = 0  # samples that found no room in the last call

    def begin(self) -> None:
        resolved(self._config).announce()
        self._frame_tags = tags.FrameReader(self._frame.frame_items)
        self._silence_left = self._emulated[0].start_delay
        self._bursts = BurstPlayer(self._frame) if self._frame.timed_bursts else None
        self._monitored = self._has_listeners("truth")
        self._epoch: int | None = None
        self._waiting = 0
        self._restart_from_seed()

    def _flush(self) -> None:
        self._truths.flush()

    def end(self) -> None:
        self._flush()

    def _restart_from_seed(self) -> None:
        shared, self._tuned = self._emulated[0], self._config
        self._downlink = Downlink(self._emulated, self._propagations, shared.seed)
        self._ports = Ports(self._frame, self._propagations, shared.seed, shared.received_scale)
        self._interferer = None
        if self._recording:
            self._interferer = Interferer(self._recording.looped(), self._frame, shared)
        self._block: int | None = None

    def _next_block(self, epoch: int, block: int) -> list[tuple[Array, Array]]:
        if self._epoch not in (None, epoch):
            self._restart_from_seed()
        self._epoch = epoch
        if self._tuned is not self._live:
            self._tuned = self._live
            self._downlink.set_speeds(resolved(self._tuned).channels)
        if self._bursts and self._block is not None:
            for skipped in range(self._block + 1, block):  # the channel fades on in a gap
                self._channels_at(epoch, skipped)
        return self._channels_at(epoch, block)

    def _channels_at(self, epoch: int, block: int) -> list[tuple[Array, Array]]:
        self._block, ports = block, self._downlink.at(block)
        if self._monitored:
            truths = [np.ascontiguousarray(truth, np.complex64) for truth, _ in ports]
            start = _TRUTH.pack(epoch, block, len(truths) * truths[0].size)
            self._truths.add(b"".join([start, *(truth.data for truth in truths)]), block)
        return ports

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._waiting else 1]

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        room = max(len(outputs[0]) - self._waiting, 0)
        if self._silence_left:
            silence = np.zeros((min(self._silence_left, room), self._frame.antennas), np.complex64)
            self._silence_left -= len(silence)
            produced = self._ports.hear(silence, (), outputs)
        else:
            produced = self._pass_on(inputs[0], room, outputs)
        if self._interferer:
            self._interferer.add_to(outputs, produced)
        self._waiting = self._ports.waiting
        return produced

    def _pass_on(self, items: Array, room: int, outputs: Sequence[Array]) -> int:
        count = min(len(items), room)
        frames: list[tags.FrameStart] = []
        for position, epoch, block, _ in self._frame_tags.read(self, count):
            is_new = (frames[-1][1] if frames else self._epoch) not in (None, epoch)
            if is_new and (position or self._waiting):
                count = position  # the noise starts again there, so that is for the next call
                break
            frames.append((position, epoch, block))
        sent = items[:count]
        if self._bursts:
            times = tags.burst_times(self, count)
            count, sent, frames = self._bursts.play(sent, frames, times, room)
        if self._front_end:
            sent = self._front_end.apply(sent)
        channels = [(position, self._next_block(epoch, block)) for position, epoch, block in frames]
        produced = self._ports.hear(sent, channels, outputs)
        self.consume(0, count)
        return produced


class channel_emulator(HierBlock):
    """Stands in for the radios and the air: a fading channel from many antennas, with noise.

    Each output sample is y = x @ h + noise, where x is the input vector and the channel h changes
    once a block. The settings say whether h fades at random or replays a trace. With `subcarriers`,
    each has its own h, and a waveform passes through a filter for each antenna.

    A waveform first meets the transmitter's faults that the settings name, such as `pa_backoff_db`.
    After the channel it is turned down with its noise, to stay under full scale. It then meets any
    `interference`, and the receiver's faults, such as `cfo_hz` and
    `linewidth_hz`. With `timed_bursts`, each burst starts at its time, with noise in the gaps.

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
        antennas = link.frame.receive_antennas
        ports = link.frame.users * antennas
        super().__init__("channel_emulator", streams(1, link.frame.antennas), streams(ports))
        self._source = _NoisyChannel(config)
        self.connect(self, self._source)
        for port in range(ports):
            own = link.channels[port // antennas]
            received = connect_impairments(self, (self._source, port), link.frame, own)
            self.connect(received, (self, port))
        self._expose(self._source, outputs=["truth"])
        self._parts = [self._source]
