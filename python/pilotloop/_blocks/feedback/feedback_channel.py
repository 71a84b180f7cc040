"""A return path that loses some of the feedback."""

from typing import Any

from ..._link.link import Link, LinkConfig, resolved
from ..._return_link.datagram import Acknowledgement, Report
from ..._support.randomness import Stream, generator
from ..runtime.base import LinkBlock
from ..runtime.messages import Malformed
from .message import FeedbackMessages


class ReportLoss:
    """Which of a user's reports are lost. The draw depends only on the seed and the block.

    So a stray message shifts none, and a second place that draws loses no further report. A
    block's acknowledgement is lost with its report, which tells lock-step not to wait for it.
    """

    def __init__(self, link: Link, user: int) -> None:
        self.is_announced = not link.timing.realtime  # lock-step would wait for the report
        self._rng, self._next_block = generator(link.frame.seed, Stream.LOSS, user), 0

    def is_lost(self, block: int, probability: float) -> bool:
        if not probability:
            return False
        if block != self._next_block:
            generator_state: Any = self._rng.bit_generator
            generator_state.advance((block - self._next_block) % 2**128)
        self._next_block = block + 1
        return self._rng.random() < probability

    def apply(self, report: Report, probability: float) -> Report | None:
        """The report itself, or if it is lost the notice that goes in its place, if any."""
        if report.samples is None or not self.is_lost(report.block, probability):
            return report
        return report._replace(samples=None) if self.is_announced else None


class feedback_channel(LinkBlock):
    """Emulates a return path that loses feedback at random.

    It is for a receiver of your own: ours loses its reports by itself, and this block then loses no
    more. Each report is lost with the probability `feedback_loss`. One block can serve all the
    users, whose losses are independent. Unless `realtime` is on, the transmitter waits for every
    report. So a notice then goes in place of a lost one, and a malformed message is counted but
    passed on.

    Input: the message port in takes feedback from the receivers and the packet decoders.

    Output: the message port out gives what is left to the transmitter.

    Args:
        config: the link's settings, from link_config(). The loss may change while running.
    """

    def __init__(self, config: LinkConfig) -> None:
        super().__init__("feedback_channel", config)
        link = resolved(config)
        self._messages = FeedbackMessages(link.frame)
        self._losses = [ReportLoss(link, user) for user in range(link.frame.users)]
        self._listen("in", self._on_feedback)
        self._publish = self._output("out", required=True)

    def _on_feedback(self, message: Any) -> None:
        try:
            report = self._messages.read(message)
        except Malformed:
            if not self._timing.realtime:
                self._publish(message)
            raise
        loss, probability = self._losses[report.user], self._live.settings.feedback_loss
        if isinstance(report, Acknowledgement):
            if not loss.is_lost(report.block, probability):
                self._publish(message)
        elif left := loss.apply(report, probability):
            self._publish(message if left is report else self._messages.write(left))
