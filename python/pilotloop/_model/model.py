"""What the transmitter believes about its channel."""

import copy
import os
from typing import Any

import numpy as np

from .._native import Fading
from .._support import checks
from .._support.checks import Array
from .._support.storage import naming
from .._traces.arrays import trace_to_fit
from . import fitting, model_file
from .doppler import checked_correlations, power_spectra
from .eigenspace import Eigenspace
from .fading import checked_fading
from .row_marks import marked_rows
from .taps import checked_taps, default_taps


class ChannelModel:
    """The statistics of a channel: how its antennas are correlated, and how fast it fades.

    In block l it is h[l] = a_1 h[l-1] + ... + a_p h[l-p] + w[l], with white w and
    E[h h^H] = covariance. With subcarriers, h[k] is the sum over t of taps[k, t] g_t. The g_t are
    independent, and each fades as above.

    A model that was fitted or learned may know more: `antenna_phases` and `doppler_spectra`.

    Args:
        covariance: (antennas, antennas), Hermitian and positive semidefinite, at any scale.
            With `taps`, one for each g_t: (taps, antennas, antennas).
        time_correlation: the paper's a, for a model of order 1.
        coefficients: a_1 to a_p in its place: up to four, complex, stable.
        block_duration: seconds. A link with another block duration refuses the model.
        subcarriers: how many evenly spaced subcarriers. Without `taps`, echoes may have any
            delay up to a quarter of a symbol, which suits learning.
        taps: (subcarriers, taps), with orthogonal columns whose entries have a mean power of 1.
    """

    def __init__(
        self,
        covariance: Any,
        time_correlation: complex | None = None,
        *,
        coefficients: Any = None,
        block_duration: float | None = None,
        subcarriers: int | None = None,
        taps: Any = None,
    ) -> None:
        if (time_correlation is None) == (coefficients is None):
            raise ValueError("give either time_correlation or coefficients")
        if coefficients is None:
            coefficients = checks.complex_array("time_correlation", time_correlation, ())
            checks.real(
                "the magnitude of time_correlation", round(float(abs(coefficients)), 14), 0, 1
            )
        self._fading = checked_fading(coefficients)
        self._taps, self._tap_shares = np.ones((1, 1), dtype=complex), np.ones(1)
        self._tap_covariances: Array | None = None  # unless they are shares of the covariance
        if subcarriers is not None:
            subcarriers = checks.integer("subcarriers", subcarriers, 1, checks.MAX_SUBCARRIERS)
        if taps is not None:
            self._tap_covariances = _checked_tap_covariances(covariance)
            self._taps = checked_taps(taps, len(self._tap_covariances))
            if subcarriers not in (None, len(self._taps)):
                raise ValueError(f"subcarriers is {subcarriers}, but taps has {len(taps)} rows")
            covariance = self._tap_covariances.sum(axis=0)
        elif subcarriers not in (None, 1):
            self._taps, self._tap_shares = default_taps(subcarriers)
        matrix, variances, vectors = checks.semidefinite("covariance", covariance)
        if not 1e-100 < variances[0] < 1e100:
            raise ValueError(
                f"covariance has no usable power: its largest eigenvalue is {variances[0]:g}"
            )
        self._covariance = checks.read_only(matrix)
        self._space = Eigenspace(variances, vectors)
        self._description = ""
        self._row_marks: Array | None = None
        self._antenna_phases = np.zeros(len(matrix))
        self._doppler_correlations: Array | None = None
        self._block_duration = (
            None if block_duration is None else checks.positive("block_duration", block_duration)
        )

    @property
    def covariance(self) -> Array:
        """E[h h^H], (antennas, antennas). With subcarriers, it is the mean over them."""
        return self._covariance

    @property
    def subcarriers(self) -> int:
        """How many subcarriers it has, or 1 for a flat channel."""
        return len(self._taps)

    @property
    def taps(self) -> Array:
        """Each tap's response across the band, (subcarriers, taps). A flat channel has one."""
        return checks.read_only(self._taps)

    @property
    def tap_covariances(self) -> Array:
        """Each tap's covariance, (taps, antennas, antennas). They add up to `covariance`."""
        if self._tap_covariances is None:
            return self._tap_shares[:, None, None] * self._covariance
        return checks.read_only(self._tap_covariances)

    @property
    def coefficients(self) -> Array:
        """The fading's a_1 to a_p."""
        return checks.read_only(self._fading.coefficients)

    @property
    def antenna_phases(self) -> Array:
        """The phase that each antenna's front end was found to add, in radians.

        A slope across the array cannot be found. They are zeros if the array seems calibrated.
        """
        return checks.read_only(self._antenna_phases)

    @property
    def doppler_spectra(self) -> Array:
        """The power against direction and Doppler shift, (taps, 2 * antennas, 384).

        Both axes run from -pi in even steps: the phase from one antenna to the next, without
        `antenna_phases`, and from one block to the next. Each tap's sum is its covariance's trace.
        Where no more is known, every direction has the spectrum of `coefficients`.
        """
        return power_spectra(self.tap_covariances, self._fading, *doppler_of(self))

    @property
    def time_correlation(self) -> complex:
        """The correlation from one block to the next; a float where it is real."""
        correlation = complex(self._fading.correlations(2)[1])
        return correlation if correlation.imag else correlation.real

    @property
    def order(self) -> int:
        """How many past blocks the fading depends on: p, from 1 to 4."""
        return self._fading.order

    @property
    def antennas(self) -> int:
        """How many transmit antennas it has."""
        return len(self._covariance)

    @property
    def block_duration(self) -> float | None:
        """The seconds from one block to the next, or None if they are not known."""
        return self._block_duration

    @property
    def description(self) -> str:
        """How the model was fitted and how well, in words. Empty for one that was not fitted."""
        return self._description

    @classmethod
    def fit(
        cls,
        trace: Any,
        *,
        block_duration: float | None = None,
        axes: Any = None,
        select: Any = None,
        columns: Any = None,
    ) -> "ChannelModel":
        """Estimates a stable model from a trace, and chooses its order.

        Args:
            trace: a recorded channel, (blocks, antennas) or (blocks, subcarriers, antennas). It may
                be noisy or short, and its common phase and its timing may jump. A NaN is a missing
                sample, and the fit uses the rest.
            block_duration: the seconds from one row to the next. A link with another block
                duration then refuses the model.
            axes, select, columns: those of load_trace, for an array that is refused as ambiguous.
        """
        rows = trace_to_fit(trace, axes, select, columns)
        return cls._from_fit(fitting.fit(rows), block_duration)

    @classmethod
    def _from_fit(cls, fit: fitting.Fit, block_duration: float | None) -> "ChannelModel":
        parts = ("covariance", "coefficients", "taps", *model_file.FINDINGS)
        return cls._found(
            description=fit.in_words(),
            block_duration=block_duration,
            **{name: getattr(fit, name) for name in parts},
        )

    @classmethod
    def _found(
        cls,
        description: str = "",
        row_marks: Array | None = None,
        antenna_phases: Any = None,
        doppler_correlations: Any = None,
        **parts: Any,
    ) -> "ChannelModel":
        """With what only a fit or learning can find."""
        model = cls(**parts)
        model._description, model._row_marks = description, row_marks
        if antenna_phases is not None:
            phases = checks.complex_array("antenna_phases", antenna_phases, (model.antennas,))
            if phases.imag.any():
                raise ValueError("antenna_phases must be real, in radians")
            model._antenna_phases = phases.real
        if doppler_correlations is not None:
            sizes = model.taps.shape[1], model.antennas
            model._doppler_correlations = checked_correlations(doppler_correlations, *sizes)
        return model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model to a versioned .npz file, whole or not at all.

        Args:
            path: the file's name. No suffix is added to it.
        """
        wide = self.subcarriers > 1
        model_file.write(
            path,
            self.block_duration,
            covariance=self.tap_covariances if wide else self.covariance,
            coefficients=self.coefficients,
            description=self.description,
            taps=self.taps if wide else None,
            row_marks=self._row_marks,
            antenna_phases=self._antenna_phases if self._antenna_phases.any() else None,
            doppler_correlations=self._doppler_correlations,
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "ChannelModel":
        """Reads a model that save() or `pilotloop fit` wrote, in this release or an earlier one.

        Args:
            path: the file's name.
        """
        with naming(path):
            return cls._found(**model_file.read(path))

    def __repr__(self) -> str:
        band = f"{self.subcarriers} subcarriers in {self._taps.shape[1]} taps, "
        return (
            f"ChannelModel({self.antennas} antennas, {band if self.subcarriers > 1 else ''}"
            f"order {self.order}, time correlation {self.time_correlation:.6g})"
        )


def _checked_tap_covariances(given: Any) -> Array:
    stack = checks.complex_array("covariance", given)
    if stack.ndim != 3:
        raise ValueError(
            f"with taps, covariance must be (taps, antennas, antennas), not of shape {stack.shape}"
        )
    checked = [
        checks.semidefinite(f"the covariance of tap {tap}", matrix)[0]
        for tap, matrix in enumerate(stack)
    ]
    if weak := [tap for tap, matrix in enumerate(checked) if not matrix.trace().real > 1e-100]:
        raise ValueError(f"the covariance of tap {weak[0]} has no power: leave that tap out")
    return np.array(checked)


def with_taps(model: ChannelModel, taps: Array, powers: Array) -> ChannelModel:
    """The same covariance and fading, shared among these taps in proportion to `powers`."""
    variant = copy.copy(model)
    variant._taps, variant._tap_shares, variant._tap_covariances = taps, powers / powers.sum(), None
    variant._doppler_correlations = None
    return variant


def tap_covariances_in(model: ChannelModel, vectors: Array) -> Array:
    """U^H R_t U for each tap, without making a covariance over the antennas for each."""
    if model._tap_covariances is None:
        return model._tap_shares[:, None, None] * (vectors.conj().T @ model.covariance @ vectors)
    return vectors.conj().T @ model._tap_covariances @ vectors


def tap_shares_of(model: ChannelModel) -> Array:
    """Each tap's share of the power."""
    if model._tap_covariances is None:
        return model._tap_shares
    return np.einsum("tii->t", model._tap_covariances).real / model.covariance.trace().real


