"""Notices feedback that keeps coming too late, and finds the delay that would do."""

from .._checks import MAX_DELAY
from .._config.parts import TimingConfig

_WINDOW = 64  # reports. Two in a row must be bad, since one stall of a computer proves nothing
_MOST_LATE = _WINDOW // 4
_OUTLIERS = _WINDOW // 16
_REMEMBERED = 4096  # blocks


class LateFeedback:
    def __init__(self, timing: TimingConfig) -> None:
        self._delay = timing.delay
        self._head_start = int(timing.realtime)  # only lock-step holds a block for its report
        self._continuous = timing.continuous
        self._seen = [-1] * _REMEMBERED
        self._needs: list[int] = []
        self._needed_before = 0

    def note(self, block: int, newest_sent: int) -> str | None:
        """Takes each report as it comes. Returns a warning when there is cause for one."""
        if not 0 <= block <= newest_sent or self._seen[block % _REMEMBERED] >= block:
            return None  # a repeat says nothing about the first copy
        self._seen[block % _REMEMBERED] = block
        self._needs.append(newest_sent - block + self._head_start)
        if len(self._needs) < _WINDOW:
            return None
        needs, self._needs = sorted(self._needs, reverse=True), []
        needed = needs[_OUTLIERS] if needs[_MOST_LATE] > self._delay else 0
        lasting, self._needed_before = min(needed, self._needed_before), needed
        return self._advice(lasting) if lasting else None

    def _advice(self, needed: int) -> str:
        with_margin = needed + max(2, needed // 4)  # for the filter's work, and larger groups
        remedy = (
            f"delay={min(with_margin, MAX_DELAY)} would do"
            if needed <= MAX_DELAY
            else f"That needs delay={with_margin}, which passes the limit of {MAX_DELAY}: "
            "shorten the return path, or use longer blocks"
        )
        if self._continuous:
            remedy += (
                ". If a radio plays this stream, its buffers or the receiver's may be deeper than "
                "the delay covers: shorten them in the stream arguments"
            )
        return (
            f"keeps getting feedback too late: it takes about {needed} blocks to come, and the "
            f"delay is {self._delay}. {remedy}"
        )
