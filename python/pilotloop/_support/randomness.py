"""One seed gives each random part of a link a stream of its own."""

import enum
import math

import numpy as np

from .checks import Array

_DRAWS_AT_ONCE = 1024


class Stream(enum.IntEnum):
    CHANNEL = 0
    NOISE = 1
    DESIGN = 2
    LOSS = 3
    DATA = 4
    PHASE = 5
    RUN = 6
    HOPPING = 7
    PATHS = 8
    FRONT_END = 13
    SKEW = 14
    LEAKAGE = 15
    INTERFERENCE = 16


def generator(seed: int, stream: Stream, index: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, index)))


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """CN(0, 1) draws. The values do not depend on how a sequence is split into calls."""
    return (rng.standard_normal((*shape, 2)) * math.sqrt(0.5)).view(complex)[..., 0]


class NormalSupply:
    """The same draws as complex_normal(), made ahead, since a call costs more than a few draws."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._ready = rng, np.zeros(0, dtype=complex)

    def take(self, count: int) -> Array:
        if len(self._ready) < count:
            fresh = complex_normal(self._rng, max(count, _DRAWS_AT_ONCE))
            self._ready = np.concatenate([self._ready, fresh])
        taken, self._ready = self._ready[:count], self._ready[count:]
        return taken
