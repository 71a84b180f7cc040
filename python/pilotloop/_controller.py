"""The native Controller, made from a model and the loop's settings."""

import logging
import math
from typing import Any

import numpy as np

from . import _checks as checks
from . import _native
from ._checks import Array
from ._config.parts import LoopConfig
from ._designs import UserDesign, make_design
from ._designs.settings import DesignSettings, Offload, call_here
from ._model.model import ChannelModel, eigenspace_of, fading_of, tap_covariances_in, tap_shares_of
from ._rank import filter_rank, starting_subspace

_log = logging.getLogger("pilotloop")
_MOST_COMBS = 4
_STRONG_SHARE = 0.9  # of the power


def _combs(model: ChannelModel, loop: LoopConfig) -> int:
    """How many beams share a pilot symbol. Each needs a subcarrier for each strong tap."""
    shares = np.sort(tap_shares_of(model))[::-1]
    strong_taps = int(np.searchsorted(np.cumsum(shares), _STRONG_SHARE)) + 1
    directions = filter_rank(model, loop) or model.antennas
    useful = math.ceil(directions / loop.pilots)
    return max(1, min(model.subcarriers // strong_taps, _MOST_COMBS, useful))


def _estimator(
    model: ChannelModel, loop: LoopConfig, noise_variance: float, unknown_gain: bool
) -> _native.Estimator:
    space, rank, outside_power = eigenspace_of(model), filter_rank(model, loop), None
    if rank is not None:
        vectors, variances, outside_power = starting_subspace(space, rank)
        start = _native.Basis(vectors), [np.diag(variances)], np.eye(1, rank)[0]
    elif loop.learn:  # the directions that the first guess lacks may have power too
        vectors = np.eye(model.antennas)
        start = _native.Basis(model.antennas), [model.covariance], space.vectors[:, 0]
    else:
        vectors = space.vectors
        start = space.basis, [space.variances[:, None]], np.eye(1, space.rank)[0]
    basis, covariances, first_beam = start
    if model.subcarriers > 1:
        covariances = list(tap_covariances_in(model, vectors))
    band = _native.Band(model.taps, _combs(model, loop))
    options = loop.learn, loop.track_phase, noise_variance, unknown_gain, outside_power
    return _native.Estimator(basis, band, covariances, fading_of(model), first_beam, *options)


def pilot_power(loop: LoopConfig) -> float:
    """Of all a block's pilots on one subcarrier, in units of the noise."""
    return loop.pilots * checks.power_ratio("pilot_snr_db", loop.pilot_snr_db)


class Controller(_native.Controller):
    """Behind Loop, the blocks and the Monte Carlo runs. link/controller.h has its rules.

    With `unknown_gain`, a report's samples have any scale, which its noise variance gives away.
    Arrays have an axis of subcarriers, before that of the antennas, only if the model has them.
    """

    def __init__(
        self,
        model: ChannelModel,
        loop: LoopConfig,
        noise_variance: float = 1.0,
        unknown_gain: bool = False,
    ) -> None:
        estimator = _estimator(model, loop, noise_variance, unknown_gain)
        super().__init__(estimator, loop.pilots, loop.delay)
        self._arguments = model, loop, noise_variance, unknown_gain
        self._first_model, self._loop, self._noise_variance = model, loop, noise_variance
        self._band = (model.subcarriers,) * (model.subcarriers > 1)
        self._warned = False
        self.configure_beam(loop)

    def __reduce__(self) -> tuple[Any, ...]:
        return Controller, self._arguments, (self.state(), self._warned)

    def __setstate__(self, state: tuple[bytes, bool]) -> None:
        self.restore(state[0])
        self._warned = state[1]

    def pilots(self, block: int, design: _native.PilotDesign, /) -> Array:
        return super().pilots(block, design).reshape(self._loop.pilots, *self._band, -1)

    def sent(self, block: int, pilots: Array, /) -> None:
        super().sent(block, pilots.reshape(-1, pilots.shape[-1]))

    def observe(self, block: int, samples: Array, noise: float | None, /) -> None:
        super().observe(block, samples.ravel(), noise)

    def beam(self, block: int, /) -> tuple[Array, Array, float, float]:
        weights, estimate, snr, gain = super().beam(block)
        return weights.reshape(*self._band, -1), estimate.reshape(*self._band, -1), snr, gain

    def estimate(self, block: int, /) -> tuple[Array, Array]:
        mean, covariance = super().estimate(block)
        return mean.reshape(*self._band, -1), covariance

    @property
    def model(self) -> ChannelModel:
        """The model in use, as learned so far."""
        if not self._loop.learn:
            return self._first_model
        covariances, fading = self.dynamics()
        return ChannelModel(
            covariances if self._band else covariances[0],
            coefficients=fading.coefficients,
            block_duration=self._first_model.block_duration,
            taps=self._first_model.taps if self._band else None,
        )

    def configure_beam(self, loop: LoopConfig) -> None:
        data_snr = checks.power_ratio("data_snr_db", loop.data_snr_db)
        self.set_beam(getattr(_native.BeamRule, loop.beam), data_snr)

    def make_design(
        self,
        design: str | UserDesign,
        loop: LoopConfig,
        seconds: float = math.inf,
        offload: Offload = call_here,
    ) -> _native.PilotDesign:
        model = self._first_model
        settings = DesignSettings(
            count=self.pilot_beams,
            power=pilot_power(loop) * model.subcarriers,
            noise_variance=self._noise_variance,
            space=eigenspace_of(model),
            memoryless=not (loop.learn or model.coefficients.any() or self._band),
            seed=loop.seed,
            solver=loop.solver,
            draws=loop.draws,
            seconds=seconds,
            offload=offload,
        )
        return make_design(design, settings)

    def warn_if_model_misfits(self) -> None:
        if self.misfits and not self._warned:
            self._warned = True
            remedies = ["a fitted model"]
            remedies += ["learning"] * (not self._loop.learn)
            remedies += ["phase tracking"] * (not self._loop.track_phase)
            _log.warning(
                "the channel model does not fit: the normalised innovation is %.1f at block %d, "
                "where 1 is expected. Try %s",
                self.innovation,
                self.newest_sent,
                " or ".join(remedies),
            )
