"""The public `figures` message: one dictionary a block and user. docs/blocks.md describes it."""

import math
import time
from typing import Any

import pmt

from ... import _native
from ..._config.parts import FrameConfig
from ..._link.link import LinkConfig, resolved
from ..._sim.figures import Rates, Reported, Score
from ..runtime import lifetime, messages
from ..runtime.base import LinkBlock
from ..runtime.messages import Malformed

REPORTED_FIGURES = tuple(Reported().figures())
_COUNTS = "lost_feedback", "rejected_feedback", "feedback_age", "late_feedback"
_SCORES = *Score().figures(), "normalised_innovation"
_NAMES = "block", *_SCORES, "late", "missed", *_COUNTS, "locked", *REPORTED_FIGURES
_OF_USERS = "user", *Rates._fields, "sum_rate", "perfect_sum_rate", "streams"
_OF_STREAMS = *Rates._fields, "streams"


def has_rates(frame: FrameConfig) -> bool:
    """With one layer, the SNR says as much."""
    return frame.users * frame.most_streams > 1


def names(frame: FrameConfig) -> tuple[str, ...]:
    """Of a block's figures, without the epoch."""
    if frame.users > 1:
        return _NAMES + _OF_USERS
    return _NAMES + _OF_STREAMS if has_rates(frame) else _NAMES


def encode(epoch: int, figures: dict[str, Any]) -> Any:
    numbers = {name: math.nan if value is None else value for name, value in figures.items()}
    return messages.to_pmt({"epoch": epoch, **numbers})


def decode(message: Any, frame: FrameConfig) -> dict[str, Any]:
    """The epoch and names(), with None for what is unknown."""
    try:
        found = dict.fromkeys(REPORTED_FIGURES, math.nan)
        found |= _native.parse_dictionary(pmt.serialize_str(message))
        keys = "epoch", *names(frame)
        return {key: None if math.isnan(found[key]) else found[key] for key in keys}
    except Exception as error:  # which kind PMT raises depends on its release
        raise Malformed("it is not a block's figures from link_monitor") from error


class FiguresSink(LinkBlock):
    """A block that takes every one of a monitor's figures, up to the last."""

    def __init__(self, name: str, config: LinkConfig) -> None:
        super().__init__(name, config)
        self._listen("figures", self._on_message)

    def _on_message(self, message: Any) -> None:
        self._on_figures(decode(message, resolved(self._config).frame))

    def _on_figures(self, figures: dict[str, Any]) -> None:
        raise NotImplementedError

    def end(self) -> None:
        """Blocks stop in no set order, and a monitor scores its last blocks as it stops.

        A monitor that has lost its first user's stream even scores the others' to their end. Any
        other port of this block is served to its end too.
        """
        deadline = time.monotonic() + lifetime.GRACE
        feeders = {each for name in self._handlers for each in lifetime.feeders(self, name)}
        while self.failure is None:
            is_awaited = feeders & lifetime.running and time.monotonic() < deadline
            if not all(self.empty_p(port) for port, _ in self._handlers.values()):
                self._drain(*self._handlers)
                deadline = time.monotonic() + lifetime.GRACE
            elif is_awaited:
                time.sleep(0.005)
            else:
                return
