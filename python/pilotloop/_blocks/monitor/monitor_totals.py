"""The monitor's sums over a run."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..._sim.figures import Average, Rates, Reported, Score

_OF_FEEDBACK = "lost_feedback", "late_feedback", "rejected_feedback"
_SUMMED = *_OF_FEEDBACK, "missed_frames"
_AVERAGED = "feedback_age", "normalised_innovation"
_LONGEST_WITHHELD = 100  # blocks in a row without a prediction, after which the run has none
_FIRST_AVERAGE = 32  # frames; the fewest that a receiver goes on averaging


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
    streams: int  # 0 if it was not served
    traffic: tuple[int, ...]  # as Traffic in frame_report.h
    rates: tuple[float, ...]
    reported: tuple[float, ...]
    score: tuple[float, ...]

    @property
    def is_passed_over(self) -> bool:
        """As in ScoredBlock. A receiver that has long had no beam reports only its level."""
        return not self.streams and (bool(self.locked) or not math.isnan(self.reported[2]))


def rise(count: str, before: Row | None, after: Row | None) -> int:
    """Of one of the counts that run through an epoch."""
    return max(0, getattr(after, count, 0) - getattr(before, count, 0))


class _ReportedSums:
    """The receiver's figures over many blocks.

    The SNR is a ratio of sums, as the measured one is, since a mean of ratios would hide the worst
    blocks. A block in an outage counts with no signal and no gain, or it would not show at all.
    """

    def __init__(self) -> None:
        self._average = Average(Reported)
        self._signal = self._distortion = 0.0
        self.locked = self.unlocked = 0

    def add(self, reported: Sequence[float], locked_for: int) -> None:
        """`locked_for` counts the blocks of the present lock."""
        self._average.add(reported)
        self.locked += locked_for > 0
        self.unlocked += locked_for == 0
        snr, _, level = reported
        if snr == snr:
            # A lock's first averages hold few frames, which would otherwise count many times.
            weight = min(locked_for, _FIRST_AVERAGE) if level == level else 1
            distortion = level / (1 + snr) if level == level else 1
            self._signal += weight * distortion * snr
            self._distortion += weight * distortion

    def mean(self) -> Reported:
        share = self.locked / max(self.locked + self.unlocked, 1)
        _, gain, level = self._average.mean()
        snr = self._signal / self._distortion if self._distortion else math.nan
        return Reported(share * snr, share * gain, level)

    @staticmethod
    def mean_of(users: Sequence["_ReportedSums"]) -> Reported:
        """A user that never had the lock counts as in an outage."""
        pooled, most = _ReportedSums(), max(user.locked + user.unlocked for user in users)
        for user in users:
            pooled._average.add(user._average.mean())
            pooled._signal += user._signal
            pooled._distortion += user._distortion
            pooled.locked += user.locked
            pooled.unlocked += most - user.locked
        return pooled.mean()


class Totals:
    """One user's figures of a run so far."""

    def __init__(self, warmup: int, batch: int, with_rates: bool) -> None:
        self._rates = Average(Rates) if with_rates else None
        self._warmup, self._batch = warmup, batch
        self._average, self._reported = Average(Score), _ReportedSums()
        self.blocks = self._scored = self._late = self._behind_clock = self._missed = 0
        self._ages = self._locked_for = self._withheld = self._withheld_in_a_row = 0
        self._streams = self._judged = 0
        self._has_locked = self._has_uncounted_bits = False
        self._newest: Row | None = None
        self._last_of_warmup: Row | None = None
        self._first_timed: Row | None = None
        self._rate: float | None = None

    def add(self, row: Row) -> None:
        self.blocks += 1
        self._newest = row
        self._locked_for = self._locked_for + 1 if row.locked else 0
        self._has_locked = self._has_locked or bool(row.locked)
        if row.block < self._warmup:
            self._last_of_warmup = row
        else:
            self._add_scores(row)
            if self._rates:
                self._rates.add(row.rates)
            self._scored += 1
            self._streams += row.streams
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

    def _add_scores(self, row: Row) -> None:
        score = Score._make(row.score)
        if row.is_passed_over:
            if row.locked:
                self._reported.add(row.reported, self._locked_for)
            return
        if row.locked:
            is_withheld = math.isnan(score.predicted_snr)  # as PredictionCheck has judged
            self._judged += 1
            self._withheld += is_withheld
            self._withheld_in_a_row = self._withheld_in_a_row + 1 if is_withheld else 0
        elif self._has_locked:
            score = score._replace(predicted_snr=0.0)
        if math.isnan(score.bits) and not math.isnan(score.signal):
            self._has_uncounted_bits = True
        self._average.add(score)
        if self._has_locked:  # a receiver may be started later than its transmitter
            self._reported.add(row.reported, self._locked_for)

    @property
    def locked(self) -> int:
        """In the newest block."""
        return self._newest.locked if self._newest else 0

    def _score(self) -> Score:
        """Without the means of a few blocks, which would pass for those of the run."""
        score = self._average.mean()
        if 2 * self._withheld > self._judged or self._withheld_in_a_row >= _LONGEST_WITHHELD:
            score = score._replace(predicted_snr=math.nan)
        return score._replace(bits=math.nan) if self._has_uncounted_bits else score

    def summary(self) -> dict[str, Any]:
        innovation = self._newest.innovation if self._newest else math.nan
        return {
            "blocks": self.blocks,
            **self._score().figures(),
            **self._reported.mean().figures(),
            "blocks_per_second": self._rate,
            "late_blocks": self._late,
            "behind_clock_blocks": self._behind_clock,
            **{name: rise(name, self._last_of_warmup, self._newest) for name in _OF_FEEDBACK},
            "feedback_age": self._ages / self._scored if self._scored else None,
            "locked_blocks": self._reported.locked,
            "missed_frames": self._missed,
            "scored_blocks": self._scored,
            "normalised_innovation": None if math.isnan(innovation) else innovation,
            **self._rate_figures(),
        }

    def _rate_figures(self) -> dict[str, float | None]:
        if self._rates is None:
            return {}
        streams = self._streams / self._scored if self._scored else None
        return {**self._rates.mean().figures(), "streams": streams}

    @staticmethod
    def of_link(users: Sequence["Totals"]) -> dict[str, Any]:
        """With several users: means and counts over them all, the sum rates, and each one's own."""
        each = [user.summary() for user in users]
        if len(each) == 1:
            return each[0]
        scores = Average(Score)
        for user in users:
            scores.add(user._score())
        figures = scores.mean().figures()
        asked = (own for own in each if own["streams"])  # not the idle
        if any(own["predicted_snr_db"] is None for own in asked):
            figures["predicted_snr_db"] = None
        if any(user._has_uncounted_bits for user in users):
            figures["ber"] = None

        def total(name: str, count: int = 1) -> Any:
            values = [own[name] for own in each]
            return None if None in values else sum(values) / count

        return {
            **{name: value for name, value in each[0].items() if name not in Rates._fields},
            **figures,
            **_ReportedSums.mean_of([user._reported for user in users]).figures(),
            **{name: sum(own[name] for own in each) for name in _SUMMED},
            **{name: total(name, len(each)) for name in _AVERAGED},
            "locked_blocks": min(own["locked_blocks"] for own in each),
            "streams": total("streams"),
            "sum_rate": total("rate"),
            "perfect_sum_rate": total("perfect_rate"),
            "users": each,
        }
