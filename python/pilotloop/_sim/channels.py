"""True channels. Only the emulator and the Monte Carlo runner may import this module."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .. import _native
from .._config.parts import ChannelConfig, FrameConfig
from .._model.eigenspace import SMALL_ARRAY, Eigenspace
from .._model.model import eigenspace_of, fading_of
from .._model.paths import Paths
from .._support.checks import MAX_RECEIVE_ANTENNAS, Array, semidefinite
from .._support.randomness import NormalSupply, Stream, complex_normal, generator
from .front_end import antenna_gains

_JAKES_PATHS = 32
_STRAIGHT_BLOCKS = 32  # over which a drifting path's phases change at a steady rate
_FEW_DIRECTIONS = 128  # a product with more is too slow for every block of a large array
_SAME_VARIANCE = 1e-4  # of the mean gain: above what single precision does to a covariance
_BLOCKS_A_PRODUCT = 8


class Directions(NamedTuple):
    """Like an Eigenspace, but its basis may be the antennas themselves."""

    variances: Array  # with a row for each, if several echoes share the basis
    basis: _native.Basis


class GaussMarkov:
    """A stationary Gaussian autoregression; at order 1, the paper's channel."""

    def __init__(
        self, space: Eigenspace | Directions, fading: _native.Fading, rng: np.random.Generator
    ) -> None:
        self._rank, self._drive, self._fading = space.variances.size, NormalSupply(rng), fading
        self._shape = (*space.variances.shape[:-1], -1)
        values, vectors = np.linalg.eigh(linalg.toeplitz(fading.correlations(fading.order).conj()))
        past = (
            vectors * np.sqrt(np.maximum(values, 0)) @ complex_normal(rng, fading.order, self._rank)
        )
        self._process = _native.GaussMarkov(space.basis, np.sqrt(space.variances), past)

    def at(self, block: int) -> Array:
        return self._process.step(self._fading, self._drive.take(self._rank)).reshape(self._shape)

    def set_speed(self, config: ChannelConfig) -> None:
        if self._fading.order == 1 and config.model is not None:
            self._fading = fading_of(config.model)


class Jakes:
    """Clarke's model as a sum of sinusoids (Jakes, Microwave Mobile Communications, 1974).

    Paths come from all around a moving receiver, so the correlation at lag k is J0(doppler k).
    """

    def __init__(
        self, space: Eigenspace | Directions, doppler: float, rng: np.random.Generator
    ) -> None:
        self._basis = space.basis
        shape = (*space.variances.shape, _JAKES_PATHS)
        self._cosines = np.cos(np.pi * (np.arange(_JAKES_PATHS) + rng.random(shape)) / _JAKES_PATHS)
        amplitudes = np.sqrt(space.variances / _JAKES_PATHS)
        self._paths = amplitudes[..., None] * np.exp(2j * np.pi * rng.random(shape))
        self._set_doppler(doppler)

    def _set_doppler(self, doppler: float) -> None:
        self._rotations = np.exp(1j * doppler * self._cosines)

    def at(self, block: int) -> Array:
        self._paths *= self._rotations
        return self._basis.to_antennas(self._paths.sum(axis=-1))

    def set_speed(self, config: ChannelConfig) -> None:
        self._set_doppler(config.doppler)


class PlaneWaves:
    """Each path has a phase of its own, and reaches the moving receiver from its own side.

    A wave's phases repeat along each short run of a row. So the channel is a product of two small
    matrices: the waves at the start of each run, and along one run. With `apart` the waves are not
    summed: each is a row, for the band to delay.
    """

    def __init__(
        self, paths: Paths, doppler: float, rng: np.random.Generator, *, apart: bool
    ) -> None:
        self._paths, self._doppler, self._apart, self._steps = paths, doppler, apart, 0
        self._run = max(size for size in range(1, 33) if paths.panel.columns % size == 0)
        phases, sides = 2 * np.pi * rng.random((2, len(paths.gains), 1, 1))
        starts, along = self._in_runs(paths.phases(0))
        self._starts = paths.gains[:, :, None] * np.exp(1j * (phases + starts))
        self._along, self._cosines = np.exp(1j * along), np.cos(sides)
        self._drifts = np.zeros_like(starts), np.zeros_like(along)
        self._set_rotations()

    def _in_runs(self, phases: Array) -> tuple[Array, Array]:
        return phases[..., :: self._run], phases[:, 0, : self._run] - phases[:, 0, :1]

    def _set_rotations(self) -> None:
        starts, along = self._drifts
        self._rotations = np.exp(1j * (starts + self._doppler * self._cosines)), np.exp(1j * along)

    def at(self, block: int) -> Array:
        if self._steps % _STRAIGHT_BLOCKS == 0 and self._paths.drifts.any():
            now, then = (self._paths.phases(self._steps + ahead) for ahead in (0, _STRAIGHT_BLOCKS))
            self._drifts = self._in_runs((then - now) / _STRAIGHT_BLOCKS)
            self._set_rotations()
        starts = self._starts.reshape(len(self._starts), -1)
        if self._apart:
            channel = (starts[:, :, None] * self._along[:, None]).reshape(len(starts), -1)
        else:
            channel = _native.product(starts.T, self._along).ravel()
        self._starts *= self._rotations[0]
        self._along *= self._rotations[1]
        self._steps += 1
        return np.asarray(channel)

    def set_speed(self, config: ChannelConfig) -> None:
        self._doppler = config.doppler
        self._set_rotations()


