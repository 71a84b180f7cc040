from enum import Enum

from .._support.checks import Array

class Fading:
    """g[l] = a_1 g[l-1] + ... + a_p g[l-p] + w[l], at unit power."""

    @staticmethod
    def from_reflections(reflections: Array, /) -> Fading: ...
    @staticmethod
    def from_coefficients(coefficients: Array, /) -> Fading: ...
    @staticmethod
    def smooth(spread: float, /) -> Fading: ...  # near Jakes' spectrum; radians a block
    @property
    def coefficients(self) -> Array: ...
    @property
    def order(self) -> int: ...
    @property
    def innovation(self) -> float: ...  # Var(w)
    def correlations(self, length: int, /) -> Array: ...  # E[g[l] conj(g[l-k])] from k = 0

class Basis:
    def __init__(self, antennas_or_vectors: int | Array, /) -> None: ...
    def to_antennas(self, coordinates: Array, /) -> Array: ...  # of one row or several

class BeamRule(Enum):
    snr = 0
    gain = 1
    sweep = 2
    off = sweep

MODEL_LAGS: int

class Estimator:
    def __init__(
        self,
        basis: Basis,
        taps: Array,
        combs: int,
        covariances: list[Array],  # one a tap, in that basis: square, or one column of variances
        fading: Fading,
        first_beam: Array,
        learn: bool,
        track_phase: bool,
        noise_variance: float,
        unknown_gain: bool,
        outside_power: float | None,  # given for a subspace that must follow the channel
        receive_antennas: int,
        user: int,
        most_taps: int,  # that a learner may grow to
        delay: int,
        antenna_phasors: Array,
        doppler_correlations: list[Array],  # (lags, directions) for each tap, or none
        /,
    ) -> None: ...

# Lines, their length, polarisations, whether those alternate, and the share that this explains.
def find_layout(covariance: Array, /) -> tuple[int, int, int, bool, float]: ...
def find_phasors(covariances: list[Array], /) -> Array: ...  # exactly 1 if they seem calibrated
def learn_correlations(
    rows: Array, channels: int, antennas: int, any_phase: bool, /
) -> list[Array]: ...
def shrink(covariance: Array, line_share: float, floor: float, /) -> Array: ...
