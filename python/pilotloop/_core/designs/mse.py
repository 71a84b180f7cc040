"""`mse` and `mse-equal`: sound the directions in which the filter is least sure."""

import numpy as np
from scipy import linalg

from ... import _native
from ..checks import Array
from .situation import Brief, Design, Outlook, Pilots
from .water_filling import water_fill

# Above this LAPACK is faster. Below it, LAPACK's threads would only fight GNU Radio's.
_LARGEST_NATIVE_RANK = 96


def _least_known(planner: _native.Planner, outlook: Outlook, count: int) -> tuple[Array, Array]:
    _, error_covariance = planner.forecast(outlook.tracker, outlook.block, outlook.in_flight)
    rank = len(error_covariance)
    count = min(count, rank)
    if rank <= _LARGEST_NATIVE_RANK:
        return _native.strongest(error_covariance, count)
    values, vectors = linalg.eigh(error_covariance, subset_by_index=(rank - count, rank - 1))
    return values[::-1], vectors[:, ::-1]


def mse(brief: Brief) -> Design:
    planner = _native.Planner()

    def design(outlook: Outlook) -> Pilots:
        errors, directions = _least_known(planner, outlook, brief.count)
        floors = 1 / np.maximum(errors, 1e-250)
        powers = water_fill(np.ones(len(errors)), floors, brief.power)
        return brief.from_directions(directions, powers, outlook.space)

    return design


def mse_equal(brief: Brief) -> Design:
    planner = _native.Planner()

    def design(outlook: Outlook) -> Pilots:
        errors, directions = _least_known(planner, outlook, brief.count)
        powers = np.full(len(errors), brief.power / len(errors))
        return brief.from_directions(directions, powers, outlook.space)

    return design