Rows = Iterator[Array]  # a channel's, one for each block
Fade = Callable[[Eigenspace | Directions], Rows]


def _independent(variances: Array) -> Directions:
    return Directions(variances, _native.Basis(len(variances)))


def _batched(coordinates: Rows, basis: _native.Basis) -> Rows:
    """Carries several blocks to the antennas at once, and so reads the basis less often."""
    while True:
        ahead = np.array(list(itertools.islice(coordinates, _BLOCKS_A_PRODUCT)))
        yield from basis.to_antennas(ahead)


def _large_channel(space: Eigenspace, fade: Fade) -> Rows:
    """The same statistics as fade(space), without a dense product in every block."""
    variances = np.pad(space.variances, (0, space.antennas - space.rank))
    strong = np.count_nonzero(variances > variances[-1] + _SAME_VARIANCE * variances.mean())
    if strong > _FEW_DIRECTIONS:
        return _batched(fade(_independent(space.variances)), space.basis)
    floor = variances[strong:].mean()
    white = fade(_independent(np.full(space.antennas, floor)))
    if not strong:
        return white
    basis = _native.Basis(space.vectors[:, :strong])
    return map(np.add, fade(Directions(variances[:strong] - floor, basis)), white)


def _taps(covariances: Array, fade: Fade) -> Rows:
    spaces = [Eigenspace(*semidefinite("a tap", matrix)[1:]) for matrix in covariances]
    ends = list(zip(spaces, np.cumsum([space.rank for space in spaces]).tolist(), strict=True))
    rows = fade(_independent(np.concatenate([space.variances for space in spaces])))
    return (np.array([s.basis.to_antennas(row[n - s.rank : n]) for s, n in ends]) for row in rows)


def _stacked(each: list[Rows]) -> Rows:
    return map(np.array, zip(*each, strict=True))


class Channel:
    """One user's. Its antennas have the same statistics, and fade independently."""

    def __init__(self, config: ChannelConfig, seed: int) -> None:
        self._config = config
        self._processes: list[GaussMarkov | Jakes | PlaneWaves] = []
        if config.trace is None:
            first = config.user * MAX_RECEIVE_ANTENNAS
            ports = range(first, first + config.receive_antennas)
            each = [self._fading(generator(seed, Stream.CHANNEL, port)) for port in ports]
            self._rows = each[0] if len(each) == 1 else _stacked(each)
        # The antennas' phases are the transmitter's, and so the same for all users.
        rng = generator(seed, Stream.PHASE)
        phases = rng.random(config.antennas)  # drawn in any case, so that the common phases stay
        self._offsets = config.amplitude_gain * antenna_gains(config).astype(complex)
        if config.antenna_phases:
            self._offsets *= np.exp(2j * np.pi * phases)
        self._has_offsets = bool((self._offsets != 1).any())
        self._phase_rng = generator(seed, Stream.PHASE, config.user) if config.user else rng

    def at(self, block: int) -> Array:
        """h, (antennas,), or with subcarriers a row for each of the parts that bands.py names.

        With several receive antennas there is a first axis for them. A random channel takes one
        step a call, whatever the number.
        """
        config = self._config
        if config.trace is None:
            h = next(self._rows)
        else:
            h = config.trace_scale * np.asarray(config.trace[block], dtype=complex)
        if self._has_offsets:
            h = h * self._offsets
        return h * np.exp(2j * np.pi * self._phase_rng.random()) if config.common_phase else h

    def set_speed(self, config: ChannelConfig) -> None:
        """Fades from now on as fast as `config` says. A trace keeps its own speed."""
        for process in self._processes:
            process.set_speed(config)

    def _started(self, process: GaussMarkov | Jakes | PlaneWaves) -> Rows:
        self._processes.append(process)
        return map(process.at, itertools.count())

    def _fading(self, rng: np.random.Generator) -> Rows:
        config, band, paths = self._config, self._config.band, self._config.paths
        if paths is not None:
            return self._started(PlaneWaves(paths, config.doppler, rng, apart=band is not None))
        assert config.model is not None
        space, fading = eigenspace_of(config.model), fading_of(config.model)

        def fade(directions: Eigenspace | Directions) -> Rows:
            if config.fading == "jakes":
                return self._started(Jakes(directions, config.doppler, rng))
            return self._started(GaussMarkov(directions, fading, rng))

        if band is not None and band.echoes is not None:
            return fade(Directions(np.outer(band.echoes.powers, space.variances), space.basis))
        if band is not None:
            return _taps(config.model.tap_covariances, fade)
        if space.antennas <= SMALL_ARRAY or space.rank <= _FEW_DIRECTIONS:
            return fade(space)
        return _large_channel(space, fade)


def make_noise(
    frame: FrameConfig, seed: int, port: int = 0, gain: float = 1.0
) -> Callable[[int], Array | _native.GaussianNoise]:
    """Gives the noise for so many items, as propagate() takes it.

    At symbol level these are NumPy's draws, as in the Monte Carlo runs. A waveform needs more
    draws than NumPy can make in time, and takes `gain` on the signal and the noise alike.
    """
    rng = generator(seed, Stream.NOISE, port)
    if not frame.waveform:
        return NormalSupply(rng).take
    source = _native.GaussianNoise(int(rng.integers(2**63)), frame.sample_scale, gain)
    return lambda count: source
