"""A return path that loses some of the feedback."""

from typing import Any

from .._config.link import LinkConfig, resolved
from .._randomness import Stream, generator
from . import feedback
from .base import LinkBlock
from .messages import Malformed
from .pacing import pacing_of


class feedback_channel(LinkBlock):
    """Loses each message with the probability `feedback_loss`. Messages in: in. Messages out: out.

    In lock-step a notice of the loss goes in its place, so that the transmitter does not wait.
    For the same reason, a malformed message is counted there but still passed on.
    """

    def __init__(self, config: LinkConfig) -> None:
        super().__init__("feedback_channel", config)
        link = resolved(config)
        self._pilots, self._subcarriers = link.frame.pilots, link.frame.subcarriers
        self._bits = link.frame.feedback_bits
        self._announces_loss = pacing_of(link.timing).announces_loss
        self._listen("in", self._on_feedback)
        self._publish = self._output("out", required=True)

    def begin(self) -> None:
        self._rng = generator(resolved(self._config).channel.seed, Stream.LOSS)
        self._draws = 0

    def _draw_for(self, block: int) -> float:
        """Each block has its own, so that no stray message can shift those of the others."""
        if block != self._draws:
            generator_state: Any = self._rng.bit_generator
            generator_state.advance((block - self._draws) % 2**128)
        self._draws = block + 1
        return self._rng.random()

    def _on_feedback(self, message: Any) -> None:
        try:
            heard = feedback.decode(message, self._pilots, self._subcarriers, self._bits)
        except Malformed:
            if self._announces_loss:
                self._publish(message)
            raise
        loss = resolved(self._live).channel.feedback_loss
        if heard.samples is None or self._draw_for(heard.block) >= loss:
            self._publish(message)
        elif self._announces_loss:
            notice = feedback.encode(None, heard.epoch, heard.block, subcarriers=self._subcarriers)
            self._publish(notice)
