"""What the Monte Carlo runs of one design come to. NaN stands for what cannot be known."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._link.link import Link
from .._sim.figures import Score, name_for_user
from .._support.checks import Array
from .intervals import Estimate, known_mean, without_each_piece, without_each_run

Figures = dict[str, Array]

_LEARNING_BLOCKS = 300  # until then, a first guess may well be wrong
_ALARMING_RATIO = 2.0  # of what the model expects to what happens
MOST_SAMPLES = 20_000  # single blocks that are kept, of all the runs together
_MOST_SAMPLED_RUNS = 2500
# The figures that add up over the users, each with the name of one user's term.
SUMS = {
    "rate": "predicted_rate",
    "achieved_rate": "achieved_rate",
    "sum_rate": "rate",
    "perfect_sum_rate": "perfect_rate",
}
_SHARES = "ber", "outage"


class Row(NamedTuple):
    """One user's linear values in a block, or their means. In an array they are the last axis."""

    predicted_snr: Array
    beam_snr: Array
    perfect_snr: Array
    nmse: Array
    signal: Array
    distortion: Array
    bit_errors: Array
    bits: Array
    bias: Array  # Re <c d, y - c d> over the data d, expected with gain c and received as y
    rate: Array
    perfect_rate: Array
    innovation: Array

    @classmethod
    def of(cls, rows: Array) -> "Row":
        return cls(*np.moveaxis(rows, -1, 0)[:COLUMNS])


COLUMNS = len(Row._fields)


class Extras(NamedTuple):
    """The figures that a study has only if it needs them."""

    sum_rate: bool
    outage_snr: float | None  # a block under this beam SNR is an outage


class Outcome(NamedTuple):
    summary: dict[str, Estimate]  # over all the scored blocks
    users: dict[str, Estimate]  # the same, with an axis of users
    per_run: Figures
    curves: Figures  # by block
    user_curves: Figures  # (blocks, users)
    curve_intervals: Figures  # known at the sampled blocks
    samples: Figures  # (runs, blocks), and for beam_snr_db (runs, blocks, users)
    misfit: str | None  # the sign that the model does not fit, if there is one


def _decibels(power: Array, reference: Array | float = 1.0) -> Array:
    decibels = 10 * np.log10(power / reference)
    return np.where(np.isfinite(decibels), decibels, math.nan)


def _useful_snr(means: Row) -> Array:
    """Counts as signal only what follows the data, and so is 0 for a receiver that gets only noise.

    The measured SNR is then 0 dB, since its distortion is the expected signal itself.
    """
    signal, distortion, bias = means.signal, means.distortion, means.bias
    noise = np.maximum(distortion - bias**2 / signal, 1e-15 * distortion)
    useful = (signal > 0) & (signal + bias > 0) & (noise > 0)
    return np.where(useful, (signal + bias) ** 2 / signal / noise, 0.0)


def _of_each_user(link: Link, extras: Extras, rows: Array) -> Figures:
    means, frame = Row.of(rows), link.frame
    after_pilots = frame.streams * (1 - frame.pilots / frame.block_length)
    data_share = frame.streams * frame.data_symbols / (frame.block_length * frame.subcarriers)
    figures = {
        **{name: _decibels(*ratio) for name, ratio in Score.ratios(means).items()},
        "ber": means.bit_errors / means.bits,
        SUMS["rate"]: after_pilots * np.log2(1 + means.predicted_snr),
        "achieved_rate": data_share * np.log2(1 + _useful_snr(means)),
        "normalised_innovation": means.innovation.copy(),
    }
    if extras.sum_rate:
        figures[SUMS["sum_rate"]] = means.rate.copy()
        figures[SUMS["perfect_sum_rate"]] = means.perfect_rate.copy()
    if extras.outage_snr is not None:
        figures["outage"] = rows[..., COLUMNS].copy()
    return figures


def _of_all_users(link: Link, extras: Extras, rows: Array) -> Figures:
    """The rates add up. Every other figure is that of the users' mean linear values."""
    each = _of_each_user(link, extras, rows)
    pooled = _of_each_user(link, extras, rows.mean(axis=-2))
    totals = {term: total for total, term in SUMS.items()}
    return {
        totals.get(name, name): each[name].sum(axis=-1) if name in totals else values
        for name, values in pooled.items()
    }


def figure_names(link: Link, extras: Extras) -> tuple[list[str], list[str]]:
    """Those of all the users together, and those of each."""
    rows = np.full((1, COLUMNS + 1), math.nan)
    return [*_of_all_users(link, extras, rows)], [*_of_each_user(link, extras, rows)]


def trusted(figures: Figures, model_misfits: Array) -> Figures:
    """A study's figures, with NaN for what a model that does not fit has predicted."""
    rate = SUMS["rate"] if SUMS["rate"] in figures else "rate"  # a user's `rate` is no prediction
    predictions = {name: figures[name].copy() for name in ("predicted_snr_db", rate)}
    for values in predictions.values():
        values[model_misfits] = math.nan
    return figures | predictions


