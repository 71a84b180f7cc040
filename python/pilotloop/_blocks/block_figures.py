"""The public `figures` message: one dictionary a block. docs/blocks.md describes it."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

from .._sim.figures import Reported, Score
from .messages import Malformed
from .speedups import NumberDictionary

_COUNTS = "lost_feedback", "rejected_feedback", "feedback_age", "late_feedback"
_KINDS: dict[str, type] = {
    **dict.fromkeys(("epoch", "block"), int),
    **dict.fromkeys((*Score().figures(), "normalised_innovation"), float),
    **dict.fromkeys(("late", "missed", *_COUNTS, "locked"), int),
    **dict.fromkeys(Reported().figures(), float),
}
BLOCK_FIGURES = tuple(_KINDS)[1:]


@cache
def _dictionary() -> NumberDictionary:
    return NumberDictionary(_KINDS)


def encode(epoch: int, values: Sequence[float | None]) -> Any:
    """`values` are those of BLOCK_FIGURES."""
    return _dictionary().write([epoch, *(math.nan if each is None else each for each in values)])


def decode(message: Any) -> dict[str, Any]:
    """The epoch and BLOCK_FIGURES, with None for what is unknown."""
    try:
        found = _dictionary().read(message)
        return {
            name: None if math.isnan(value := kind(found[name])) else value
            for name, kind in _KINDS.items()
        }
    except Exception as error:  # which kind PMT raises depends on its release
        raise Malformed("it is not a block's figures from link_monitor") from error
