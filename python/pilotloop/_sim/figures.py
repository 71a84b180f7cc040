"""The figures of merit of docs/maths.md. NaN stands for one that cannot be known."""

import math
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

FORMAT_VERSION = 1


class Score(NamedTuple):
    """One block's figures as linear values, or their means over blocks or runs."""

    predicted_snr: float = math.nan
    beam_snr: float = math.nan
    perfect_snr: float = math.nan
    nmse: float = math.nan
    signal: float = math.nan
    distortion: float = math.nan
    bit_errors: float = math.nan
    bits: float = math.nan

    @staticmethod
    def ratios(means: Any) -> dict[str, tuple[Any, ...]]:
        """The power of each figure in dB, and any reference. `means` may hold arrays."""
        return {
            "predicted_snr_db": (means.predicted_snr,),
            "measured_snr_db": (means.signal, means.distortion),
            "beam_snr_db": (means.beam_snr,),
            "perfect_snr_db": (means.perfect_snr,),
            "beam_gap_db": (means.perfect_snr, means.beam_snr),
            "nmse_db": (means.nmse,),
        }

    def figures(self) -> dict[str, float | None]:
        return {
            **{name: decibels(*ratio) for name, ratio in self.ratios(self).items()},
            "ber": self.bit_errors / self.bits if self.bits > 0 else None,
        }


class Reported(NamedTuple):
    """What the receiver has measured and sent back, as linear values. It needs no true channel."""

    snr: float = math.nan
    array_gain: float = math.nan
    level: float = math.nan

    def figures(self) -> dict[str, float | None]:
        names = "reported_snr_db", "array_gain_db", "level_dbfs"
        return dict(zip(names, map(decibels, self), strict=True))


class Rates(NamedTuple):
    """One user's terms of sum_rate and perfect_sum_rate, in bit/s/Hz."""

    rate: float = math.nan
    perfect_rate: float = math.nan

    def figures(self) -> dict[str, float | None]:
        return {
            name: None if math.isnan(value) else value for name, value in self._asdict().items()
        }


def name_for_user(user: int, figure: str) -> str:
    """Where names are not nested, as in a requirement."""
    return f"user{user}.{figure}"


def decibels(power: float, reference: float = 1.0) -> float | None:
    if 0 < power < math.inf and 0 < reference < math.inf:
        return 10 * math.log10(power / reference)
    return None


Values = TypeVar("Values", Score, Reported, Rates)


class Average(Generic[Values]):
    """Means of scores, each figure over the blocks in which it is known."""

    def __init__(self, kind: type[Values]) -> None:
        self._kind: type[Values] = kind
        self._sums = [0.0] * len(kind._fields)
        self._counts = [0] * len(kind._fields)

    def add(self, score: Sequence[float]) -> None:
        """Takes one of its kind, or the fields of one."""
        for index, value in enumerate(score):
            if value == value:
                self._sums[index] += value
                self._counts[index] += 1

    def mean(self) -> Values:
        pairs = zip(self._sums, self._counts, strict=True)
        return self._kind(*(total / count if count else math.nan for total, count in pairs))
