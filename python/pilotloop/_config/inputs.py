"""The user's trace, model and covariance: read, checked, and agreeing on the antennas."""

import math

from .. import _checks as checks
from .._checks import Array
from .._files.arrays import load_covariance, load_trace
from .._model.model import ChannelModel
from .._model.panel import Panel
from .._model.traces import checked_trace
from .groups import COVARIANCES
from .settings import DEFAULT_ANTENNAS, Settings


class Inputs:
    """Each is at the user's own scale, or None if it was not given."""

    def __init__(self, settings: Settings) -> None:
        self.trace = _read_trace(settings)
        self.model = _read_model(settings)
        self.covariance = _read_covariance(settings)
        panel = None if settings.array is None else Panel.parse("array", settings.array)
        self.antennas = self._agreed_antennas(settings.antennas, panel)
        self.panel = panel or Panel(1, self.antennas)
        self.blocks = settings.blocks
        if self.trace is not None:
            self.blocks = min(settings.blocks or len(self.trace), len(self.trace))

    def _agreed_antennas(self, asked: int | None, panel: Panel | None) -> int:
        counts = {
            "antennas": asked,
            "the array": None if panel is None else panel.antennas,
            "the trace": None if self.trace is None else self.trace.shape[1],
            "the model": None if self.model is None else self.model.antennas,
            "the covariance": None if self.covariance is None else len(self.covariance),
        }
        known = {source: count for source, count in counts.items() if count is not None}
        if len(set(known.values())) > 1:
            listed = ", ".join(f"{source} says {count}" for source, count in known.items())
            raise ValueError(f"the antenna counts differ: {listed}")
        return next(iter(known.values()), DEFAULT_ANTENNAS)


def _read_trace(settings: Settings) -> Array | None:
    if not isinstance(settings.trace, str):
        return None if settings.trace is None else checked_trace(settings.trace)
    trace = load_trace(
        settings.trace,
        variable=settings.variable,
        axes=settings.axes,
        select=settings.select,
        antennas=settings.antennas,
    )
    return checked_trace(trace)


def _read_model(settings: Settings) -> ChannelModel | None:
    model = settings.model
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
    return model


def _read_covariance(settings: Settings) -> Array | None:
    given = settings.covariance
    if not isinstance(given, str):
        return None if given is None else checks.hermitian("covariance", given)
    if given in COVARIANCES:
        return None
    variable = None if isinstance(settings.trace, str) else settings.variable
    return load_covariance(given, variable=variable)
