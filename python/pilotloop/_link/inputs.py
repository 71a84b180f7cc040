"""The user's trace, model and covariance: read, checked, and agreeing on their sizes."""

import math
import os
from functools import cached_property

from .._config.emulation import COVARIANCES
from .._config.scenario import model_files
from .._model.model import ChannelModel, rows_seen_by
from .._model.panel import Panel
from .._support import checks
from .._support.checks import Array
from .._traces.arrays import given_full_trace, load_covariance, load_full_trace
from .._traces.axes import FULL
from .._traces.full_trace import Sizes, mean_gain
from .._traces.glitches import without_glitches
from .._traces.request import Request
from .settings import Settings
from .trace_rows import spanning

_PAPERS_ANTENNAS = 16


class Inputs:
    """Each is at the user's own scale, or None if it was not given.

    The trace has all five axes, and `row_seconds` between its rows if its file says so. `models` is
    empty, or has one for all the users or one for each.
    """

    def __init__(self, settings: Settings) -> None:
        panel = None if settings.array is None else Panel.parse("array", settings.array)
        self.models = _read_models(settings)
        antennas = settings.antennas or (panel and panel.antennas)
        self.trace, self.row_seconds = _read_trace(settings, antennas, self.models)
        self.covariance = _read_covariance(settings)
        self.antennas, self.sizes = self._agreed_counts(settings, panel)
        self.panel = panel or Panel(1, self.antennas)

    @cached_property
    def trace_gain(self) -> float:
        return 1.0 if self.trace is None else mean_gain(self.trace)

    @cached_property
    def modelled_rows(self) -> range | None:
        """Those of the trace that a given model was fitted on, from the first to the last."""
        if self.trace is None or not self.models:
            return None
        return spanning(
            rows_seen_by(self.models[user % len(self.models)], self.trace[:, user, 0])
            for user in range(self.sizes.users)
        )

    def require_duration(self, block_duration: float) -> None:
        """A model's fading is for blocks of one duration."""
        for modelled in (model.block_duration for model in self.models):
            if modelled and not math.isclose(modelled, block_duration, rel_tol=1e-6):
                raise ValueError(
                    f"the model is for a block duration of {modelled:g} s, "
                    f"but block_length / symbol_rate is {block_duration:g} s"
                )

    def _agreed_counts(self, settings: Settings, panel: Panel | None) -> tuple[int, Sizes]:
        counts = {name: {name: getattr(settings, name)} for name in ("antennas", *Sizes._fields)}
        counts["antennas"]["the array"] = panel and panel.antennas
        if self.trace is not None:
            for name, size in zip(FULL[1:], self.trace.shape[1:], strict=True):
                counts[name]["the trace"] = size
        for user, model in enumerate(self.models):
            for name in ("antennas", "subcarriers"):
                source = f"model {user}" if len(self.models) > 1 else "the model"
                counts[name][source] = getattr(model, name)
        if len(self.models) > 1:
            counts["users"]["the list of models"] = len(self.models)
        if self.covariance is not None:
            counts["antennas"]["the covariance"] = len(self.covariance)
        antennas, *sizes = (_agreed(name, counts[name]) for name in counts)
        return antennas or _PAPERS_ANTENNAS, Sizes(*(size or 1 for size in sizes))


def _agreed(name: str, counts: dict[str, int | None]) -> int | None:
    known = {source: count for source, count in counts.items() if count is not None}
    if len(set(known.values())) > 1:
        listed = ", ".join(f"{source} says {count}" for source, count in known.items())
        raise ValueError(f"the {name[:-1].replace('_', ' ')} counts differ: {listed}")
    return next(iter(known.values()), None)


def _read_trace(
    settings: Settings, antennas: int | None, models: list[ChannelModel]
) -> tuple[Array | None, float | None]:
    if (given := settings.trace) is None:
        return None, None
    if settings.missing == "keep":
        raise ValueError("a link cannot replay missing samples: set missing to fill or drop")
    users = settings.users or (len(models) if len(models) > 1 else None)
    modelled = models[0].subcarriers if models and models[0].subcarriers > 1 else None
    request = Request.of(settings.filled(antennas=antennas, users=users, subcarriers=modelled))
    if isinstance(given, str):
        trace, row_seconds = load_full_trace(given, request)
        return without_glitches(trace), row_seconds
    request.antennas = antennas or (models[0].antennas if models else None)
    return without_glitches(given_full_trace(given, request)), None


def _read_models(settings: Settings) -> list[ChannelModel]:
    given = settings.model
    if given is None:
        return []
    if isinstance(given, str):
        given = model_files(given)
    models = []
    for model in given if isinstance(given, list | tuple) and given else [given]:
        if not isinstance(model, ChannelModel | str | os.PathLike):
            raise ValueError(f"model must be a file or a ChannelModel, not {type(model).__name__}")
        models.append(model if isinstance(model, ChannelModel) else ChannelModel.load(model))
    checks.integer("the count of models", len(models), 1, checks.MAX_USERS)
    return models


def _read_covariance(settings: Settings) -> Array | None:
    given = settings.covariance
    if not isinstance(given, str):
        return None if given is None else checks.hermitian("covariance", given)
    if given in COVARIANCES:
        return None
    variable = None if isinstance(settings.trace, str) else settings.variable
    columns = settings.columns if settings.trace is None else None
    try:
        return load_covariance(given, variable=variable, columns=columns)
    except ValueError as error:
        if isinstance(settings.trace, str) and "name one with variable" in str(error):
            cure = "Here variable is the trace's, so save the covariance in a file of its own"
            raise ValueError(f"{error}. {cure}") from None
        raise
