"""When each block is due, in real time."""

import math
import time
from collections.abc import Callable

from .._config.settings import Settings

Clock = Callable[[], float]

_START_UP = 0.05  # seconds for the first designs
_LONGEST_NAP = 0.02
# After a stall, a burst of overdue blocks would outrun their designs, so those without one follow
# at nearly the usual pace. Far behind, or on a radio that drops what is overdue, haste comes first.
_GENTLE, _HASTY = 0.97, 0.6  # shares of the usual spacing
_FAR_BEHIND = 0.05  # seconds


class Pacer:
    def __init__(self, clock: Clock, settings: Settings) -> None:
        self._clock, self._duration = clock, settings.block_duration
        self._lead, self._batch = settings.lead, settings.batch
        self._patience = 0.0 if settings.timed_bursts else _FAR_BEHIND
        self._origin = clock() + _START_UP + self._lead * self._duration
        self._earliest = -math.inf

    def air_time(self, block: int) -> float:
        return self._origin + block * self._duration

    def is_due(self, block: int, designed: int, may_nap: bool) -> bool:
        """Whether the block should leave now, given the newest block that has its design.

        A nap is short, so ask again after False.
        """
        if block % self._batch:
            return True
        now, due = self._clock(), self.air_time(block - self._lead)
        overdue = now >= due
        share = _HASTY if now - due > self._patience else _GENTLE
        if designed < block + self._batch - 1:
            due = max(due, self._earliest)
        if now < due and may_nap:
            time.sleep(min(due - now, self._duration if overdue else _LONGEST_NAP, _LONGEST_NAP))
            now = self._clock()
        if now < due:
            return False
        self._earliest = max(due, now - self._duration) + share * self._batch * self._duration
        return True
