"""When each block is due, in real time."""

import math
import time
from collections.abc import Callable

Clock = Callable[[], float]

_START_UP = 0.05  # seconds for the first designs
_LONGEST_NAP = 0.02
# After a stall, blocks follow at this share of their duration. A burst would outrun the feedback.
_CATCH_UP = 0.7


class Pacer:
    def __init__(self, clock: Clock, block_duration: float, lead: int, batch: int) -> None:
        self._batch = batch
        self._clock, self._duration, self._lead = clock, block_duration, lead
        self._origin = clock() + _START_UP + lead * block_duration
        self._earliest = -math.inf

    def air_time(self, block: int) -> float:
        return self._origin + block * self._duration

    def is_due(self, block: int, may_nap: bool) -> bool:
        """Whether the block should leave now. A nap is short, so ask again after False."""
        if block % self._batch:
            return True
        due = max(self.air_time(block - self._lead), self._earliest)
        now = self._clock()
        if now < due and may_nap:
            time.sleep(min(due - now, _LONGEST_NAP))
            now = self._clock()
        if now < due:
            return False
        self._earliest = max(due, now - self._duration) + _CATCH_UP * self._batch * self._duration
        return True
