"""One run of a transmitter, from a start to a stop, and the feedback that it takes."""

import threading
from collections.abc import Callable
from typing import Any

from ... import _native
from ..._air import air_interface
from ..._config.parts import TimingConfig
from ..._engine.controller import Controller
from ..._link.link import Link
from ..._return_link.datagram import Acknowledgement, Report
from ..feedback.message import ANY_EPOCH, NO_BLOCK, Damaged, FeedbackMessages
from ..runtime import cores
from ..runtime.messages import Malformed
from ..runtime.troubles import Troubles
from .late_feedback import LateBlocks, LateFeedback, ShedBlocks

_MOST_ANTENNAS_ON_ONE_CORE = 64  # for the filter and the design together
_MOST_OF_ANOTHER_EPOCH = 1000  # more reports than any queue keeps from before a restart


def pacer_settings(timing: TimingConfig) -> _native.PacerSettings:
    """A continuous stream follows its sink's pace."""
    sink_delay = timing.delay if timing.continuous else None
    return _native.PacerSettings(
        timing.block_duration, timing.lead, timing.batch, timing.timed, sink_delay
    )


class Epoch:
    """A new controller and its pacing. link/pacing.h has the rules of lock-step and real time.

    Attributes:
        reports: how many of each user's the filter has taken.
        senders: those of the users whose packets are acknowledged.
    """

    def __init__(
        self,
        link: Link,
        timing: TimingConfig,
        number: int,
        model: Any,
        on_error: Callable[[BaseException], None],
        *,
        estimates_all: bool,
    ) -> None:
        frame, self.timing = link.frame, timing
        self.number, self._frame, self._on_error = number, frame, on_error
        self._air, self._messages = air_interface(frame), FeedbackMessages(frame)
        self._troubles = Troubles("kalman_beamformer")
        self.controller = Controller(
            model,
            link.loop,
            unknown_gain=frame.feedback_bits is None,  # bits are in units of the receiver's noise
            receive_antennas=frame.receive_antennas,
        )
        if estimates_all:
            self.controller.estimate_all_users()  # before real time steers its first beams
        self.pacing: _native.Pacing = (
            _native.RealTime(self.controller, pacer_settings(timing))
            if timing.realtime
            else _native.LockStep(self.controller)
        )
        self.senders: dict[int, _native.PacketSender] = {}
        self.late_blocks, self.shed_blocks = LateBlocks(timing), ShedBlocks(timing)
        self._late_feedback = [LateFeedback(timing, self.late_blocks) for _ in range(frame.users)]
        self.reports, self._of_another_epoch = [0] * frame.users, [0] * frame.users
        self._filter_thread = self.start_thread("kalman_beamformer", self.pacing.serve_filter)

    def start_thread(self, name: str, serve: Callable[[], None]) -> threading.Thread:
        apart = self._frame.antennas <= _MOST_ANTENNAS_ON_ONE_CORE
        return cores.start_thread(name, serve, self._on_error, apart)

    def stop(self) -> None:
        self.pacing.stop()
        self._filter_thread.join()
        self.controller.warn_if_model_misfits()

    def take_feedback(self, serial: bytes) -> bool:
        """Returns whether it is for this epoch. Raises Malformed if it is unusable otherwise.

        Either may have come in place of a report, for which lock-step would wait.
        """
        try:
            report = self._messages.parse(serial)
            if isinstance(report, Acknowledgement):
                return self._acknowledge(report)
            if report.epoch == self.number or (
                report.samples is None and report.epoch == ANY_EPOCH
            ):
                self._use(report)
                return True
        except Malformed as error:
            if isinstance(error, Damaged) and error.epoch == self.number:
                block = self._air.full_block_number(error.block, self.controller.newest_sent)
                self.pacing.note_unusable(block, error.user)
            else:
                self.pacing.note_unusable(None)
            raise
        self.pacing.note_unusable(None)
        if report.samples is not None:
            self._note_another_epoch(report.user)
        return False

    def _acknowledge(self, reply: Acknowledgement) -> bool:
        if reply.epoch != self.number:
            return False
        if sender := self.senders.get(reply.user):
            newest = self.controller.newest_sent
            block = self._air.full_block_number(reply.block, newest)
            if block > newest:
                raise Malformed(f"block {block} has not been sent yet")
            try:
                sender.acknowledge(block, reply.body)
            except ValueError as error:
                raise Malformed(str(error)) from None
        return True

    def _use(self, report: Report) -> None:
        block, user, newest = report.block, report.user, self.controller.newest_sent
        if block == NO_BLOCK:
            return self.pacing.note_unusable(None)
        if report.epoch != ANY_EPOCH:
            block = self._air.full_block_number(block, newest)
        if report.samples is None:
            return self.pacing.give_up(block, user)
        if block > newest:
            raise Malformed(f"block {block} has not been sent yet")
        self._of_another_epoch[user] = 0
        samples, noise = self._messages.observation(report)
        is_accepted = self.pacing.observe(block, user, samples, noise, report.figures)
        if warning := self._late_feedback[user].note(block, newest):
            self._troubles.warn(warning + self._of(user))
        if not is_accepted:
            raise Malformed(f"block {block} is repeated, or too late to be used")
        self.reports[user] += 1

    def _note_another_epoch(self, user: int) -> None:
        """A receiver that a stronger transmitter has captured cannot tell that itself."""
        self._of_another_epoch[user] += 1
        if self._of_another_epoch[user] > _MOST_OF_ANOTHER_EPOCH:
            self._troubles.warn_once(
                f"epoch {user}",
                "keeps getting feedback for another transmitter's frames, which the receiver "
                "seems to hear in place of ours. Give each link a link_id of its own"
                + self._of(user),
            )

    def _of(self, user: int) -> str:
        return f" (user {user})" if self._frame.users > 1 else ""
