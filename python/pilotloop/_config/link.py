"""Settings, resolved: files read, models built and everything checked against everything else."""

import logging
import math
import runpy
import sys
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .._designs import UserDesign, cvxpy_solver
from .._files.arrays import load_covariance, load_trace
from .._model import fitting, geometry
from .._model.model import ChannelModel
from .._model.traces import checked_trace, mean_gain, parse_rows
from .._randomness import Stream, generator
from .._sim import channels
from .settings import COVARIANCES, DEFAULT_ANTENNAS, Settings, require_known
from .unused_settings import fits_the_trace, overruled

_log = logging.getLogger("pilotloop")


def link_config(**settings: Any) -> "LinkConfig":
    """The settings that both ends of a link share. docs/settings.md lists them."""
    require_known(settings)
    if settings.get("sounding") and settings.get("antennas") is None:
        settings["antennas"] = link_config(**settings | {"sounding": False}).antennas
    return LinkConfig(Settings(**settings))


def resolve_design(design: Any) -> str | UserDesign:
    """Turns FILE.py:FUNCTION into the function."""
    if callable(design) or ".py:" not in design:
        return design
    path, name = design.rsplit(":", 1)
    sys.path.append(str(Path(path).resolve().parent))  # for the modules beside it
    try:
        function = runpy.run_path(path).get(name)
    except Exception as error:
        raise ValueError(f"design {design}: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise ValueError(f"design {design}: the file defines no function {name}")
    return function


class LinkConfig:
    """Make one with link_config(). The transmitter's blocks take only `model` from the channel."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._notes = [
            f"{name} has no effect: {reason}"
            for name, reason in overruled(settings).items()
            if not np.array_equal(getattr(settings, name), getattr(Settings, name))
        ]
        if settings.solver == "cvxpy":
            cvxpy_solver.require_cvxpy()
        self._trace = self._read_trace()
        self._given_model = self._read_model()
        self._given_covariance = self._read_covariance()
        self.antennas = self._agreed_antennas()
        self._blocks = settings.blocks
        if self._trace is not None:
            self._blocks = min(settings.blocks or len(self._trace), len(self._trace))
        if self._blocks is not None and settings.warmup >= self._blocks:
            raise ValueError(f"warmup {settings.warmup} leaves none of the {self._blocks} blocks")

    @cached_property
    def model(self) -> ChannelModel:
        """What the tracker starts from."""
        settings = self.settings
        if self._given_model is not None:
            return self._given_model
        if self._trace is not None and fits_the_trace(settings):
            return self._fitted_model(self._trace)
        if settings.learn and (self._trace is None or settings.covariance is None):
            return self._first_order(np.eye(self.antennas))
        return self._described_model

    def _prepare(self) -> None:
        """Does now what would otherwise be done, or refused, when a run first needs it."""
        _ = self.model
        self._make_channel(self.settings.seed)

    def __repr__(self) -> str:
        return f"<link of {self.antennas} antennas>"

    def _record(self) -> dict[str, Any]:
        return self.settings.as_record() | {"antennas": self.antennas}

    def _announce(self) -> None:
        """Says, once, what was done to the user's data."""
        notes, self._notes = self._notes, []
        for note in notes:
            _log.warning("%s", note)

    def _make_channel(self, seed: int) -> channels.Channel:
        settings, rng = self.settings, generator(seed, Stream.CHANNEL)
        channel: channels.Channel
        if self._trace is not None:
            channel = channels.Replay(self._trace, self._trace_scale)
        else:
            truth = self._emulated_model()
            space = truth._space.without_empty_directions()
            if settings.channel == "jakes":
                channel = channels.Jakes(space, _doppler(settings), rng)
            else:
                channel = channels.GaussMarkov(space, truth._fading, rng)
        return channels.Oscillators(
            channel,
            self.antennas,
            generator(seed, Stream.PHASE),
            per_antenna=settings.antenna_phases,
            per_block=settings.common_phase,
        )

    def _retune(self, emulated: channels.Channel) -> None:
        """Gives a running channel this configuration's speed."""
        channel = getattr(emulated, "inner", emulated)
        if isinstance(channel, channels.Jakes):
            channel.set_doppler(_doppler(self.settings))
        elif isinstance(channel, channels.GaussMarkov) and channel.fading.order == 1:
            channel.fading = self._emulated_model()._fading

    def _emulated_model(self) -> ChannelModel:
        if self._given_model is None or self.settings.covariance is not None:
            return self._described_model
        if self.settings.time_correlation is None:
            return self._given_model
        return self._first_order(self._given_model.covariance)

    @cached_property
    def _described_model(self) -> ChannelModel:
        settings, antennas = self.settings, self.antennas
        if self._given_covariance is not None:
            return self._at_unit_gain(self._first_order(self._given_covariance), "covariance")
        if settings.covariance == "identity":
            return self._first_order(np.eye(antennas))
        if settings.covariance == "one-ring":
            ring = geometry.one_ring_covariance(antennas, settings.angle_deg, settings.spread_deg)
            return self._first_order(ring)
        correlation = settings.antenna_correlation
        return self._first_order(geometry.exponential_covariance(antennas, correlation))

    def _first_order(self, covariance: Array) -> ChannelModel:
        settings = self.settings
        return ChannelModel(
            covariance, settings.fading_correlation, block_duration=settings.block_duration
        )

    def _fitted_model(self, trace: Array) -> ChannelModel:
        settings = self.settings
        rows = parse_rows(settings.fit_rows, len(trace), default=max(len(trace) // 3, 64))
        scored = range(settings.warmup, self._blocks or 0)
        fit = fitting.fit(trace[rows.start : rows.stop])
        model = ChannelModel._from_fit(fit, None)
        note = f"fitted on rows {rows[0]}-{rows[-1]}, scored on rows {scored[0]}-{scored[-1]}"
        if rows.start < scored.stop and scored.start < rows.stop:
            note += ", which overlap (--warmup leaves rows out)"
        self._notes.append(f"{note}. {model.description}")
        covariance = model.covariance * self._trace_scale**2
        if settings.time_correlation is not None:
            return self._first_order(covariance)
        if fit.phase_jumps and not settings.track_phase:
            self._notes.append("without phase tracking, the model takes the jumps for fast fading")
            return ChannelModel(
                covariance, fit.raw_correlation, block_duration=settings.block_duration
            )
        return self._with_covariance(model, covariance)

    def _with_covariance(self, model: ChannelModel, covariance: Array) -> ChannelModel:
        return ChannelModel(
            covariance, coefficients=model.coefficients, block_duration=self.settings.block_duration
        )

    def _unit_scale(self, gain: float, what: str) -> float:
        self._notes.append(f"scaled the {what} to unit mean gain an antenna, from {gain:.3g}")
        return 1 / gain

    def _at_unit_gain(self, model: ChannelModel, what: str) -> ChannelModel:
        return self._with_covariance(
            model, model.covariance * self._unit_scale(model._mean_gain(), what)
        )

    @cached_property
    def _trace_scale(self) -> float:
        assert self._trace is not None
        return math.sqrt(self._unit_scale(mean_gain(self._trace), "trace"))

    def _read_trace(self) -> Array | None:
        settings = self.settings
        if not isinstance(settings.trace, str):
            return None if settings.trace is None else checked_trace(settings.trace)
        return load_trace(
            settings.trace,
            variable=settings.variable,
            axes=settings.axes,
            select=settings.select,
            antennas=settings.antennas,
        )

    def _read_model(self) -> ChannelModel | None:
        settings, model = self.settings, self.settings.model
        if model is None:
            return None
        if isinstance(model, str):
            model = ChannelModel.load(model)
        elif not isinstance(model, ChannelModel):
            raise ValueError(f"model must be a file or a ChannelModel, not {type(model).__name__}")
        if not math.isclose(
            model.block_duration or settings.block_duration, settings.block_duration, rel_tol=1e-6
        ):
            raise ValueError(
                f"the model is for a block duration of {model.block_duration:g} s, "
                f"but block_length / symbol_rate is {settings.block_duration:g} s"
            )
        if settings.trace is None and settings.covariance is None:
            self._notes.append("the emulated channel is made from the model")
        return self._at_unit_gain(model, "model")

    def _read_covariance(self) -> Array | None:
        settings, given = self.settings, self.settings.covariance
        if not isinstance(given, str):
            return None if given is None else checks.hermitian("covariance", given)
        if given in COVARIANCES:
            return None
        variable = None if isinstance(settings.trace, str) else settings.variable
        return load_covariance(given, variable=variable)

    def _agreed_antennas(self) -> int:
        counts = {
            "antennas": self.settings.antennas,
            "the trace": None if self._trace is None else self._trace.shape[1],
            "the model": None if self._given_model is None else self._given_model.antennas,
            "the covariance": None
            if self._given_covariance is None
            else len(self._given_covariance),
        }
        known = {source: count for source, count in counts.items() if count is not None}
        if len(set(known.values())) > 1:
            listed = ", ".join(f"{source} says {count}" for source, count in known.items())
            raise ValueError(f"the antenna counts differ: {listed}")
        return next(iter(known.values()), DEFAULT_ANTENNAS)


def _doppler(settings: Settings) -> float:
    if settings.time_correlation is not None:
        return channels.doppler_for(settings.time_correlation)
    return geometry.doppler_per_block(
        settings.speed_kmh, settings.carrier_hz, settings.block_duration
    )
