"""The native Controller, made from a model and the loop's settings."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _native
from .._config.parts import LoopConfig
from .._designs import UserDesign, make_design
from .._designs.settings import DesignSettings, Offload, call_here
from .._link.rank import filter_rank, require_room_for, seen_from, starting_basis
from .._model.doppler import pooled
from .._model.model import (
    ChannelModel,
    doppler_of,
    eigenspace_of,
    fading_of,
    tap_covariances_in,
    tap_shares_of,
)
from .._model.taps import most_learned_taps
from .._support import checks
from .._support.checks import Array

_log = logging.getLogger("pilotloop")
_MOST_COMBS = 4
_LONGEST_WAIT = 4  # blocks
_STRONG_SHARE = 0.9  # of the power


def _combs(model: ChannelModel, loop: LoopConfig, directions: int) -> int:
    """How many beams share a pilot symbol. Each needs a subcarrier for each strong tap."""
    shares = np.sort(tap_shares_of(model))[::-1]
    strong_taps = int(np.searchsorted(np.cumsum(shares), _STRONG_SHARE)) + 1
    useful = math.ceil(directions / loop.pilots)
    room = model.subcarriers // max(strong_taps, 2)
    if loop.learn:
        # A guess has far more strong taps than most channels. Count on half of them, where a fast
        # channel's directions would otherwise wait too long for a pilot.
        room = max(
            room, min(model.subcarriers // max(strong_taps // 2, 2), useful // _LONGEST_WAIT)
        )
    return max(1, min(room, _MOST_COMBS, useful))


def _start(
    model: ChannelModel, loop: LoopConfig, subspace: Array | None, shared: bool
) -> tuple[_native.Basis, list[Array], Array, float | None]:
    """A filter's basis, and in it the taps' covariances, the first beam and the power outside."""
    space, outside_power = eigenspace_of(model), None
    if subspace is not None:
        vectors, basis = subspace, _native.Basis(subspace)
        covariance, beam, outside_power = seen_from(subspace, space)
    elif loop.learn or shared:  # the directions that this model lacks may be needed too
        vectors = np.eye(model.antennas)
        basis, covariance = _native.Basis(model.antennas), model.covariance
        beam = space.vectors[:, 0]
    else:
        vectors, basis, covariance = space.vectors, space.basis, space.variances[:, None]
        beam = np.eye(1, space.rank)[0]
    wide = model.subcarriers > 1
    covariances = list(tap_covariances_in(model, vectors)) if wide else [covariance]
    return basis, covariances, beam, outside_power


def require_servable(models: Sequence[ChannelModel]) -> None:
    """Refuses users that one transmitter cannot serve together."""
    first = models[0]
    checks.integer("users", len(models), 1, checks.MAX_USERS)
    for user, model in enumerate(models):
        for name in ("antennas", "subcarriers"):
            if getattr(model, name) != getattr(first, name):
                raise ValueError(
                    f"the model of user {user} has {getattr(model, name)} {name}, and that of "
                    f"user 0 has {getattr(first, name)}"
                )
    require_room_for(len(models), first.antennas)


def pilot_power(loop: LoopConfig) -> float:
    """Of all a block's pilots on one subcarrier, in units of the noise."""
    return loop.pilots * checks.power_ratio("pilot_snr_db", loop.pilot_snr_db)


