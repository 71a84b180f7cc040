"""The monitor's sums: over a run, and since the last view."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._sim.figures import Average, Rates, Reported, Score

_SUMMED = "lost_feedback", "late_feedback", "rejected_feedback", "missed_frames"
_AVERAGED = "feedback_age", "normalised_innovation"


class Row(NamedTuple):
    """One user's block, as the native monitor scored it."""

    epoch: int
    block: int
    sent_at: float
    late: int
    behind_clock: int
    missed: int
    lost_feedback: int
    rejected_feedback: int
    feedback_age: int
    late_feedback: int
    locked: int
    innovation: float
    user: int
    rates: tuple[float, ...]
    reported: tuple[float, ...]
    score: tuple[float, ...]


class Totals:
    """One user's figures of a run so far."""

    def __init__(self, warmup: int, batch: int, with_rates: bool) -> None:
        self._rates = Average(Rates) if with_rates else None
        self._warmup, self._batch = warmup, batch
        self._average, self._reported = Average(Score), Average(Reported)
        self.blocks = self._scored = self._late = self._behind_clock = self._missed = 0
        self._ages = self._locked = 0
        self._newest: Row | None = None
        self._last_of_warmup: Row | None = None
        self._first_timed: Row | None = None
        self._rate: float | None = None

    def add(self, row: Row) -> None:
        self.blocks += 1
        self._newest = row
        if row.block < self._warmup:
            self._last_of_warmup = row
        else:
            self._average.add(row.score)
            self._reported.add(row.reported)
            if self._rates:
                self._rates.add(row.rates)
            self._locked += row.locked
            self._scored += 1
            self._ages += row.feedback_age
            self._late += row.late
            self._behind_clock += row.behind_clock
            self._missed += row.missed
        if row.block % self._batch == 0:  # the rest of a batch leaves with this one
            first = self._first_timed
            if first is None or first.epoch != row.epoch:
                self._first_timed = row
            elif row.sent_at > first.sent_at:
                self._rate = (row.block - first.block) / (row.sent_at - first.sent_at)

    def _since_warmup(self, count: str) -> int:
        before = getattr(self._last_of_warmup, count, 0)
        return max(0, int(getattr(self._newest, count, 0) - before))

    def summary(self) -> dict[str, Any]:
        return {
            "blocks": self.blocks,
            **self._average.mean().figures(),
            **self._reported.mean().figures(),
            "blocks_per_second": self._rate,
            "late_blocks": self._late,
            "behind_clock_blocks": self._behind_clock,
            "lost_feedback": self._since_warmup("lost_feedback"),
            "late_feedback": self._since_warmup("late_feedback"),
            "rejected_feedback": self._since_warmup("rejected_feedback"),
            "feedback_age": self._ages / self._scored if self._scored else None,
            "locked_blocks": self._locked,
            "missed_frames": self._missed,
            "scored_blocks": self._scored,
            "normalised_innovation": self._newest and self._newest.innovation,
            **(self._rates.mean().figures() if self._rates else {}),
        }

    @staticmethod
    def of_link(users: Sequence["Totals"]) -> dict[str, Any]:
        """With several users: means and counts over them all, the sum rates, and each one's own."""
        each = [user.summary() for user in users]
        if len(each) == 1:
            return each[0]
        scores, reported = Average(Score), Average(Reported)
        for user in users:
            scores.add(user._average.mean())
            reported.add(user._reported.mean())

        def total(name: str, count: int = 1) -> Any:
            values = [own[name] for own in each]
            return None if None in values else sum(values) / count

        return {
            **{name: value for name, value in each[0].items() if name not in Rates._fields},
            **scores.mean().figures(),
            **reported.mean().figures(),
            **{name: sum(own[name] for own in each) for name in _SUMMED},
            **{name: total(name, len(each)) for name in _AVERAGED},
            "locked_blocks": min(own["locked_blocks"] for own in each),
            "sum_rate": total("rate"),
            "perfect_sum_rate": total("perfect_rate"),
            "users": each,
        }


class Interval:
    """One user's blocks since the last view, whose newest block was `before`."""

    def __init__(self, before: Row | None = None) -> None:
        self._before = before
        self._score, self._reported = Average(Score), Average(Reported)
        self._rates = Average(Rates)
        self._blocks = self._locked = self._ages = 0

    def add(self, row: Row) -> None:
        self._score.add(row.score)
        self._reported.add(row.reported)
        self._rates.add(row.rates)
        self._blocks += 1
        self._locked += row.locked
        self._ages += row.feedback_age

    def means(self, newest: Row) -> Array:
        """In the order of messages.View."""
        score = self._score.mean()
        lost, late = (
            max(0, getattr(newest, count) - getattr(self._before, count, 0))
            for count in ("lost_feedback", "late_feedback")
        )
        snrs = score.perfect_snr, score.beam_snr, score.predicted_snr
        shares = (total / self._blocks for total in (self._locked, lost, late, self._ages))
        return np.nan_to_num([*snrs, *self._reported.mean(), *shares, *self._rates.mean()])
