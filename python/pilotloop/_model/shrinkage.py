"""Makes a covariance from few samples hold for more channels than those it came from."""

import functools

import numpy as np

from .._checks import Array


@functools.lru_cache(maxsize=2)
def _diagonal_numbers(order: int) -> Array:
    return np.subtract.outer(np.arange(order), np.arange(order)) + order - 1


def shift_invariant(covariance: Array) -> Array:
    """The Toeplitz matrix that a uniform line of antennas would have; still semidefinite."""
    numbers = _diagonal_numbers(len(covariance))
    real, imag = (
        np.bincount(numbers.ravel(), part.ravel()) for part in (covariance.real, covariance.imag)
    )
    return ((real + 1j * imag) / len(covariance))[numbers]


def line_likeness(covariance: Array, toeplitz: Array) -> float:
    """The share of the correlations between antennas that shift_invariant() explains."""
    diagonal = covariance.diagonal().real
    between = np.sum(np.abs(covariance) ** 2) - diagonal @ diagonal
    explained = np.sum(covariance.conj() * toeplitz).real - diagonal.sum() ** 2 / len(diagonal)
    return min(1.0, max(0.0, explained / between)) if between > 0 else 0.0


def blend(covariance: Array, toeplitz: Array, toeplitz_share: float, floor: float) -> Array:
    """Mixes in the Toeplitz form, and then a share `floor` of the mean gain in every direction."""
    mixed = (1 - floor) * ((1 - toeplitz_share) * covariance + toeplitz_share * toeplitz)
    mixed.flat[:: len(mixed) + 1] += floor * covariance.trace().real / len(mixed)
    return mixed
