"""Learns how fast the channel fades, by the likelihood of the last few hundred blocks' feedback.

The search is cut into slices of one small factorisation each, so no block pays for a whole refit
and one seed still gives one result.
"""

import functools
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import _native
from .._checks import Array
from .autoregression import Autoregression, from_coefficients

_SAMPLES = 96  # in one piece of evidence
_PILOTS_A_BLOCK = 3
_SPAN = 128  # blocks
_PIECES = 6
_CLEAR_LEAD = 3.0  # nats

_WIDEST, _WIDTH_STEP, _WIDTHS = 2.0, 1.2, 38  # Doppler spreads, in radians a block
# Each shape's poles, for a Doppler spread of 1. Higher orders cut off more sharply, as Jakes' does.
_POLES = {
    2: np.array([-0.25 + 0.7j, -0.25 - 0.7j]),
    3: np.array([-0.15 + 0.85j, -0.3, -0.15 - 0.85j]),
    4: np.array([-0.08 + 0.9j, -0.2 + 0.44j, -0.2 - 0.44j, -0.08 - 0.9j]),
}
_LEAST_SPREAD = {1: 0.0, 2: 0.004, 3: 0.03, 4: 0.12}  # or the process noise sinks into rounding


class Shape(NamedTuple):
    order: int
    narrowing: int
    shift: float  # radians a block

    @property
    def spread(self) -> float:
        return _WIDEST / _WIDTH_STEP**self.narrowing

    def is_usable(self) -> bool:
        return 0 <= self.narrowing < _WIDTHS and self.spread >= _LEAST_SPREAD[self.order]


def _first_order_decay(spread: float) -> float:
    """Loses as much correlation over some ten blocks as a smooth channel of this spread does."""
    return 2.5 * spread**2 / (1 + 2 * spread)


@functools.lru_cache(maxsize=256)
def _fading(shape: Shape) -> tuple[Autoregression, Array]:
    if shape.order == 1:
        exponents = np.array([-_first_order_decay(shape.spread)])
    else:
        exponents = _POLES[shape.order] * shape.spread
    fading = from_coefficients(-np.poly(np.exp(exponents + 1j * shape.shift))[1:])
    return fading, fading.correlation_sequence(_SPAN)


def _neighbours(shape: Shape) -> list[Shape]:
    nearby = [shape._replace(narrowing=shape.narrowing + step) for step in (-4, -1, 1, 4)]
    nearby += [shape._replace(order=order) for order in _LEAST_SPREAD if order != shape.order]
    nearby += [Shape(2, shape.narrowing - 3, shape.shift)] if shape.order == 1 else []
    nearby += [shape._replace(shift=shape.shift + side * shape.spread) for side in (-0.2, 0.2)]
    nearby += [shape._replace(shift=0.0)] if shape.shift else []
    return [near for near in nearby if near.is_usable()]


class FadingSearch:
    """Climbs from the first guess to ever likelier shapes. `fading` is the best so far."""

    def __init__(self, guess: Autoregression) -> None:
        self.fading = guess
        self._guess_lags = guess.correlation_sequence(_SPAN)
        self._best: Shape | None = None  # None is the guess, which need not be one of the shapes
        shift = float(np.angle(guess.correlations[1]))
        like_guess = [Shape(guess.order, narrowing, shift) for narrowing in range(_WIDTHS)]
        self._centre = min(
            filter(Shape.is_usable, like_guess),
            key=lambda shape: np.abs(_fading(shape)[1] - self._guess_lags)[:16].sum(),
        )
        self.forget_evidence()

    def forget_evidence(self) -> None:
        """After a sudden change it would hold the climb back, and makes every step of it longer."""
        self._heard: list[tuple[int, Array, Array]] = []
        self._pieces: deque[tuple[_native.Evidence, dict[Shape | None, float]]]
        self._pieces = deque(maxlen=_PIECES)
        self._slices: Iterator[None] = iter(())
        self._news = False

    @property
    def spread(self) -> float:
        return self._centre.spread

    def hear(self, block: int, sounding: Array, samples: Array, covariance: Array) -> None:
        if self._heard and block - self._heard[0][0] >= _SPAN:
            self._close_piece(covariance)
        self._heard.append((block, sounding[:_PILOTS_A_BLOCK], samples[:_PILOTS_A_BLOCK]))
        enough = _SAMPLES if self._pieces else _SAMPLES // 2
        if len(self._heard) * len(self._heard[0][2]) >= enough:
            self._close_piece(covariance)
        if next(self._slices, True) and self._news:
            self._news, self._slices = False, self._climb()

    def _close_piece(self, covariance: Array) -> None:
        blocks, soundings, samples = zip(*self._heard, strict=True)
        offsets = [block - blocks[0] for block in blocks for _ in samples[0]]
        evidence = _native.Evidence(
            np.concatenate(soundings), np.concatenate(samples), offsets, covariance
        )
        self._pieces.append((evidence, {}))
        self._heard, self._news = [], True

    def _climb(self) -> Iterator[None]:
        pieces, totals = list(self._pieces), {}
        for shape in dict.fromkeys([self._best, self._centre, *_neighbours(self._centre)]):
            for evidence, costs in pieces:
                if shape not in costs:
                    costs[shape] = evidence.cost(_fading(shape)[1] if shape else self._guess_lags)
                    yield
            totals[shape] = sum(costs[shape] for _, costs in pieces)
        winner = min(totals, key=totals.__getitem__)
        if winner is not None and totals[winner] < totals[self._best] - _CLEAR_LEAD:
            self._best = self._centre = winner
            self.fading, self._news = _fading(winner)[0], True
