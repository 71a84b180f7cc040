"""What a design is given, and what it gives back."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .. import _native
from .. import _randomness as randomness
from .._checks import Array
from .._model.eigenspace import Eigenspace


class Outlook(NamedTuple):
    """All that the filter may tell the designer of `block`."""

    block: int
    tracker: _native.Tracker
    space: Eigenspace
    in_flight: list[tuple[int, Array]]
    data_snr: float
    memoryless: bool  # the model says that blocks are independent
    track_phase: bool


class Pilots(NamedTuple):
    wire: Array  # (pilots, antennas), as sent
    sounding: Array  # (pilots, rank): the paper's S^T, in units of the noise


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


@dataclass(frozen=True)
class Brief:
    """What stays the same from block to block."""

    count: int
    power: float  # the paper's rho Tt
    noise_variance: float = 1.0
    delay: int = 0
    seed: int = 1
    solver: str = "native"
    draws: int = 1
    seconds: float = math.inf  # for one native search
    offload: Callable[..., Any] = _call  # runs slow Python, perhaps in another process

    def rng(self, block: int) -> np.random.Generator:
        return randomness.generator(self.seed, randomness.Stream.DESIGN, block)

    def from_sounding(self, sounding: Array, space: Eigenspace) -> Pilots:
        return Pilots(space.to_wire(sounding, math.sqrt(self.noise_variance)), sounding)

    def from_wire(self, wire: Array, space: Eigenspace) -> Pilots:
        return Pilots(wire, space.from_wire(wire, 1 / math.sqrt(self.noise_variance)))

    def from_directions(self, directions: Array, powers: Array, space: Eigenspace) -> Pilots:
        """Spreads `powers` on the columns of `directions` over pilots of equal power."""
        sounding = np.zeros((self.count, space.rank), dtype=complex)
        sounding[: len(powers)] = (directions * np.sqrt(powers)).T
        return self.from_sounding(_native.equalise_power(sounding), space)

    def at_full_power(self, wire: Array) -> Array:
        """The same rows, with an equal share of the energy each."""
        share = math.sqrt(self.power * self.noise_variance / self.count)
        return wire * (share / np.linalg.norm(wire, axis=1, keepdims=True))


Design = Callable[[Outlook], Pilots]


def pilot_power(count: Any, pilot_snr_db: Any) -> float:
    count = checks.integer("pilots", count, 1, checks.MAX_PILOTS)
    return count * checks.power_ratio("pilot_snr_db", pilot_snr_db)