def variant_of(
    model: ChannelModel, scale: float, coefficients: Any, block_duration: float
) -> ChannelModel:
    """Another scale and fading on the same eigenvectors."""
    variant = copy.copy(model)
    if abs(scale - 1) > 1e-12:
        variant._covariance = checks.read_only(scale * model.covariance)
        variant._space = model._space.scaled(scale)
        if model._tap_covariances is not None:
            variant._tap_covariances = scale * model._tap_covariances
    variant._fading, variant._block_duration = checked_fading(coefficients), block_duration
    return with_findings_of(model, variant)


def with_findings_of(model: ChannelModel, variant: ChannelModel) -> ChannelModel:
    """Gives a variant what was found of its model. Another fading replaces the Doppler spectra."""
    variant._description, variant._row_marks = model.description, model._row_marks
    variant._antenna_phases = model._antenna_phases
    same_fading = np.array_equal(variant.coefficients, model.coefficients)
    variant._doppler_correlations = model._doppler_correlations if same_fading else None
    return variant


def rows_seen_by(model: ChannelModel, trace: Array) -> range | None:
    """Those rows of one receive antenna's trace that the model was fitted on, if any."""
    return None if model._row_marks is None else marked_rows(model._row_marks, trace)


def eigenspace_of(model: ChannelModel) -> Eigenspace:
    return model._space


def doppler_of(model: ChannelModel) -> tuple[Array, Array | None]:
    """The antennas' phasors, and the correlations that doppler.py describes."""
    return np.exp(1j * model.antenna_phases), model._doppler_correlations


def fading_of(model: ChannelModel) -> Fading:
    return model._fading
