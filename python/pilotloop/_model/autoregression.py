"""The scalar process g[l] = a_1 g[l-1] + ... + a_p g[l-p] + w[l], at unit power."""

import operator
from typing import NamedTuple

import numpy as np

from .. import _checks as checks
from .._checks import Array


class Autoregression(NamedTuple):
    coefficients: Array
    correlations: Array  # E[g[l] conj(g[l-k])] for k = 0 .. p
    innovation: float  # Var(w)

    @property
    def order(self) -> int:
        return len(self.coefficients)

    def correlation_sequence(self, length: int) -> Array:
        """E[g[l] conj(g[l-k])] for k = 0 .. length - 1."""
        sequence, weights = self.correlations.tolist(), self.coefficients[::-1].tolist()
        while len(sequence) < length:
            sequence.append(sum(map(operator.mul, weights, sequence[-len(weights) :])))
        return np.array(sequence[:length])


def from_reflections(reflections: Array) -> Autoregression:
    """Levinson's recursion. Any reflection coefficients inside the unit circle are stable."""
    coefficients: list[complex] = []
    correlations, innovation = [1 + 0j], 1.0
    for reflection in map(complex, reflections):
        known = sum(a * r for a, r in zip(coefficients, reversed(correlations), strict=False))
        correlations.append(reflection * innovation + known)
        mirrored = zip(coefficients, reversed(coefficients), strict=True)
        coefficients = [a - reflection * b.conjugate() for a, b in mirrored] + [reflection]
        innovation *= max(0.0, 1 - abs(reflection) ** 2)
    return Autoregression(np.array(coefficients), np.array(correlations), innovation)


def from_coefficients(coefficients: Array) -> Autoregression:
    given = np.atleast_1d(checks.complex_array("coefficients", coefficients))
    if given.ndim != 1:
        raise ValueError(f"coefficients must be a flat list, not of shape {given.shape}")
    checks.integer("the model's order", len(given), 1, checks.MAX_ORDER)
    reflections: list[complex] = []
    remaining = given
    while len(remaining) > 1 and abs(remaining[-1]) < 1:
        last, rest = remaining[-1], remaining[:-1]
        reflections.insert(0, last)
        remaining = (rest + last * rest[::-1].conj()) / (1 - abs(last) ** 2)
    # A channel that never fades is legal, but only as a first reflection on the unit circle.
    if len(remaining) > 1 or abs(remaining[0]) > 1 + 1e-12:
        pole = np.abs(np.roots([1, *-given])).max()
        raise ValueError(f"the coefficients are not stable: a pole has magnitude {pole:.6g}")
    return from_reflections(np.array([remaining[0], *reflections]))._replace(coefficients=given)
