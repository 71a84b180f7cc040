"""Warns of feedback or frames that stay late, but not of one stall."""

import math
from collections import deque
from collections.abc import Callable
from itertools import pairwise

from ..._config.parts import TimingConfig
from ..._support.checks import MAX_DELAY

_WINDOW = 48  # blocks that are judged together
_MOST_LATE = 1 / 4  # of a window
_OUTLIERS = 1 / 16  # of a window's reports, which an advised delay need not cover
_FEWEST_WINDOWS, _MOST_WINDOWS = 3, 64  # that a trend is read from
_JITTER = 4  # blocks by which a lateness may change without being a trend
_LASTING = 0.25  # seconds for which a lateness must last
_LASTING_IN_A_STREAM = 2.0  # what a stall leaves in the sink takes half a second to drain
_MUCH_SHED, _SHED_WITHIN = 100, 1.0  # blocks, and seconds
_REMEMBERED = 4096  # blocks, among which a repeated report is noticed


class _Trend:
    """Follows a lateness from window to window. After a stall it falls, and needs no cure."""

    def __init__(self, lasting: float) -> None:
        self._lasting, self._since = lasting, 0.0
        self._streak: deque[float] = deque(maxlen=_MOST_WINDOWS)
        self._good_windows, self._windows_to_recover = 0, 2
        self.is_reported = False

    def note_on_time(self) -> None:
        self._streak.clear()
        self._good_windows += 1
        if self.is_reported and self._good_windows >= self._windows_to_recover:
            self.is_reported = False
            # A link that is only just late must not fill the log.
            self._windows_to_recover = min(2 * self._windows_to_recover, 1024)

    def note_late(self, blocks: float, now: float) -> bool:
        """Returns whether it lasts."""
        streak, self._good_windows = self._streak, 0
        if not streak:
            self._since = now
        streak.append(blocks)
        if len(streak) < _FEWEST_WINDOWS or now - self._since < self._lasting:
            return False
        return blocks >= streak[-max(_FEWEST_WINDOWS, len(streak) // 2)] - _JITTER

    def keeps_rising(self) -> bool:
        newest = list(self._streak)[-_FEWEST_WINDOWS:]
        return all(later > earlier + _JITTER for earlier, later in pairwise(newest))


class LateBlocks:
    """Notices a transmitter that does not keep up with its clock.

    Attributes:
        behind: how many blocks have left behind the clock.
    """

    def __init__(self, timing: TimingConfig) -> None:
        self._duration, self._trend = timing.block_duration, _Trend(_LASTING)
        self.behind = 0
        self._window_start = 0, 0

    def note(self, sent: int, behind: int, air_time: float, clock: Callable[[], float]) -> bool:
        """Takes both counts so far, and the newest block's time. Returns whether to warn."""
        self.behind, (sent_before, behind_before) = behind, self._window_start
        if sent - sent_before < _WINDOW:
            return False
        self._window_start = sent, behind
        if behind - behind_before <= _MOST_LATE * (sent - sent_before):
            self._trend.note_on_time()
            return False
        now = clock()
        if not self._trend.note_late((now - air_time) / self._duration, now):
            return False
        is_news, self._trend.is_reported = not self._trend.is_reported, True
        return is_news


class ShedBlocks:
    """Notices a filter that keeps leaving work out.

    It does so for a while after a stall too, when a sink's full buffers hold the stream back.
    """

    def __init__(self, timing: TimingConfig) -> None:
        self._lasting = _LASTING_IN_A_STREAM if timing.continuous else 0.0
        self._since, self._count, self._spell_since = -math.inf, 0, -math.inf

    def note(self, blocks: int, now: float) -> bool:
        """Takes each rise of the count. Returns whether there is new cause to warn."""
        if now - self._since > _SHED_WITHIN:
            if self._count < _MUCH_SHED or now - self._since > 2 * _SHED_WITHIN:
                self._spell_since = now
            self._since, self._count = now, 0
        self._count += blocks
        is_much = self._count - blocks < _MUCH_SHED <= self._count
        return is_much and now - self._spell_since >= self._lasting


class LateFeedback:
    """Notices one user's feedback that keeps coming too late, and finds the delay that would do."""

    def __init__(self, timing: TimingConfig, blocks: LateBlocks) -> None:
        self._timing, self._blocks = timing, blocks
        self._head_start = int(timing.realtime)  # only lock-step holds a block for its report
        self._trend = _Trend(_LASTING_IN_A_STREAM if timing.continuous else _LASTING)
        self._seen = [-1] * _REMEMBERED
        self._needs: list[int] = []
        self._window_start = 0, 0
        self._advised = 0.0  # the delay, which is infinite if none would do

    def note(self, block: int, newest_sent: int) -> str | None:
        """Takes each report as it comes. Returns a warning when there is cause for one."""
        if not 0 <= block <= newest_sent or self._seen[block % _REMEMBERED] >= block:
            return None  # a repeat says nothing about the first copy
        self._seen[block % _REMEMBERED] = block
        self._needs.append(newest_sent - block + self._head_start)
        sent_before, behind_before = self._window_start
        if min(len(self._needs), newest_sent - sent_before) < _WINDOW:
            return None  # a backlog that comes all at once fills only one window
        needs, self._needs = sorted(self._needs, reverse=True), []
        self._window_start = newest_sent, self._blocks.behind
        if self._blocks.behind - behind_before > (newest_sent - sent_before) / 2:
            return None  # overdue blocks outrun their feedback, however quick its path
        return self._judge(needs, newest_sent * self._timing.block_duration)

    def _judge(self, needs: list[int], now: float) -> str | None:
        trend = self._trend
        usual, needed = (needs[int(share * len(needs))] for share in (_MOST_LATE, _OUTLIERS))
        if usual <= self._timing.delay:
            trend.note_on_time()
            return None
        if not trend.note_late(usual, now):
            return None
        is_rising = trend.keeps_rising()
        if trend.is_reported and (
            is_rising if self._advised == math.inf else usual <= self._advised
        ):
            return None
        trend.is_reported = True
        # The margin is for the filter's work, and larger groups.
        self._advised = math.inf if is_rising else needed + max(2, needed // 4)
        return (
            f"keeps getting feedback too late: it takes about {needed} blocks to come, and the "
            f"delay is {self._timing.delay}. {self._remedy(needed)}"
        )

    def _remedy(self, needed: int) -> str:
        if self._advised == math.inf:
            return (
                "It comes ever later, so no delay would do: the receiver or the return path does "
                "not keep up. Lower the rate"
            )
        remedy = (
            f"delay={min(self._advised, MAX_DELAY)} would do"
            if needed <= MAX_DELAY
            else f"That needs delay={self._advised}, which passes the limit of {MAX_DELAY}: "
            "shorten the return path, or use longer blocks"
        )
        if self._timing.continuous:
            remedy += (
                ". If a radio plays this stream, its buffers or the receiver's may be deeper than "
                "the delay covers: shorten them in the stream arguments"
            )
        return remedy
