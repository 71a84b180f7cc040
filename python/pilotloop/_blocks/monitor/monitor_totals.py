"""The figures of a run, from the monitor's sums."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..._sim.figures import Average, Rates, Reported, Score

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
    streams: int  # 0 if it was not served
    traffic: tuple[int, ...]  # as Traffic in frame_report.h
    rates: tuple[float, ...]
    reported: tuple[float, ...]
    score: tuple[float, ...]


def rise(count: str, before: Row | None, after: Row | None) -> int:
    """Of one of the counts that run through an epoch."""
    return max(0, getattr(after, count, 0) - getattr(before, count, 0))


class Totals(NamedTuple):
    """One user's sums of a run so far, as sim/run_totals.h keeps them."""

    blocks: int
    scored: int
    late: int
    behind_clock: int
    shed: int
    missed: int
    lost_feedback: int
    late_feedback: int
    rejected_feedback: int
    streams: int
    feedback_ages: int
    locked: int
    unlocked: int
    score: list[float]  # these three are means
    rates: list[float]
    reported: list[float]
    reported_signal: float
    reported_distortion: float
    has_uncounted_bits: bool
    blocks_per_second: float | None
    is_locked: bool  # these two are of the newest block
    innovation: float


def _reported(users: Sequence[Totals]) -> Reported:
    """A block in an outage counts with no signal and no gain, or it would not show at all.

    A user that never had the lock counts as in an outage.
    """
    means = Average(Reported)
    for user in users:
        means.add(user.reported)
    _, gain, level = means.mean()
    most = max(user.locked + user.unlocked for user in users)
    share = sum(user.locked for user in users) / max(most * len(users), 1)
    distortion = sum(user.reported_distortion for user in users)
    snr = sum(user.reported_signal for user in users) / distortion if distortion else math.nan
    return Reported(share * snr, share * gain, level)


def _of_user(own: Totals, with_rates: bool) -> dict[str, Any]:
    figures = {
        "blocks": own.blocks,
        **Score(*own.score).figures(),
        **_reported([own]).figures(),
        "blocks_per_second": own.blocks_per_second,
        "late_blocks": own.late,
        "behind_clock_blocks": own.behind_clock,
        "shed_blocks": own.shed,
        "lost_feedback": own.lost_feedback,
        "late_feedback": own.late_feedback,
        "rejected_feedback": own.rejected_feedback,
        "feedback_age": own.feedback_ages / own.scored if own.scored else None,
        "locked_blocks": own.locked,
        "missed_frames": own.missed,
        "scored_blocks": own.scored,
        "normalised_innovation": own.innovation if own.is_locked else None,
    }
    if with_rates:
        figures |= Rates(*own.rates).figures()
        figures["streams"] = own.streams / own.scored if own.scored else None
    return figures


def summary_of(users: Sequence[Totals], with_rates: bool) -> dict[str, Any]:
    """With several users: means and counts over them all, the sum rates, and each one's own."""
    each = [_of_user(user, with_rates) for user in users]
    if len(each) == 1:
        return each[0]
    scores = Average(Score)
    for user in users:
        scores.add(user.score)
    figures = scores.mean().figures()
    asked = (own for own in each if own["streams"])  # not the idle
    if any(own["predicted_snr_db"] is None for own in asked):
        figures["predicted_snr_db"] = None
    if any(user.has_uncounted_bits for user in users):
        figures["ber"] = None

    def total(name: str, count: int = 1) -> Any:
        values = [own[name] for own in each]
        return None if None in values else sum(values) / count

    return {
        **{name: value for name, value in each[0].items() if name not in Rates._fields},
        **figures,
        **_reported(users).figures(),
        **{name: sum(own[name] for own in each) for name in _SUMMED},
        **{name: total(name, len(each)) for name in _AVERAGED},
        "locked_blocks": min(own["locked_blocks"] for own in each),
        "streams": total("streams"),
        "sum_rate": total("rate"),
        "perfect_sum_rate": total("perfect_rate"),
        "users": each,
    }
