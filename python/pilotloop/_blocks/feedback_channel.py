"""A return path that loses some of the feedback."""

from typing import Any

from .._config.link import LinkConfig, resolved
from .._randomness import Stream, generator
from . import feedback
from .base import LinkBlock
from .messages import Malformed
from .pacing import pacing_of


class feedback_channel(LinkBlock):
    """Emulates a return path that loses feedback at random.

    Each report is lost with the probability `feedback_loss`. One block can serve all the users,
    whose losses are independent. Unless `realtime` is on, the transmitter waits for every report.
    So a notice then goes in place of a lost one, and a malformed message is counted but passed on.

    Input: the message port in takes feedback from the receivers.

    Output: the message port out gives what is left to the transmitter.

    Args:
        config: the link's settings, from link_config(). The loss may change while running.
    """

    def __init__(self, config: LinkConfig) -> None:
        super().__init__("feedback_channel", config)
        link = resolved(config)
        self._decode = feedback.decoder(link.frame)
        self._encoders = [feedback.encoder(link.frame, user) for user in range(link.frame.users)]
        self._announces_loss = pacing_of(link.timing).announces_loss
        self._listen("in", self._on_feedback)
        self._publish = self._output("out", required=True)

    def begin(self) -> None:
        frame = resolved(self._config).frame
        self._rngs = [generator(frame.seed, Stream.LOSS, user) for user in range(frame.users)]
        self._draws = [0] * frame.users

    def _draw_for(self, block: int, user: int) -> float:
        """The draw depends only on the block and the user, so a stray message shifts none."""
        if block != self._draws[user]:
            generator_state: Any = self._rngs[user].bit_generator
            generator_state.advance((block - self._draws[user]) % 2**128)
        self._draws[user] = block + 1
        return self._rngs[user].random()

    def _on_feedback(self, message: Any) -> None:
        try:
            heard = self._decode(message)
        except Malformed:
            if self._announces_loss:
                self._publish(message)
            raise
        loss = resolved(self._live).channel.feedback_loss
        if heard.samples is None or self._draw_for(heard.block, heard.user) >= loss:
            self._publish(message)
        elif self._announces_loss:
            self._publish(self._encoders[heard.user](None, heard.epoch, heard.block))
