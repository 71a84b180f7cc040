"""What the Monte Carlo runs of one design come to."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._checks import Array
from .._config.link import Link
from .figures import Score

# A block's row is its Score, then Re <c d, y - c d> over the data d, which the receiver expects
# with the gain c and hears as y, and then the filter's normalised innovation.
COLUMNS = len(Score._fields) + 2
_LEARNING_BLOCKS = 300  # until then, a first guess may well be wrong
_ALARMING_RATIO = 2.0  # of what the model expects to what happens


class Outcome(NamedTuple):
    """One design's figures: by block, over all scored blocks, and that mean's 95% half-width."""

    curves: dict[str, list[float | None]]
    summary: dict[str, float | None]
    interval: dict[str, float | None]
    misfit: str | None  # the sign that the model does not fit, if there is one
    bits: int | None  # of feedback a block, if it is quantised


def _useful_snr(means: Score, bias: float) -> float:
    """Counts as signal only what follows the data, and so is 0 for a receiver that hears noise.

    The measured SNR is then 0 dB, since its distortion is the expected signal itself.
    """
    if not means.signal > 0 or means.signal + bias <= 0:
        return 0.0
    noise = max(means.distortion - bias**2 / means.signal, 1e-15 * means.distortion)
    return (means.signal + bias) ** 2 / means.signal / noise if noise > 0 else 0.0


def _figures(link: Link, row: Array) -> dict[str, float | None]:
    *score, bias, innovation = row.tolist()
    means, frame = Score(*score), link.frame
    data_share = frame.data_symbols / (frame.block_length * frame.subcarriers)
    return {
        **means.figures(),
        "rate": (1 - frame.pilots / frame.block_length) * math.log2(1 + means.predicted_snr),
        "achieved_rate": data_share * math.log2(1 + _useful_snr(means, bias)),
        "normalised_innovation": innovation,
    }


def _misfit(link: Link, by_block: Array, runs: int) -> str | None:
    """Few samples need a wider margin, or chance would raise the alarm."""
    first = _LEARNING_BLOCKS if link.loop.learn else 0
    scored = by_block[max(first, link.run.warmup) :]
    if not len(scored):
        return None
    reports = runs * min(len(by_block), 100) * (1 - link.channel.feedback_loss)
    innovation = scored[-1, -1]
    if innovation > _ALARMING_RATIO + 5 / math.sqrt(max(reports * link.frame.pilots, 1)):
        return f"the normalised innovation is {innovation:.1f}, where 1 is expected"
    # A forecast can be wrong although each next report is much as the filter expects.
    *score, bias, _ = scored.mean(axis=0).tolist()
    means = Score(*score)
    margin = _ALARMING_RATIO + 8 / math.sqrt(runs)
    delivered = means.beam_snr
    if link.frame.gain == "told" and means.signal > 0:  # such a receiver needs the phase too
        delivered *= min(1, max(0, 1 + bias / means.signal)) ** 2
    if means.predicted_snr > margin * max(delivered, 1):
        return "the link delivers far less than the predicted SNR"
    return None


def outcome(link: Link, by_block: Array, by_run: Array, bits: int | None) -> Outcome:
    """From the mean rows of each block, and of each run's scored blocks."""

    def columns(rows: Array) -> dict[str, list[float | None]]:
        table: dict[str, list[float | None]] = {name: [] for name in summary}
        for row in rows:
            for name, value in _figures(link, row).items():
                table[name].append(value)
        return table

    runs, summary = len(by_run), _figures(link, by_run.mean(axis=0))
    interval = dict.fromkeys(summary)
    if runs > 1:
        # The jackknife, since most figures are ratios of means.
        for name, without_each in columns((by_run.sum(axis=0) - by_run) / (runs - 1)).items():
            spread = np.std(np.array(without_each, dtype=float))
            width = float(special.stdtrit(runs - 1, 0.975) * spread * math.sqrt(runs - 1))
            interval[name] = width if math.isfinite(width) else None
    return Outcome(columns(by_block), summary, interval, _misfit(link, by_block, runs), bits)
