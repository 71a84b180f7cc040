"""True channels. Only the emulator and the Monte Carlo runner may import this module."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import linalg

from .. import _native
from .._checks import Array
from .._config.parts import ChannelConfig, FrameConfig
from .._model.eigenspace import Eigenspace
from .._model.model import eigenspace_of, fading_of
from .._randomness import NormalSupply, Stream, complex_normal, generator

_JAKES_PATHS = 32


class Channel(Protocol):
    def at(self, block: int) -> Array:
        """h, (antennas,). A random channel takes one step a call, whatever the number."""

    def set_speed(self, config: ChannelConfig) -> None:
        """Fades from now on as fast as `config` says, if this channel has a speed."""


class GaussMarkov:
    """A stationary Gaussian autoregression; at order 1, the paper's channel."""

    def __init__(self, space: Eigenspace, fading: _native.Fading, rng: np.random.Generator) -> None:
        self._rank, self._drive, self._fading = space.rank, NormalSupply(rng), fading
        values, vectors = np.linalg.eigh(linalg.toeplitz(fading.correlations(fading.order).conj()))
        past = (
            vectors * np.sqrt(np.maximum(values, 0)) @ complex_normal(rng, fading.order, space.rank)
        )
        self._process = _native.GaussMarkov(space.basis, np.sqrt(space.variances), past)

    def at(self, block: int) -> Array:
        return self._process.step(self._fading, self._drive.take(self._rank))

    def set_speed(self, config: ChannelConfig) -> None:
        if self._fading.order == 1 and config.model is not None:
            self._fading = fading_of(config.model)


class Jakes:
    """Paths from all around a moving receiver: the correlation at lag k is J0(doppler k)."""

    def __init__(self, space: Eigenspace, doppler: float, rng: np.random.Generator) -> None:
        self._space = space
        shape = (space.rank, _JAKES_PATHS)
        self._cosines = np.cos(np.pi * (np.arange(_JAKES_PATHS) + rng.random(shape)) / _JAKES_PATHS)
        amplitudes = np.sqrt(space.variances / _JAKES_PATHS)
        self._paths = amplitudes[:, None] * np.exp(2j * np.pi * rng.random(shape))
        self._set_doppler(doppler)

    def _set_doppler(self, doppler: float) -> None:
        self._turns = np.exp(1j * doppler * self._cosines)

    def at(self, block: int) -> Array:
        self._paths *= self._turns
        return self._space.channel(self._paths.sum(axis=1))

    def set_speed(self, config: ChannelConfig) -> None:
        self._set_doppler(config.doppler)


class Replay:
    def __init__(self, trace: Array, scale: float) -> None:
        self._trace, self._scale = trace, scale

    def at(self, block: int) -> Array:
        return self._scale * np.asarray(self._trace[block], dtype=complex)

    def set_speed(self, config: ChannelConfig) -> None:
        """A trace keeps the speed that it was recorded at."""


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
        self._inner, self._rng, self._per_block = channel, rng, per_block
        self._offsets = np.exp(2j * np.pi * rng.random(antennas) * per_antenna)

    def at(self, block: int) -> Array:
        common = np.exp(2j * np.pi * self._rng.random()) if self._per_block else 1.0
        return self._inner.at(block) * self._offsets * common

    def set_speed(self, config: ChannelConfig) -> None:
        self._inner.set_speed(config)


def _fading_channel(config: ChannelConfig, rng: np.random.Generator) -> Channel:
    if config.model is None:
        assert config.trace is not None
        return Replay(config.trace, config.trace_scale)
    space = eigenspace_of(config.model)
    if config.fading == "jakes":
        return Jakes(space, config.doppler, rng)
    return GaussMarkov(space, fading_of(config.model), rng)


def make_channel(config: ChannelConfig, seed: int) -> Channel:
    channel = _fading_channel(config, generator(seed, Stream.CHANNEL))
    if not (config.antenna_phases or config.common_phase):
        return channel
    return Oscillators(
        channel,
        config.antennas,
        generator(seed, Stream.PHASE),
        per_antenna=config.antenna_phases,
        per_block=config.common_phase,
    )


def make_noise(frame: FrameConfig, seed: int) -> Callable[[int], Array | _native.GaussianNoise]:
    """Gives the noise for so many items, as propagate() takes it.

    At symbol level these are NumPy's draws, as in the Monte Carlo runs. A waveform needs more
    draws than NumPy can make in time.
    """
    rng = generator(seed, Stream.NOISE)
    if not frame.waveform:
        return NormalSupply(rng).take
    source = _native.GaussianNoise(int(rng.integers(2**63)), frame.sample_scale)
    return lambda count: source
