"""What the transmitter believes about its channel."""

import copy
import os
from typing import Any

from .. import _checks as checks
from .._checks import Array
from .._native import Fading
from .._storage import naming
from . import fitting, model_file
from .eigenspace import Eigenspace
from .fading import checked_fading


class ChannelModel:
    """h[l] = a_1 h[l-1] + ... + a_p h[l-p] + w[l], stationary, with E[h h^H] = covariance.

    Args:
        covariance: (antennas, antennas), Hermitian and positive semidefinite, at any scale.
        time_correlation: the paper's a, for a model of order 1.
        coefficients: a_1 to a_p in its place: up to four, complex, stable.
        block_duration: seconds. A link with another block duration refuses the model.
    """

    def __init__(
        self,
        covariance: Any,
        time_correlation: complex | None = None,
        *,
        coefficients: Any = None,
        block_duration: float | None = None,
    ) -> None:
        if (time_correlation is None) == (coefficients is None):
            raise ValueError("give either time_correlation or coefficients")
        if coefficients is None:
            coefficients = checks.complex_array("time_correlation", time_correlation, ())
            checks.real(
                "the magnitude of time_correlation", round(float(abs(coefficients)), 14), 0, 1
            )
        self._fading = checked_fading(coefficients)
        matrix, variances, vectors = checks.semidefinite("covariance", covariance)
        if not 1e-100 < variances[0] < 1e100:
            raise ValueError(
                f"covariance has no usable power: its largest eigenvalue is {variances[0]:g}"
            )
        self._covariance = checks.read_only(matrix)
        self._space = Eigenspace(variances, vectors)
        self._description = ""
        self._block_duration = (
            None if block_duration is None else checks.positive("block_duration", block_duration)
        )

    @property
    def covariance(self) -> Array:
        return self._covariance

    @property
    def coefficients(self) -> Array:
        return checks.read_only(self._fading.coefficients)

    @property
    def time_correlation(self) -> complex:
        """The correlation from one block to the next; a float where it is real."""
        correlation = complex(self._fading.correlations(2)[1])
        return correlation if correlation.imag else correlation.real

    @property
    def order(self) -> int:
        return self._fading.order

    @property
    def antennas(self) -> int:
        return len(self._covariance)

    @property
    def block_duration(self) -> float | None:
        return self._block_duration

    @property
    def description(self) -> str:
        """How the model was fitted and how well, in words. Empty for one that was not fitted."""
        return self._description

    @classmethod
    def fit(cls, trace: Any, *, block_duration: float | None = None) -> "ChannelModel":
        """Estimates a stable model from a (blocks, antennas) trace, and chooses its order.

        The trace may be noisy or short, and its common phase may jump.
        """
        return cls._from_fit(fitting.fit(trace), block_duration)

    @classmethod
    def _from_fit(cls, fit: fitting.Fit, block_duration: float | None) -> "ChannelModel":
        model = cls(fit.covariance, coefficients=fit.coefficients, block_duration=block_duration)
        model._description = fit.in_words()
        return model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a versioned .npz under exactly this name, whole or not at all."""
        fields = self.covariance, self.coefficients, self.block_duration, self.description
        model_file.write(path, model_file.Stored(*fields))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "ChannelModel":
        with naming(path):
            stored = model_file.read(path)
            model = cls(
                stored.covariance,
                coefficients=stored.coefficients,
                block_duration=stored.block_duration,
            )
        model._description = stored.description
        return model

    def __repr__(self) -> str:
        return (
            f"ChannelModel({self.antennas} antennas, order {self.order}, "
            f"time correlation {self.time_correlation:.6g})"
        )


def variant_of(
    model: ChannelModel, scale: float, coefficients: Any, block_duration: float
) -> ChannelModel:
    """Another scale and fading on the same eigenvectors."""
    variant = copy.copy(model)
    if abs(scale - 1) > 1e-12:
        variant._covariance = checks.read_only(scale * model.covariance)
        variant._space = model._space.scaled(scale)
    variant._fading, variant._block_duration = checked_fading(coefficients), block_duration
    variant._description = ""
    return variant


def eigenspace_of(model: ChannelModel) -> Eigenspace:
    return model._space


def fading_of(model: ChannelModel) -> Fading:
    return model._fading
