"""`mse` and `mse-equal`: sound the directions in which the filter is least sure."""

import cmath
import math

import numpy as np
from scipy import linalg

from .. import _native
from .._checks import Array
from .situation import Brief, Design, Outlook, Pilots
from .water_filling import water_fill

# Above this LAPACK is faster. Below it, LAPACK's threads would only fight GNU Radio's.
_LARGEST_NATIVE_RANK = 96
_LEAN = 0.7  # from 0.5 to 1 does about as well


def _least_known(error_covariance: Array, count: int) -> tuple[Array, Array]:
    rank = len(error_covariance)
    count = min(count, rank)
    if rank <= _LARGEST_NATIVE_RANK:
        return _native.strongest(error_covariance, count)
    values, vectors = linalg.eigh(error_covariance, subset_by_index=(rank - count, rank - 1))
    return values[::-1], vectors[:, ::-1]


def _leaning_towards(mean: Array, direction: Array) -> Array:
    """A common phase shows only against what the filter knows, which these designs avoid."""
    overlap, known = complex(mean.conj().dot(direction)), math.sqrt(mean.conj().dot(mean).real)
    if not known:
        return direction
    leaning = direction + mean * cmath.rect(_LEAN / known, cmath.phase(overlap))
    return leaning / math.sqrt(1 + _LEAN**2 + 2 * _LEAN * abs(overlap) / known)


def mse(brief: Brief, equal_power: bool = False) -> Design:
    planner = _native.Planner()

    def design(outlook: Outlook) -> Pilots:
        mean, error_covariance = planner.forecast(outlook.tracker, outlook.block, outlook.in_flight)
        errors, directions = _least_known(error_covariance, brief.count)
        floors = np.zeros(len(errors)) if equal_power else 1 / np.maximum(errors, 1e-250)
        powers = water_fill(np.ones(len(errors)), floors, brief.power)
        if outlook.track_phase and (used := np.count_nonzero(powers)) < len(mean):
            directions[:, used - 1] = _leaning_towards(mean, directions[:, used - 1])
        return brief.from_directions(directions, powers, outlook.space)

    return design


def mse_equal(brief: Brief) -> Design:
    return mse(brief, equal_power=True)
