"""Puts pilots, reference symbols and beamformed data into frames of antenna vectors."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import _native
from ..._air import air_interface
from ..._link.link import LinkConfig, resolved
from ..._support.checks import Array
from ..radios.clock import Clock, RadioClock, for_pacing
from ..radios.ends import lent_clock
from ..runtime import lifetime, messages, tags
from ..runtime.base import DONE, LinkBlock
from ..runtime.hierarchy import HierBlock, streams
from .channel_port import ChannelPort
from .data_input import DataInput
from .engine import Engine
from .epoch import Epoch
from .grants import Grants, stall_in_words
from .kalman_beamformer import kalman_beamformer
from .pilot_designer import pilot_designer
from .report_queue import ReportQueue

_LONG_WAIT = 10  # seconds
_NO_CAP = -1
_SIZES = "antennas", "subcarriers", "users", "receive_antennas"


def _engine_wired_to(source: LinkBlock) -> Engine:
    """The engine of the beamformer that `source` feeds. The designer behind it is joined too."""

    def fed_by(block: LinkBlock, port: str, kind: type) -> list[Any]:
        return [reader for reader, _ in lifetime.readers(block, port) if isinstance(reader, kind)]

    for beamformer in fed_by(source, "sent", kalman_beamformer):
        for designer in fed_by(beamformer, "state", pilot_designer):
            designer._use(engine := beamformer.engine)
            return engine
    raise ValueError(
        "its message port sent must feed a kalman_beamformer, and that block's port state a "
        "pilot_designer"
    )


class _FrameSource(LinkBlock):
    """A source, because a block with an input spins while it has nothing to consume."""

    def __init__(self, config: LinkConfig, clock: Clock, data: Sequence[DataInput]) -> None:
        self._link = link = resolved(config)
        frame = link.frame
        super().__init__("framer", config, out_sig=[(np.complex64, (frame.antennas,))])
        self._given_clock, self._data = clock, data
        self._modulator = air_interface(frame).modulator()
        self._tells_each_gain = (
            frame.gain == "told" and frame.subcarriers * frame.receive_antennas > 1
        )
        self._listen("pilots", self._refuse)
        self._listen("beam", self._refuse)
        self._listen("wake", self._on_wake)
        self._publish_sent = self._output("sent", required=True)
        self._publish_grant = self._output("grants")
        self._publish_channel = self._output("channel")
        self._reports = ReportQueue(self._output("frame"), "frame", link.timing)
        self.given_engine: Engine | None = None
        self._engine: Engine | None = None  # the one that it last started
        self._sending: tuple[_native.Transmitter, Epoch, Grants, ChannelPort] | None = None
        self.late_blocks = self.idle_blocks = self.shed_blocks = 0
        items_in_8_mb = 2**20 // frame.antennas
        self.set_min_output_buffer(0, min(16 * frame.frame_items, items_in_8_mb))
        self._cap = _NO_CAP

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        """GNU Radio ignores the minimum once there is a cap, so one above it is left out."""
        items = port_and_items[-1]
        self._cap = items if 0 < items < self.min_output_buffer(0) else _NO_CAP
        self.gateway.set_max_output_buffer(0, self._cap)

    def begin(self) -> None:
        self._engine = self.given_engine or _engine_wired_to(self)
        ours, theirs = self._link.frame, resolved(self._engine.config).frame
        for name in "pilots", "streams", *_SIZES:
            if getattr(ours, name) != getattr(theirs, name):
                raise ValueError(f"its kalman_beamformer has another count of {name}")
        grants = Grants(self, self._publish_grant)
        channels = ChannelPort(self, self._publish_channel, ours)
        channel_every = self._link.run.channel_every if self._has_listeners("channel") else 0
        clock, timing = self._given_clock, self._link.timing
        if clock is time.monotonic:
            clock = lent_clock(self, self._config) or clock
        if isinstance(clock, RadioClock):
            timing = timing.on_radio_time()
        epoch = self._engine.start(timing, self._fail, estimates_all=channel_every > 0)
        epoch.senders = grants.senders
        epoch.pacing.set_clock(paced_by := for_pacing(clock))
        self._clock = paced_by or clock
        self._time_tags = tags.TimeTags(self._link.frame, self._modulator.frame_items)
        reports = self._has_listeners("frame"), self._link.loop.sounding, self._tells_each_gain
        sources: list[_native.DataSource] = []
        for user, data in enumerate(self._data):
            data.is_granted = user in grants.senders
            sources.append(grants.senders.get(user, data.queue))
        parts, run = (epoch.pacing, self._modulator, sources), self._link.run
        packets = run.warmup, resolved(self._engine.config).loop.learn, ours.most_streams
        transmitter = _native.Transmitter(
            *parts, epoch.number, run.blocks, *reports, *packets, channel_every
        )
        self._sending = transmitter, epoch, grants, channels
        self._last_output = time.monotonic()

    def _flush(self) -> None:
        self._reports.flush()

    def end(self) -> None:
        for each in self._data:
            each.close()
        self._flush()
        self.set_max_output_buffer(self._cap)  # allocating the buffer has overwritten the cap
        if self._sending:
            self._sending[1].pacing.set_clock(None)  # it may refer to the flowgraph
            self._sending = None
        if self._engine:
            self._engine.stop()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        assert self._sending
        transmitter, epoch, grants, channels = self._sending
        made = transmitter.produce(outputs[0])
        produced, late, idle, shed, frames, payloads, pilots, reports, requests, stalls, csi = made
        for user, room in requests:
            grants.publish(user, transmitter.block, room)
        for user, obstacle in stalls:
            may_end = not self._timing.realtime and self._link.run.blocks is None
            self._troubles.warn(stall_in_words(user, obstacle, may_end))
        for state in csi:
            channels.send(epoch.number, state)
        self.late_blocks += late
        self.idle_blocks += idle
        if reports:
            self._reports.add(reports, transmitter.block - 1)
        if shed:
            self._note_shed(shed, epoch)
        if produced:
            self._last_output = time.monotonic()
            self._add_tags(epoch, frames, dict(payloads))
            if pilots:
                self._publish_sent(messages.wrap("sent", pilots))
            completed, behind = transmitter.block, transmitter.blocks_behind_clock
            if frames and epoch.late_blocks.note(completed, behind, frames[-1][2], self._clock):
                self._troubles.warn(self._advice_when_behind(epoch))
        elif transmitter.is_finished:
            return DONE
        else:
            self._warn_if_stalled(transmitter)
            self._wake()
        return produced

    def _add_tags(
        self, epoch: Epoch, frames: list[tuple[int, int, float]], payloads: dict[int, list[float]]
    ) -> None:
        first, add = self.nitems_written(0), self.add_item_tag
        for position, block, air_time in frames:
            value = tags.private_value(epoch.number, block, *payloads.pop(position, ()))
            add(0, first + position, tags.FRAME, value)
            if epoch.timing.timed:
                for offset, key, value in self._time_tags.of(air_time):
                    add(0, first + position + offset, key, value)
        for position, data in payloads.items():
            add(0, first + position, tags.DATA, tags.private_value(*data))

    def _note_shed(self, blocks: int, epoch: Epoch) -> None:
        self.shed_blocks += blocks
        if epoch.shed_blocks.note(blocks, time.monotonic()):
            self._troubles.warn_once(
                "shedding",
                "finds that this computer does not keep up with the filter's work, so the filter "
                "is leaving some out. The sample rate is kept, and the beam loses a little gain. "
                f"Use fewer {self._sizes_to_lower() or 'pilots'}, a rank, or a longer block_length",
            )

    def _sizes_to_lower(self, *others: str) -> str:
        frame = self._link.frame
        names = [*others, *(name for name in _SIZES if getattr(frame, name) > 1)]
        return " or ".join(f"{name} ({getattr(frame, name):g})" for name in names)

    def _advice_when_behind(self, epoch: Epoch) -> str:
        frame = self._link.frame
        rate = "sample_rate" if frame.ofdm_layout else "symbol_rate"
        more_lead = ", or raise lead" if epoch.timing.timed else ""
        return (
            f"is falling behind the clock: this computer does not keep up with "
            f"{1 / frame.block_duration:g} blocks a second, and the blocks that miss their time "
            f"count as late. Lower {self._sizes_to_lower(rate)}{more_lead}"
        )

    def _warn_if_stalled(self, transmitter: _native.Transmitter) -> None:
        """Without a sign of loss, lock-step cannot tell slow feedback from none. The user can."""
        if transmitter.awaits_feedback and time.monotonic() - self._last_output > _LONG_WAIT:
            self._troubles.warn_once(
                "stalled",
                f"has waited {_LONG_WAIT} s for the feedback of block "
                f"{transmitter.block - self._link.loop.delay}. Is the receiver running, and does "
                "its feedback reach this transmitter? Is the delay too short for the path, or for "
                "samples that were lost on it?",
            )


class framer(HierBlock):
    """Builds each frame from its pilots, its reference symbols and the data along the beam.

    It is one of the three parts of the transmitter block. By default it waits for each block's
    pilots, beam and data. With `realtime` on it sends by the clock, and never waits.

    Input: complex data symbols of about unit power, on one stream for each user. Connect the
    message port pilots to pilot_designer, and beam to kalman_beamformer.

    Output: a stream of vectors, each with one complex sample for every antenna. The message port
    sent tells kalman_beamformer what went out, and must be connected. frame describes each block to
    link_monitor. grants goes to each packet_encoder whose rate the link is to choose. channel
    gives the channel estimates and the weights of one block in `channel_every`, as a PDU.

    Args:
        config: the link's settings, from link_config().
        clock: a function that returns the time in seconds, which paces the frames in real time.
            radio_clock() makes one that follows a stock USRP Sink. A radio_sink lends its own.
    """

    def __init__(self, config: LinkConfig, clock: Clock = time.monotonic) -> None:
        frame = resolved(config).frame
        super().__init__("framer", streams(frame.users), streams(1, frame.antennas))
        self._data = data = [
            DataInput(user, frame.streams * frame.data_symbols) for user in range(frame.users)
        ]
        self._source = _FrameSource(config, clock, data)
        for user, each in enumerate(data):
            self.connect((self, user), each)
        self.connect(self._source, self)
        self._expose(self._source, ("pilots", "beam"), ("sent", "frame", "grants", "channel"))
        self._parts = [self._source]

    @property
    def late_blocks(self) -> int:
        """How many blocks left behind the clock, or before their own pilots or beam were ready."""
        return self._source.late_blocks

    @property
    def shed_blocks(self) -> int:
        """How many blocks the filter has left some work out of, since the computer is too slow."""
        return self._source.shed_blocks

    @property
    def idle_blocks(self) -> int:
        """How many blocks left without data."""
        return self._source.idle_blocks

    @property
    def sent_symbols_by_user(self) -> list[int]:
        """How many symbols it has taken from each user's input, since the flowgraph started."""
        return [each.queue.progress().taken for each in self._data]

    @property
    def dropped_messages(self) -> int:
        """How many messages were malformed, stale or repeated."""
        return self._source.dropped_messages

    def _use(self, engine: Engine) -> None:
        self._source.given_engine = engine
