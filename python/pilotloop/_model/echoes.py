"""A delay profile, and the taps of a model that suits it. Delays here are in samples."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._support import checks
from .._support.checks import Array
from .taps import delay_taps, responses

_MOST_ECHOES, _WIDEST_DB = 24, 100
_LEFT_OUT = 1e-3  # of an exponential profile's power


class Echoes(NamedTuple):
    """The paths' delays, and their mean powers, which add up to 1."""

    delays: Array
    powers: Array

    @classmethod
    def parse(cls, name: str, text: Any) -> "Echoes":
        """A first path at 0 dB, and after it each DELAY:DB of a list."""
        try:
            pairs = [part.split(":") for part in text.split(",")]
            numbers = [(float(delay), float(level)) for delay, level in pairs]
        except (ValueError, AttributeError):
            raise ValueError(
                f"{name} must be DELAY:DB for each echo, in samples and against the first path, "
                f"such as 3:-3,7.5:-10, not {checks.shown(text)}"
            ) from None
        checks.integer(f"the count of {name}", len(numbers), 1, _MOST_ECHOES)
        for delay, level in numbers:
            checks.positive(f"a delay of {name}", delay)
            checks.real(f"a level of {name}", level, -_WIDEST_DB, _WIDEST_DB)
        delays, levels = np.array([(0, 0), *numbers]).T
        return cls._merged(delays, 10 ** (levels / 10))

    @classmethod
    def exponential(cls, spread: float) -> "Echoes":
        """A path at each whole sample, with powers that fall so that the RMS spread is this."""
        ratio = (2 * spread / (1 + math.sqrt(1 + 4 * spread**2))) ** 2
        count = math.ceil(math.log(_LEFT_OUT) / math.log(ratio)) if ratio else 1
        return cls._merged(np.arange(float(count)), ratio ** np.arange(count))

    @classmethod
    def _merged(cls, delays: Array, powers: Array) -> "Echoes":
        distinct, places = np.unique(delays.ravel(), return_inverse=True)
        return cls(distinct, np.bincount(places, powers.ravel()) / powers.sum())

    def spread_by(self, other: "Echoes") -> "Echoes":
        """Each path becomes a cluster with the other's profile."""
        delays = np.add.outer(self.delays, other.delays)
        return self._merged(delays, np.outer(self.powers, other.powers))

    def among(self, powers: Array, spread: float) -> "Echoes":
        """A delay for each path of these powers, with each echo a cluster of this RMS spread.

        The paths divide the profile's power among them in turn. Each lies at the middle of its
        share, by the inverse of the cluster's exponential distribution, so a few come near it too.
        """
        shares = powers / powers.sum()
        middles, starts = np.cumsum(shares) - shares / 2, np.cumsum(self.powers) - self.powers
        clusters = np.searchsorted(starts[1:], middles)
        quantiles = (middles - starts[clusters]) / self.powers[clusters] * (1 - _LEFT_OUT)
        return Echoes(self.delays[clusters] - spread * np.log1p(-quantiles), shares)


class Band(NamedTuple):
    """The subcarriers of an emulated channel, and the delays that tell them apart."""

    subcarriers: int
    symbol_samples: int  # a symbol's length without its prefix
    echoes: Echoes | None  # one for each plane wave, if any. None if a trace or a model has them
    skews: Array | None  # each antenna's own delay

    def responses(self, delays: Array) -> Array:
        """(subcarriers, delays)"""
        return responses(delays / self.symbol_samples, self.subcarriers)

    def taps(self) -> tuple[Array, Array]:
        """F and the taps' powers."""
        assert self.echoes is not None
        echoes = self.echoes
        if self.skews is not None:
            skews = np.linspace(0, self.skews.max(), min(len(self.skews), 16))
            echoes = echoes.spread_by(Echoes(skews, np.ones(len(skews))))
        return delay_taps(echoes.delays / self.symbol_samples, echoes.powers, self.subcarriers)

    def tap_covariances(self, taps: Array, waves: Array) -> Array:
        """(taps, antennas, antennas), if each echo is its row of `waves` at a random phase."""
        assert self.echoes is not None
        skewed = self.responses(np.zeros(1) if self.skews is None else self.skews)
        echoes = self.responses(self.echoes.delays).T / self.subcarriers
        on_taps = (echoes * tap.conj() @ skewed * waves for tap in taps.T)
        return np.array([rows.T @ rows.conj() for rows in on_taps])
