"""The public `figures` message: one dictionary a block and user. docs/blocks.md describes it."""

import math
import time
from typing import Any

import pmt

from ... import _native
from ..._link.link import LinkConfig
from ..._sim.figures import Rates, Reported, Score
from ..runtime import lifetime, messages
from ..runtime.base import LinkBlock
from ..runtime.messages import Malformed

REPORTED_FIGURES = tuple(Reported().figures())
_COUNTS = "lost_feedback", "rejected_feedback", "feedback_age", "late_feedback"
_SCORES = *Score().figures(), "normalised_innovation"
_NAMES = "block", *_SCORES, "late", "missed", *_COUNTS, "locked", *REPORTED_FIGURES
_OF_USERS = "user", *Rates._fields, "sum_rate", "perfect_sum_rate"


def names(users: int) -> tuple[str, ...]:
    """Of a block's figures, without the epoch."""
    return _NAMES + _OF_USERS if users > 1 else _NAMES


def encode(epoch: int, figures: dict[str, Any]) -> Any:
    numbers = {name: math.nan if value is None else value for name, value in figures.items()}
    return messages.to_pmt({"epoch": epoch, **numbers})


def decode(message: Any, users: int) -> dict[str, Any]:
    """The epoch and names(), with None for what is unknown."""
    try:
        found = dict.fromkeys(REPORTED_FIGURES, math.nan)
        found |= _native.parse_dictionary(pmt.serialize_str(message))
        keys = "epoch", *names(users)
        return {key: None if math.isnan(found[key]) else found[key] for key in keys}
    except Exception as error:  # which kind PMT raises depends on its release
        raise Malformed("it is not a block's figures from link_monitor") from error


class FiguresSink(LinkBlock):
    """A block that takes every one of a monitor's figures, up to the last."""

    def __init__(self, name: str, config: LinkConfig) -> None:
        super().__init__(name, config)
        self._listen("figures", self._on_message)

    def _on_message(self, message: Any) -> None:
        self._on_figures(decode(message, self._config.users))

    def _on_figures(self, figures: dict[str, Any]) -> None:
        raise NotImplementedError

    def end(self) -> None:
        """Blocks stop in no set order, and a monitor scores its last blocks as it stops.

        A monitor that has lost its first user's stream even scores the others' to their end.
        """
        port, deadline = pmt.intern("figures"), time.monotonic() + lifetime.GRACE
        feeders = lifetime.feeders(self, "figures")
        while self.failure is None:
            is_awaited = feeders & lifetime.running and time.monotonic() < deadline
            if not self.empty_p(port):
                self._drain("figures")
                deadline = time.monotonic() + lifetime.GRACE
            elif is_awaited:
                time.sleep(0.005)
            else:
                return
