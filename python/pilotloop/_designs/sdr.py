"""`sdr`: the paper's semidefinite relaxation, then the best of some random draws from it."""

import numpy as np

from .. import _native
from .._checks import Array
from .._randomness import complex_normal
from . import cvxpy_solver
from .situation import Brief, Outlook, Pilots
from .solvers import FIRST_COLUMNS

_TOLERANCE = 1e-2  # a draw loses far more than this


def _cvxpy_factor(c: Array, m: Array, power: float) -> Array:
    """Restores the paper's B = C^-1 and A = B M B, and solves in B's eigenvectors."""
    values, vectors = np.linalg.eigh(c)
    levels = 1 / np.maximum(values, 1e-12 * values[-1])
    a = vectors.conj().T @ m @ vectors * np.outer(levels, levels)
    return vectors @ cvxpy_solver.relaxed_factor(a, levels / power, accuracy=1e-5)


def _gain(c: Array, m: Array, pilots: Array) -> float:
    """f(S) = Tr((I + S^H C S)^-1 S^H M S)"""
    inner = np.eye(pilots.shape[1]) + pilots.conj().T @ c @ pilots
    return float(np.trace(np.linalg.solve(inner, pilots.conj().T @ m @ pilots)).real)


class Sdr:
    def __init__(self, brief: Brief) -> None:
        if brief.solver == "cvxpy":
            cvxpy_solver.require_cvxpy()
        self._brief = brief
        self._matrices = _native.Designer(brief.seed).matrices
        self._last_factor: Array | None = None

    def _relax(self, c: Array, m: Array, rng: np.random.Generator) -> Array:
        brief = self._brief
        if brief.solver == "cvxpy":
            return brief.offload(_cvxpy_factor, c, m, brief.power)
        problem = _native.DenseProblem(c, m, brief.power)
        start = (
            problem.cold_start(FIRST_COLUMNS) if self._last_factor is None else self._last_factor
        )
        # A column without power is a saddle.
        start = start + 0.1 * np.abs(start).mean() * complex_normal(rng, *start.shape)
        self._last_factor = problem.relax(start, _TOLERANCE, brief.seconds)[0]
        return self._last_factor

    def __call__(self, outlook: Outlook) -> Pilots:
        brief = self._brief
        rng = brief.rng(outlook.block)
        c, m = self._matrices(outlook.tracker, outlook.block, brief.delay, outlook.in_flight)
        factor = self._relax(c, m, rng)

        def draw() -> Array:
            pilots = factor @ complex_normal(rng, factor.shape[1], brief.count)
            return pilots * (np.sqrt(brief.power) / np.linalg.norm(pilots))

        draws = (draw() for _ in range(brief.draws))
        best = draw() if brief.draws == 1 else max(draws, key=lambda pilots: _gain(c, m, pilots))
        return brief.from_sounding(_native.equalise_power(best.T), outlook.space)
