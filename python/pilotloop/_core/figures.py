"""The figures of merit of docs/maths.md. NaN stands for one that cannot be known."""

import math
from typing import NamedTuple

import numpy as np

from .checks import Array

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

    def figures(self) -> dict[str, float | None]:
        return {
            "predicted_snr_db": decibels(self.predicted_snr),
            "measured_snr_db": decibels(self.signal, self.distortion),
            "beam_snr_db": decibels(self.beam_snr),
            "perfect_snr_db": decibels(self.perfect_snr),
            "beam_gap_db": decibels(self.perfect_snr, self.beam_snr),
            "nmse_db": decibels(self.nmse),
            "ber": self.bit_errors / self.bits if self.bits > 0 else None,
        }


def decibels(power: float, reference: float = 1.0) -> float | None:
    if 0 < power < math.inf and 0 < reference < math.inf:
        return 10 * math.log10(power / reference)
    return None


def _energy(values: Array) -> float:
    return float(np.vdot(values, values).real)


def against_truth(
    channel: Array, weights: Array, estimate: Array, data_snr: float, any_phase: bool
) -> tuple[float, float, float]:
    """Beam SNR, perfect SNR and NMSE. With `any_phase` the NMSE forgives a common phase."""
    power = _energy(channel)
    if any_phase and (overlap := complex(np.vdot(estimate, channel))):
        estimate = estimate * (overlap / abs(overlap))
    nmse = _energy(channel - estimate) / power if power else math.nan
    return data_snr * abs(complex(weights.dot(channel))) ** 2, data_snr * power, nmse


def against_data(sent: Array, equalised: Array, gain: complex) -> tuple[float, float, int, int]:
    """Both sums of the measured SNR, then QPSK bit errors and bits.

    A receiver whose gain is 0 passes its samples on unequalised.
    """
    equalised = np.asarray(equalised, dtype=complex)
    errors = int(np.count_nonzero((sent.view(float) > 0) != (equalised.view(float) > 0)))
    if not gain:
        return 0.0, _energy(equalised), errors, 2 * len(sent)
    power = abs(gain) ** 2
    return power * _energy(sent), power * _energy(equalised - sent), errors, 2 * len(sent)


class Average:
    """Means of scores, each figure over the blocks in which it is known."""

    def __init__(self) -> None:
        self._sums = [0.0] * len(Score._fields)
        self._counts = [0] * len(Score._fields)

    def add(self, score: Score) -> None:
        for index, value in enumerate(score):
            if value == value:
                self._sums[index] += value
                self._counts[index] += 1

    def mean(self) -> Score:
        pairs = zip(self._sums, self._counts, strict=True)
        return Score(*(total / count if count else math.nan for total, count in pairs))
