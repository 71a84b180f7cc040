"""One seed gives each random part of a link a stream of its own."""

import enum
import math

import numpy as np

from .checks import Array


class Stream(enum.IntEnum):
    CHANNEL = 0
    NOISE = 1
    DESIGN = 2
    LOSS = 3
    DATA = 4
    PHASE = 5
    RUN = 6
    HOPPING = 7


def generator(seed: int, stream: Stream, index: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, index)))


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """CN(0, 1) draws. The values do not depend on how a sequence is split into calls."""
    return (rng.standard_normal((*shape, 2)) * math.sqrt(0.5)).view(complex)[..., 0]
