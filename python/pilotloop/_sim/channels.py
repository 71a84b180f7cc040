"""True channels. Only the emulator and the Monte Carlo runner may import this module."""

import math
from collections import deque
from typing import Protocol

import numpy as np
from scipy import linalg

from .._checks import Array
from .._model.autoregression import Autoregression
from .._model.eigenspace import Eigenspace
from .._randomness import NormalSupply, complex_normal

_JAKES_PATHS = 32


class Channel(Protocol):
    def at(self, block: int) -> Array:
        """h, (antennas,). A random channel takes one step a call, whatever the number."""


class GaussMarkov:
    """A stationary Gaussian autoregression; at order 1, the paper's channel."""

    def __init__(self, space: Eigenspace, fading: Autoregression, rng: np.random.Generator) -> None:
        self._space, self._drive, self.fading = space, NormalSupply(rng), fading
        self._amplitudes = np.sqrt(space.variances)
        values, vectors = np.linalg.eigh(linalg.toeplitz(fading.correlations[:-1].conj()))
        past = (
            vectors * np.sqrt(np.maximum(values, 0)) @ complex_normal(rng, fading.order, space.rank)
        )
        self._past = deque(past, maxlen=fading.order)

    def at(self, block: int) -> Array:
        fading = self.fading
        now = math.sqrt(fading.innovation) * self._drive.take(self._space.rank)
        for coefficient, earlier in zip(fading.coefficients.tolist(), self._past, strict=True):
            now += coefficient * earlier
        self._past.appendleft(now)
        return self._space.channel(self._amplitudes * now)


class Jakes:
    """Paths from all around a moving receiver: the correlation at lag k is J0(doppler k)."""

    def __init__(self, space: Eigenspace, doppler: float, rng: np.random.Generator) -> None:
        self._space = space
        shape = (space.rank, _JAKES_PATHS)
        self._cosines = np.cos(np.pi * (np.arange(_JAKES_PATHS) + rng.random(shape)) / _JAKES_PATHS)
        amplitudes = np.sqrt(space.variances / _JAKES_PATHS)
        self._paths = amplitudes[:, None] * np.exp(2j * np.pi * rng.random(shape))
        self.set_doppler(doppler)

    def set_doppler(self, doppler: float) -> None:
        self._turns = np.exp(1j * doppler * self._cosines)

    def at(self, block: int) -> Array:
        self._paths *= self._turns
        return self._space.channel(self._paths.sum(axis=1))


class Replay:
    def __init__(self, trace: Array, scale: float) -> None:
        self._trace, self._scale = trace, scale

    def at(self, block: int) -> Array:
        return self._scale * np.asarray(self._trace[block], dtype=complex)


class Oscillators:
    """Adds a fixed unknown phase to each antenna, a new common one to each block, or both."""

    def __init__(
        self,
        channel: Channel,
        antennas: int,
        rng: np.random.Generator,
        *,
        per_antenna: bool,
        per_block: bool,
    ) -> None:
        self.inner, self._rng, self._per_block = channel, rng, per_block
        self._offsets = np.exp(2j * np.pi * rng.random(antennas) * per_antenna)

    def at(self, block: int) -> Array:
        common = np.exp(2j * np.pi * self._rng.random()) if self._per_block else 1.0
        return self.inner.at(block) * self._offsets * common
