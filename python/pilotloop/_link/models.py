"""The model that the filter starts from, and the one that the emulator follows."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._config.fields import numbers_in
from .._model import fitting, geometry
from .._model.echoes import Band, Echoes
from .._model.eigenspace import SMALL_ARRAY
from .._model.fading import jakes_coefficients
from .._model.model import ChannelModel, variant_of, with_findings_of, with_taps
from .._model.paths import Paths
from .._model.taps import default_taps, delay_tap_count
from .._support.checks import Array
from .._support.randomness import Stream, generator
from . import memory
from .inputs import Inputs
from .settings import Settings
from .unused_settings import follows_the_model

_USUAL_SPREAD = 0.02  # of a symbol
_SAME_GAIN = 0.01
_SECTOR_DEG = 120  # that the users share


def _angle_of(user: int, settings: Settings) -> float:
    if settings.user_angles_deg is not None:
        return numbers_in(settings.user_angles_deg)[user]
    offset = _SECTOR_DEG * ((user + 0.5) / settings.users - 0.5)
    return math.remainder(settings.angle_deg + offset, 360)


def _speed_of(user: int, settings: Settings) -> float:
    if settings.user_speeds_kmh is not None:
        return numbers_in(settings.user_speeds_kmh)[user]
    return settings.speed_kmh * (0.5 + user / (settings.users - 1) if settings.users > 1 else 1)


class Models:
    """One user's. Each is built on first use: a fit takes seconds, and a receiver needs none.

    The users together have unit mean gain an antenna, before user_gains_db. `notes` gains what was
    done to the data that were given.
    """

    def __init__(
        self,
        settings: Settings,
        inputs: Inputs,
        fit_rows: range | None,
        notes: list[str],
        user: int,
    ) -> None:
        self._fit_rows = fit_rows
        self._settings, self._inputs, self._notes, self._user = settings, inputs, notes, user
        self._angle, self._speed = _angle_of(user, settings), _speed_of(user, settings)
        gains = settings.user_gains_db
        self.gain = 10 ** (numbers_in(gains)[user] / 10) if gains else 1.0  # a ratio of powers
        self._symbol_samples = settings.fft_size or settings.subcarriers  # without the prefix
        self._given = None
        if given := inputs.models:
            if follows_the_model(settings):
                notes.append("the emulated channel is made from the model")
            self._given = self._at_unit_gain(given[user % len(given)], given, "model")

    @cached_property
    def initial(self) -> ChannelModel:
        settings, trace = self._settings, self._inputs.trace
        if self._given is not None:
            # A user's own model has that user's gain already, unless the emulator adds to it.
            followed, given = follows_the_model(settings), self._given
            if followed and settings.skew and settings.learn:  # which moves power off its taps
                given = self._with_any_delays(given)
            return (
                given if len(self._inputs.models) > 1 and not followed else self._with_gain(given)
            )
        if trace is not None and (rows := self._fit_rows):
            return self._with_gain(self._fitted(trace[rows.start : rows.stop]))
        if settings.learn and (trace is None or settings.covariance is None):
            return self._with_any_delays(self._first_order(np.eye(self._inputs.antennas)))
        return self._with_gain(self._as_emulated())

    @cached_property
    def least_size(self) -> memory.FilterSize:
        """What is known of the filter's size before its model is built."""
        settings, antennas, taps = self._settings, self._inputs.antennas, 1
        described = self._given is None and self._inputs.trace is None
        if self._given is not None:
            taps = self._given.taps.shape[1]
        elif described and settings.subcarriers > 1 and not settings.learn:
            echoes = self._echoes()
            delays = echoes.delays / self._symbol_samples
            taps = delay_tap_count(delays, echoes.powers, settings.subcarriers)
        named = self._inputs.covariance is None and settings.covariance != "one-ring"
        every_direction = settings.learn or (
            described and named and not settings.paths and abs(settings.antenna_correlation) < 1
        )
        exact = settings.rank == "full" and (every_direction or settings.users > 1)
        rank = antennas if exact else 1
        return memory.FilterSize(antennas, settings.subcarriers, taps, rank, order=1)

    def _with_gain(self, model: ChannelModel) -> ChannelModel:
        return model if self.gain == 1 else self._variant(model, self.gain, model.coefficients)

    def _as_emulated(self) -> ChannelModel:
        if (paths := self.paths) is not None:
            model = self._model(paths.covariance(), paths.coefficients(self.doppler))
            return (
                model if self.band is None else self._with_echoes(model, self.band, paths.waves())
            )
        model, band = self._described, self.band
        if self.doppler:
            fading = jakes_coefficients(self.doppler)
            model = variant_of(model, 1.0, fading, self._settings.block_duration)
        if band is None or band.echoes is None:
            return self._with_any_delays(model)
        if band.skews is None:
            return with_taps(model, *band.taps())
        amplitudes = np.sqrt(band.echoes.powers)[:, None]
        return self._with_echoes(model, band, amplitudes, model.covariance)

    @cached_property
    def band(self) -> Band | None:
        """None for a flat link."""
        settings, echoes, skews = self._settings, None, None
        if settings.subcarriers == 1:
            return None
        if self.paths is not None or (self.emulated is not None and self.emulated.subcarriers == 1):
            echoes = self._echoes()
        if settings.skew:
            evenly = np.linspace(0, settings.skew, self._inputs.antennas)
            skews = generator(settings.seed, Stream.SKEW).permutation(evenly)
        return Band(settings.subcarriers, self._symbol_samples, echoes, skews)

    def _echoes(self) -> Echoes:
        listed, spread = self._settings.echoes, self._settings.delay_spread
        if spread is None:
            spread = _USUAL_SPREAD * self._symbol_samples if listed is None else 0
        echoes = Echoes.exponential(0) if listed is None else Echoes.parse("echoes", listed)
        if echoes.delays[-1] >= self._symbol_samples:
            raise ValueError(
                f"echoes has a delay of {echoes.delays[-1]:g} samples, and must stay within a "
                f"symbol of {self._symbol_samples}"
            )
        if self.paths is not None:
            return echoes.among(self.paths.powers, spread)
        return echoes.spread_by(Echoes.exponential(spread))

    def _with_any_delays(self, flat: ChannelModel) -> ChannelModel:
        subcarriers = self._settings.subcarriers
        return flat if subcarriers == 1 else with_taps(flat, *default_taps(subcarriers))

    def _with_echoes(
        self, flat: ChannelModel, band: Band, waves: Array, covariance: Array | float = 1.0
    ) -> ChannelModel:
        """An echo's covariance is that of its row of `waves`, times `covariance` entrywise."""
        taps = band.taps()[0]
        memory.require(memory.model_needs(flat.antennas, taps.shape[1]))
        return ChannelModel(
            band.tap_covariances(taps, waves) * covariance,
            coefficients=flat.coefficients,
            block_duration=flat.block_duration,
            taps=taps,
        )

    @cached_property
    def paths(self) -> Paths | None:
        settings = self._settings
        if not settings.paths or settings.trace is not None:
            return None
        return Paths.draw(
            self._inputs.panel,
            settings.paths,
            generator(settings.seed, Stream.PATHS, self._user),
            angle_deg=self._angle,
            spread_deg=settings.spread_deg,
            drift_deg=settings.drift_deg_per_s * settings.block_duration,
        )

    @cached_property
    def emulated(self) -> ChannelModel | None:
        """None if a trace or paths are the channel."""
        if self._inputs.trace is not None or self.paths is not None:
            return None
        if self._given is None or self._settings.covariance is not None:
            return self._described
        if self._settings.time_correlation is None:
            return self._given
        return self._variant(self._given, 1.0, [self._settings.time_correlation])

    @cached_property
    def trace_scale(self) -> float:
        if self._inputs.trace is None:
            return 1.0
        return math.sqrt(self._unit_scale(self._inputs.trace_gain, "trace"))

    @property
    def doppler(self) -> float:
        """Of emulated Jakes fading or paths, in radians a block."""
        settings = self._settings
        if not (settings.channel == "jakes" or settings.paths) or settings.trace is not None:
            return 0.0
        if settings.time_correlation is not None:
            return geometry.doppler_for(settings.time_correlation)
        return geometry.doppler_per_block(self._speed, settings.carrier_hz, settings.block_duration)

    @cached_property
    def _described(self) -> ChannelModel:
        settings, panel = self._settings, self._inputs.panel
        if self._inputs.covariance is not None:
            model = self._first_order(self._inputs.covariance)
            return self._at_unit_gain(model, [model], "covariance")
        if settings.covariance == "identity":
            return self._first_order(np.eye(panel.antennas))
        if settings.covariance == "one-ring":
            ring = panel.one_ring_covariance(self._angle, settings.spread_deg)
            return self._first_order(ring)
        covariance = panel.exponential_covariance(settings.antenna_correlation)
        if settings.users > 1 or settings.user_angles_deg is not None:
            covariance = panel.steered(covariance, self._angle)
        return self._first_order(covariance)

    def _first_order(self, covariance: Array) -> ChannelModel:
        return self._model(covariance, [self._settings.correlation_at(self._speed)])

    def _model(self, covariance: Array, coefficients: Any) -> ChannelModel:
        memory.require(memory.model_needs(len(covariance)))
        duration = self._settings.block_duration
        return ChannelModel(covariance, coefficients=coefficients, block_duration=duration)

    def _variant(self, model: ChannelModel, scale: float, coefficients: Any) -> ChannelModel:
        """New eigenvectors take seconds on a large array. A small one's draws depend on them."""
        if model.antennas <= SMALL_ARRAY and model.subcarriers == 1:
            return with_findings_of(model, self._model(model.covariance * scale, coefficients))
        return variant_of(model, scale, coefficients, self._settings.block_duration)

    def _fitted(self, rows: Array) -> ChannelModel:
        settings = self._settings
        fit = fitting.fit_user(rows, self._user)
        model = ChannelModel._from_fit(fit, None)
        coefficients: Any = model.coefficients
        if settings.time_correlation is not None:
            coefficients = [settings.time_correlation]
        elif fit.phase_jumps and not settings.track_phase:
            self._notes.append("without phase tracking, the model takes the jumps for fast fading")
            coefficients = [fit.raw_correlation]
        return self._variant(model, self.trace_scale**2, coefficients)

    def _unit_scale(self, gain: float, what: str) -> float:
        if not math.isclose(gain, 1, rel_tol=_SAME_GAIN):
            self._notes.append(f"scaled the {what} to unit mean gain an antenna, from {gain:.3g}")
        return 1 / gain

    def _at_unit_gain(
        self, model: ChannelModel, among: list[ChannelModel], what: str
    ) -> ChannelModel:
        total = sum(float(np.trace(each.covariance).real) for each in among)
        scale = self._unit_scale(total / len(among) / model.antennas, what)
        return self._variant(model, scale, model.coefficients)