def named_figures(pooled: Figures, by_user: Figures) -> Figures:
    """In one dictionary. Those of each of several users have names such as user1.rate."""
    if (users := by_user["ber"].shape[-1]) == 1:
        return pooled
    each = itertools.product(by_user, range(users))
    return pooled | {name_for_user(user, name): by_user[name][..., user] for name, user in each}


class Tally:
    """Takes each run's rows, (blocks, users, COLUMNS), in the order of the runs."""

    def __init__(self, link: Link, runs: int, extras: Extras) -> None:
        self._link, self._extras, self._runs = link, extras, 0
        self._of_all_users = partial(_of_all_users, link, extras)
        self._of_each_user = partial(_of_each_user, link, extras)
        blocks, warmup = link.run.blocks or 0, link.run.warmup
        sampled_runs = min(runs, _MOST_SAMPLED_RUNS)
        count = min(blocks - warmup, MOST_SAMPLES // sampled_runs)
        self._sampled = np.linspace(warmup, blocks - 1, count).round().astype(int)
        row = link.frame.users, COLUMNS + 1  # the last is 1 in an outage
        self._total, self._by_run = np.zeros((blocks, *row)), np.empty((runs, *row))
        self._samples = np.empty((sampled_runs, count, *row))

    def add(self, rows: Array) -> None:
        rows = np.dstack([rows, Row.of(rows).beam_snr < (self._extras.outage_snr or 0)])
        self._total += rows
        self._by_run[self._runs] = known_mean(rows[self._link.run.warmup :])
        if self._runs < len(self._samples):
            self._samples[self._runs] = rows[self._sampled]
        self._runs += 1

    def outcome(self, channel_correlation: float) -> Outcome:
        by_block = self._total / self._runs
        pieces = None
        if self._link.channel.trace is not None:
            pieces = without_each_piece(by_block[self._link.run.warmup :])
        over_all = self._by_run, pieces, channel_correlation
        with np.errstate(all="ignore"):
            (shortfall,) = _estimates(partial(_shortfall, self._link), *over_all).values()
            # A block without signal is -inf, and so still counts in a distribution.
            samples = {"beam_snr_db": 10 * np.log10(Row.of(self._samples).beam_snr)}
            if self._extras.sum_rate:
                samples["sum_rate"] = Row.of(self._samples).rate.sum(axis=-1)
            return Outcome(
                _estimates(self._of_all_users, *over_all),
                _estimates(self._of_each_user, *over_all),
                self._of_all_users(self._by_run),
                self._of_all_users(by_block),
                self._of_each_user(by_block),
                self._curve_intervals(),
                samples,
                _misfit(self._link, by_block[-1], shortfall, self._runs),
            )

    def _curve_intervals(self) -> Figures:
        intervals, narrowing = {}, math.sqrt(len(self._samples) / self._runs)
        for name, estimate in _estimates(self._of_all_users, self._samples).items():
            intervals[name] = np.full(len(self._total), math.nan)
            intervals[name][self._sampled] = narrowing * estimate.interval()
        return intervals


def _estimates(
    figures: Callable[[Array], Figures],
    by_run: Array,
    without_piece: Array | None = None,
    channel_correlation: float = 0.0,
) -> dict[str, Estimate]:
    runs, pieces = (
        {} if rows is None else figures(rows) for rows in (without_each_run(by_run), without_piece)
    )
    return {
        name: Estimate(
            value, runs.get(name), pieces.get(name), channel_correlation, name in _SHARES
        )
        for name, value in figures(by_run.mean(axis=0)).items()
    }


def _shortfall(link: Link, rows: Array) -> Figures:
    """By how many dB each user's link delivers less than the predicted SNR."""
    means = Row.of(rows)
    delivered = means.beam_snr
    if link.frame.gain == "told":  # such a receiver needs the phase too
        in_phase = np.where(means.signal > 0, 1 + means.bias / means.signal, 1)
        delivered = delivered * np.clip(in_phase, 0, 1) ** 2
    return {"shortfall_db": _decibels(means.predicted_snr, np.maximum(delivered, 1))}


def _misfit(link: Link, last_block: Array, shortfall: Estimate, runs: int) -> str | None:
    """Few samples need a wider margin, or chance would raise the alarm."""
    blocks = link.run.blocks or 0
    reports = runs * min(blocks, 100) * (1 - link.channel.feedback_loss)
    most_innovation = _ALARMING_RATIO + 5 / math.sqrt(max(reports * link.frame.pilots, 1))
    is_settled = not link.loop.learn or blocks > _LEARNING_BLOCKS
    # A forecast can be wrong although each next report is much as the filter expects.
    most_shortfall = np.fmin(
        _decibels(np.array(_ALARMING_RATIO)) + shortfall.interval(),
        _decibels(np.array(_ALARMING_RATIO + 8 / math.sqrt(runs))),
    )
    for user, innovation in enumerate(Row.of(last_block).innovation):
        whose = f"for user {user}, " if link.frame.users > 1 else ""
        if is_settled and innovation > most_innovation:
            return f"{whose}the normalised innovation is {innovation:.1f}, where 1 is expected"
        if shortfall.value[user] > most_shortfall[user]:
            return f"{whose}the link delivers far less than the predicted SNR"
    return None