class Controller(_native.Controller):
    """Behind Loop, the blocks and the Monte Carlo runs. link/controller.h has its rules.

    With `unknown_gain`, a report's samples have any scale, which its noise variance gives away.
    Arrays have axes of users, receive antennas or streams, and subcarriers, in that order, only
    where the link has them. It has users if it is given a sequence of models.
    """

    def __init__(
        self,
        model: ChannelModel | Sequence[ChannelModel],
        loop: LoopConfig,
        noise_variance: float = 1.0,
        unknown_gain: bool = False,
        receive_antennas: int = 1,
    ) -> None:
        self._first_models = models = [model] if isinstance(model, ChannelModel) else list(model)
        require_servable(models)
        rank, estimators = filter_rank(models, loop), []
        subspace = starting_basis(list(map(eigenspace_of, models)), rank) if rank else None
        combs = min(_combs(each, loop, rank or each.antennas) for each in models)
        for user, each in enumerate(models):
            basis, covariances, first_beam, outside_power = _start(
                each, loop, subspace, len(models) > 1
            )
            start = basis, each.taps, combs, covariances, fading_of(each), first_beam
            options = loop.learn, loop.track_phase, noise_variance, unknown_gain, outside_power
            sizes = receive_antennas, user, most_learned_taps(*each.taps.shape)
            phasors, correlations = doppler_of(each)
            doppler = loop.delay, phasors, [] if correlations is None else list(correlations)
            estimators.append(_native.Estimator(*start, *options, *sizes, *doppler))
        super().__init__(estimators, loop.pilots, loop.delay, loop.streams)
        self._arguments = model, loop, noise_variance, unknown_gain, receive_antennas
        self._loop, self._noise_variance = loop, noise_variance
        self._users = () if isinstance(model, ChannelModel) else (len(models),)
        self._receivers = checks.axis(receive_antennas)
        self._band = checks.axis(models[0].subcarriers)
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

    def observe(self, block: int, samples: Array, noise: float | None, user: int = 0, /) -> None:
        super().observe(block, samples.ravel(), noise, user)

    def beam(self, block: int, /) -> tuple[Array, Array, Any, Any]:
        """The weights, the estimate, the predicted SNR and the gain, each with the users first."""
        weights, estimate, snrs, gains = super().beam(block)
        return (
            weights.reshape(*self._users, *checks.axis(self._loop.streams), *self._band, -1),
            estimate.reshape(*self._users, *self._receivers, *self._band, -1),
            *((snrs, gains) if self._users else (snrs[0], gains[0])),
        )

    def estimate(self, block: int, user: int = 0, /) -> tuple[Array, Array]:
        mean, covariance = super().estimate(block, user)
        return mean.reshape(*self._receivers, *self._band, -1), covariance

    @property
    def innovation(self) -> float:
        """Of the user whose model fits worst."""
        return max(self.innovations)

    @property
    def rejected_reports(self) -> int:
        return sum(self.rejections)

    @property
    def model(self) -> Any:
        """The model in use, as learned so far, or a list of the users' models."""
        models = [self._model_of(user) for user in range(len(self._first_models))]
        return models if self._users else models[0]

    def _model_of(self, user: int) -> ChannelModel:
        first = self._first_models[user]
        if not self._loop.learn:
            return first
        learned, fading, taps, correlations = self.dynamics(user)
        shape = taps.shape[1], -1, first.antennas, first.antennas
        covariances = np.reshape(learned, shape).mean(axis=1)  # over the receive antennas
        return ChannelModel._found(
            antenna_phases=np.angle(self.antenna_phasors(user)),
            doppler_correlations=pooled(correlations, len(covariances)),
            covariance=covariances if self._band else covariances[0],
            coefficients=fading.coefficients,
            block_duration=first.block_duration,
            taps=taps if self._band else None,
        )

    def doppler_correlations(self, user: int) -> Array:
        """Of all the taps together, (lags, directions). It costs far less than `model`."""
        summed, is_live = self.summed_correlations(user)
        first = self._first_models[user]
        if is_live or self._loop.learn or (given := doppler_of(first)[1]) is None:
            return summed
        own = np.einsum("t,tld->ld", tap_shares_of(first), given)
        return np.asarray(own + (1 - own[0].real.mean()) * summed)  # for the taps that have none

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
        model, *others = self._first_models
        single = not (others or self._band or self._receivers)
        if others:
            model = ChannelModel(np.mean([each.covariance for each in self._first_models], 0), 0)
        settings = DesignSettings(
            count=self.pilot_beams,
            power=pilot_power(loop) * math.prod(self._band),
            noise_variance=self._noise_variance,
            space=eigenspace_of(model),
            memoryless=single and not (loop.learn or model.coefficients.any()),
            track_phase=loop.track_phase,
            seed=loop.seed,
            solver=loop.solver,
            draws=loop.draws,
            seconds=seconds,
            offload=offload,
        )
        return make_design(design, settings)

    def warn_if_model_misfits(self) -> None:
        """Once for each time that a misfit lasts."""
        warned, self._warned = self._warned, self.misfits
        if self._warned and not warned:
            remedies = ["a fitted model"]
            remedies += ["learning"] * (not self._loop.learn)
            remedies += ["phase tracking"] * (not self._loop.track_phase)
            _log.warning(
                "the channel model does not fit: the normalised innovation is %.1f at block %d, "
                "where 1 is expected, so its predictions do not hold. Try %s",
                self.innovation,
                self.newest_sent,
                " or ".join(remedies),
            )
