"""A tracker with the model that it follows: fixed, or learned from its own feedback."""

from collections import deque

import numpy as np

from .. import _native
from .._checks import Array
from .eigenspace import native_dynamics
from .fading_search import FadingSearch
from .model import ChannelModel
from .shrinkage import blend, line_likeness, shift_invariant

_REFRESH = 8  # blocks between updates of the covariance
_MEMORY = 40  # radians of Doppler spread: a slow channel needs more blocks to show itself
_SHORTEST_MEMORY, _LONGEST_MEMORY = 100, 2000  # blocks
_MEMORY_GROWTH = 0.3  # under 1, because early estimates still echo the guess
_WEIGHT_OF_A_GUESS = 32.0  # blocks
# Directions without power would never be sounded, so their power would never be found.
_FLOOR = 0.03
_FLOOR_WITHOUT_A_LINE = 0.07  # more, where the array's shape does not point to other directions
_SURPRISE_MEMORY = 12  # blocks
_SUDDEN_CHANGE = 3.0  # in the normalised innovation
_BLOCKS_BETWEEN_RESTARTS = 64
_CALM_SPELL = 200  # blocks: a restart sooner than this is the same change, still being learned
# The running mean is slow to find that a channel is far weaker than believed.
_TOO_QUIET, _QUIET_REFRESHES = 0.03, 6


class FixedFilter:
    def __init__(self, model: ChannelModel, data_snr: float, track_phase: bool) -> None:
        self.model = model
        self.space = model._space.without_empty_directions()
        self.memoryless = not model.coefficients.any()
        dynamics = native_dynamics(self.space.variances, model._fading)
        self.tracker = _native.Tracker(dynamics, data_snr)
        self._track_phase = track_phase

    def update(self, block: int, sounding: Array, samples: Array, noise: float) -> float:
        """Returns the normalised innovation."""
        return self.tracker.update(block, sounding, samples, noise, self._track_phase)[0]


class LearningFilter:
    """R is a running mean of g-hat g-hat^H + P. The fading comes from a FadingSearch."""

    memoryless = False

    def __init__(self, guess: ChannelModel, data_snr: float, track_phase: bool) -> None:
        self.space = guess._space
        self._block_duration, self._track_phase = guess.block_duration, track_phase
        self._search = FadingSearch(guess._fading)
        self._fading = self._guessed_fading = guess._fading
        self._adopt(np.diag(self.space.variances).astype(complex))
        self.tracker = _native.Tracker(native_dynamics(self._covariance, self._fading), data_snr)
        self._weight, self._updates, self._next_restart = _WEIGHT_OF_A_GUESS, 0, 0
        self._surprise = 1.0
        self._recent_gains: deque[float] = deque(maxlen=_QUIET_REFRESHES)
        self._phase = 1 + 0j

    @property
    def model(self) -> ChannelModel:
        return ChannelModel(
            self.space.covariance(self._covariance),
            coefficients=self._fading.coefficients,
            block_duration=self._block_duration,
        )

    def update(self, block: int, sounding: Array, samples: Array, noise: float) -> float:
        innovation, turn = self.tracker.update(block, sounding, samples, noise, self._track_phase)
        self._updates += 1
        self._phase *= turn
        steadied = samples * (self._phase.conjugate() / noise**0.5)
        whitened = sounding if noise == 1 else sounding / noise**0.5
        self._search.hear(block, whitened, steadied, self._covariance)

        self._surprise += (innovation - self._surprise) / _SURPRISE_MEMORY
        if self._updates >= self._next_restart and self._surprise > _SUDDEN_CHANGE:
            heard = _heard_gain(sounding, samples)
            # A sounding along the beam hears up to `rank` times the mean gain.
            louder = heard > 4 * self.space.rank * self._mean_gain()
            self._restart(heard if louder else self._mean_gain())
            self.tracker.update(block, sounding, samples, noise, False)
        elif self._updates % _REFRESH == 0:
            self._recent_gains.append(_heard_gain(sounding, samples))
            loudest = max(self._recent_gains)
            if (
                len(self._recent_gains) == _QUIET_REFRESHES
                and 0 < loudest < _TOO_QUIET * self._mean_gain()
            ):
                self._restart(loudest)
            else:
                self._refresh(block)
        return innovation

    def _mean_gain(self) -> float:
        return self._moment.trace().real / len(self._moment)

    def _adopt(self, moment: Array) -> None:
        self._moment = moment
        outer = self.space.covariance(moment)
        toeplitz = shift_invariant(outer)
        share = line_likeness(outer, toeplitz)
        floor = _FLOOR + _FLOOR_WITHOUT_A_LINE * (1 - share) ** 2
        self._covariance = self.space.inner_covariance(blend(outer, toeplitz, share, floor))

    def _refresh(self, block: int) -> None:
        mean, error = self.tracker.forecast(block)
        memory = min(max(_MEMORY / self._search.spread, _SHORTEST_MEMORY), _LONGEST_MEMORY)
        self._weight = min(self._weight + _MEMORY_GROWTH * _REFRESH, memory)
        seen = error + mean[:, None] * mean.conj()
        self._adopt(self._moment + (seen - self._moment) * (_REFRESH / self._weight))
        self._retune()

    def _restart(self, gain: float) -> None:
        """What was learned no longer holds, and would keep the pilots from finding what does."""
        if gain != self._mean_gain():  # evidence gathered at the wrong scale would mislead
            self._search = FadingSearch(self._guessed_fading)
        elif self._updates > self._next_restart + _CALM_SPELL:
            self._search.forget_evidence()
        self._adopt(gain * np.eye(self.space.rank, dtype=complex))
        self._retune()
        self.tracker.reset()
        self._weight, self._surprise = _WEIGHT_OF_A_GUESS, 1.0
        self._next_restart = self._updates + _BLOCKS_BETWEEN_RESTARTS

    def _retune(self) -> None:
        self._fading = self._search.fading
        self.tracker.set_dynamics(native_dynamics(self._covariance, self._fading))


def _heard_gain(sounding: Array, samples: Array) -> float:
    energy = np.vdot(sounding, sounding).real
    return float(np.vdot(samples, samples).real / energy) if energy else 0.0
