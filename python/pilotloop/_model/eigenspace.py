"""The paper's h = U g: the directions in which a channel has power."""

import numpy as np

from .. import _native
from .._checks import Array
from .autoregression import Autoregression

_LEAST_RELATIVE_VARIANCE = 1e-12


class Eigenspace:
    """Orthonormal `vectors` (antennas, rank) with their `variances`, strongest first."""

    def __init__(self, variances: Array, vectors: Array) -> None:
        self.variances, self.vectors = variances, vectors
        self.antennas, self.rank = vectors.shape
        basis = _native.Basis(vectors)
        self.to_wire, self.from_wire = basis.to_wire, basis.from_wire

    def __reduce__(self) -> tuple[type, tuple[Array, Array]]:
        return Eigenspace, (self.variances, self.vectors)

    def without_empty_directions(self) -> "Eigenspace":
        kept = self.variances > _LEAST_RELATIVE_VARIANCE * self.variances[0]
        return self if kept.all() else Eigenspace(self.variances[kept], self.vectors[:, kept])

    def channel(self, coordinates: Array, scale: float = 1.0) -> Array:
        """h = U g"""
        return self.to_wire(coordinates, scale).conj()

    def covariance(self, inner: Array) -> Array:
        """U P U^H"""
        outer = self.to_wire(self.to_wire(inner.T, 1.0).T, 1.0)
        return (outer + outer.conj().T) / 2

    def inner_covariance(self, outer: Array) -> Array:
        """U^H R U"""
        return self.from_wire(self.from_wire(outer, 1.0).T, 1.0).T


def native_dynamics(covariance: Array, fading: Autoregression) -> _native.Dynamics:
    """`covariance` is a matrix in the tracker's basis, or only its diagonal."""
    return _native.Dynamics(
        np.reshape(covariance, (len(covariance), -1)),
        fading.coefficients,
        fading.correlations[:-1],
        fading.innovation,
    )
