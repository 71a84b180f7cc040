"""The receiver."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._air import air_interface
from ..._air.demodulator import DataTag, PilotReport
from ..._air.packer import ReportPacker
from ..._link.link import LinkConfig, resolved
from ..._return_link.datagram import Report
from ..._support.checks import Array, integer
from ..feedback.feedback_channel import ReportLoss
from ..feedback.message import FeedbackMessages
from ..runtime import lifetime, tags
from ..runtime.base import LinkBlock
from ..runtime.chunks import FEWEST_ITEMS, items_a_call
from ..transmit.kalman_beamformer import kalman_beamformer
from .radio_tags import RadioTags
from .receiver_view import Viewer
from .sample_recorder import SampleRecorder


class deframer(LinkBlock):
    """Takes each frame apart into feedback for the transmitter and equalised data.

    It is the receiver block without the recorder. The feedback holds the samples that were received
    during the pilots. The data is divided by the beam's gain, which is told in tags or measured, as
    `gain` says.

    Input: complex samples, on one stream for each receive antenna.

    Output: a stream of equalised data symbols. The first of each block has a pilotloop_block tag.
    The message port feedback gives one PDU a block, which must reach kalman_beamformer. view feeds
    receiver_dashboard, and may stay unconnected.

    Args:
        config: the link's settings, from link_config(). Reports are lost at random as
            `feedback_loss` says, which may change while running.
        user: which of the link's users this receiver is, counted from 0.
    """

    def __init__(self, config: LinkConfig, *, user: int = 0) -> None:
        link = resolved(config)
        self._users, antennas = link.frame.users, link.frame.receive_antennas
        self._user = integer("user", user, 0, self._users - 1)
        super().__init__("deframer", config, [np.complex64] * antennas, [np.complex64])
        self._air, self._frame_items = air_interface(link.frame), link.frame.frame_items
        self._usual_shape = link.frame.data_symbols, 1, 0
        self._tagged = not link.frame.waveform
        self._sample_rate = link.frame.sample_rate or link.frame.symbol_rate
        self._messages = FeedbackMessages(link.frame)
        self._loss = ReportLoss(link, self._user)
        self._start_delay = config.settings.start_delay
        self.set_max_noutput_items(items_a_call(link))
        if link.frame.ofdm_layout and link.frame.frame_items > FEWEST_ITEMS:
            # A call costs as much as thousands of samples do. GNU Radio gives a block that
            # decimates a longer input buffer, so this makes room for whole frames on both sides.
            self.set_relative_rate(1 / min(link.frame.frame_items, items_a_call(link)))
            self.set_min_output_buffer(0, 2 * items_a_call(link))
        self._publish = self._output("feedback", required=True)
        self._publish_view = self._output("view")
        self._recorder: SampleRecorder | None = None
        self.begin()

    def _record_to(self, path: str) -> None:
        self._recorder = SampleRecorder(self._config, path, self._user, self._troubles)

    def begin(self) -> None:
        self._demodulator = self._air.demodulator(
            self._loss.is_announced, self._start_delay, self._user
        )
        self._frame_tags = tags.FrameReader(self._frame_items, self._user)
        self._radio_tags = RadioTags(self._sample_rate)
        codec = self._messages.codec
        self._packer = ReportPacker(codec) if codec else None
        self._last_figures: dict[str, Any] = {}
        # A PDU's dictionary costs as much as its frame does, and the beamformer can do without.
        self._bundles = self._is_working and lifetime.feeds_only(
            self, "feedback", kalman_beamformer
        )
        is_watched = not self._tagged and self._has_listeners("view")
        self._viewer = Viewer(resolved(self._config).frame, self._user) if is_watched else None
        if self._recorder:
            self._recorder.recording.start()

    def end(self) -> None:
        """The figures lapse when the samples stop, but those of a finished run are still wanted."""
        self._last_figures = self._demodulator.status()
        self._last_figures.pop("locked", None)
        if self._recorder and self.failure is None:
            self._recorder.recording.finish()

    def status(self) -> dict[str, Any]:
        """Returns the counts and measurements that receiver.status() describes."""
        gaps = {} if self._tagged else {"overflows": self._radio_tags.overflows}
        return {**self._demodulator.status(), **self._last_figures, **gaps}

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._demodulator.has_data else 1] * ninputs

    def _feedback_of(self, report: PilotReport) -> Report | None:
        body: Array | bytes | None = report.pilots
        noise = report.noise_variance
        if self._packer and report.pilots is not None:
            body, noise = self._packer.pack(report.pilots, noise), None
        figures = report.snr_db, report.array_gain_db, report.level_dbfs
        sent = Report(report.epoch, report.block, body, noise, figures, self._user)
        return self._loss.apply(sent, self._live.settings.feedback_loss)

    def _send(self, reports: list[PilotReport]) -> None:
        left = [each for each in map(self._feedback_of, reports) if each]
        if not self._bundles:
            for each in left:
                self._publish(self._messages.write(each))
        elif left:
            self._publish(self._messages.bundle(left))

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = 0 if self._demodulator.has_data else min(map(len, inputs))
        frames: Sequence[tags.FrameStart] = ()
        payloads: Sequence[DataTag] = ()
        samples = inputs[0][:count] if len(inputs) == 1 else np.array([x[:count] for x in inputs])
        if self._tagged:
            frames, payloads = self._frame_tags.read_with_data(self, count)
        else:
            stamps = self._radio_tags.read(self, count)
            if self._recorder:
                self._recorder.write(samples, stamps)
        produced, reports, starts = self._demodulator.receive(samples, outputs[0], frames, payloads)
        self._send(reports)
        if self._recorder:
            for report in reports:
                if report.pilots is not None:
                    self._recorder.note_frame()
        if self._viewer and self._viewer.add(samples, outputs[0][:produced]):
            self._publish_view(self._viewer.view(self.status(), self._demodulator.delay_profiles()))
        written = self.nitems_written(0)
        for position, epoch, block, gain, shape in starts:
            value = tags.block_value(epoch, block, gain)
            self.add_item_tag(0, written + position, tags.BLOCK, value)
            if shape != self._usual_shape:
                self.add_item_tag(0, written + position, tags.SHAPE, tags.private_value(*shape))
        for port in range(len(inputs)):
            self.consume(port, count)
        return produced
