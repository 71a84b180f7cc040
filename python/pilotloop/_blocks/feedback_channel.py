"""A return path that loses some of the feedback."""

from typing import Any

from .._config.link import LinkConfig, resolved
from .._randomness import Stream, generator
from . import feedback
from .base import LinkBlock
from .pacing import pacing_of


class feedback_channel(LinkBlock):
    """Loses each message with the probability `feedback_loss`. Messages in: in. Messages out: out.

    In lock-step a notice of the loss goes in its place, so that the transmitter does not wait.
    """

    def __init__(self, config: LinkConfig) -> None:
        super().__init__("feedback_channel", config)
        link = resolved(config)
        self._pilots = link.frame.pilots
        self._announces_loss = pacing_of(link.timing).announces_loss
        self._listen("in", self._on_feedback)
        self._publish = self._output("out", required=True)

    def begin(self) -> None:
        self._epoch = -1

    def _on_feedback(self, message: Any) -> None:
        channel = resolved(self._live).channel
        heard = feedback.decode(message, self._pilots)
        if heard.samples is None:
            self._publish(message)
            return
        if heard.epoch != self._epoch:
            self._epoch, self._rng = heard.epoch, generator(channel.seed, Stream.LOSS)
        if self._rng.random() >= channel.feedback_loss:
            self._publish(message)
        elif self._announces_loss:
            self._publish(feedback.encode(heard._replace(samples=None)))
