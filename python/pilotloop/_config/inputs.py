"""The user's trace, model and covariance: read, checked, and agreeing on their sizes."""

import math

from .. import _checks as checks
from .._checks import Array
from .._files.arrays import load_covariance, load_trace
from .._model.model import ChannelModel
from .._model.panel import Panel
from .._model.traces import checked_trace
from .groups import COVARIANCES
from .settings import DEFAULT_ANTENNAS, GivenSettings


class Inputs:
    """Each is at the user's own scale, or None if it was not given."""

    def __init__(self, settings: GivenSettings) -> None:
        panel = None if settings.array is None else Panel.parse("array", settings.array)
        self.trace = _read_trace(settings, settings.antennas or (panel and panel.antennas))
        self.model = _read_model(settings)
        self.covariance = _read_covariance(settings)
        self.antennas = self._agreed_antennas(settings.antennas, panel)
        self.subcarriers = self._agreed_subcarriers(settings.subcarriers)
        self.users = settings.users or 1
        self.receive_antennas = settings.receive_antennas or 1
        self.panel = panel or Panel(1, self.antennas)
        self.blocks = settings.blocks
        if self.trace is not None:
            self.blocks = min(settings.blocks or len(self.trace), len(self.trace))

    def require_duration(self, block_duration: float) -> None:
        """A model's fading is for blocks of one duration."""
        modelled = self.model and self.model.block_duration
        if modelled and not math.isclose(modelled, block_duration, rel_tol=1e-6):
            raise ValueError(
                f"the model is for a block duration of {modelled:g} s, "
                f"but block_length / symbol_rate is {block_duration:g} s"
            )

    def _agreed_subcarriers(self, asked: int | None) -> int:
        counts = {
            "subcarriers": asked,
            "the trace": None if self.trace is None else math.prod(self.trace.shape[1:-1]),
            "the model": None if self.model is None else self.model.subcarriers,
        }
        return _agreed("subcarrier", counts, 1)

    def _agreed_antennas(self, asked: int | None, panel: Panel | None) -> int:
        counts = {
            "antennas": asked,
            "the array": None if panel is None else panel.antennas,
            "the trace": None if self.trace is None else self.trace.shape[-1],
            "the model": None if self.model is None else self.model.antennas,
            "the covariance": None if self.covariance is None else len(self.covariance),
        }
        return _agreed("antenna", counts, DEFAULT_ANTENNAS)


def _agreed(what: str, counts: dict[str, int | None], default: int) -> int:
    known = {source: count for source, count in counts.items() if count is not None}
    if len(set(known.values())) > 1:
        listed = ", ".join(f"{source} says {count}" for source, count in known.items())
        raise ValueError(f"the {what} counts differ: {listed}")
    return next(iter(known.values()), default)


def _read_trace(settings: GivenSettings, antennas: int | None) -> Array | None:
    if not isinstance(settings.trace, str):
        trace = None if settings.trace is None else checked_trace(settings.trace)
        return trace[:, 0] if trace is not None and trace.shape[1:-1] == (1,) else trace
    trace = load_trace(
        settings.trace,
        variable=settings.variable,
        axes=settings.axes,
        select=settings.select,
        antennas=antennas,
        subcarriers=settings.subcarriers,
    )
    return checked_trace(trace)


def _read_model(settings: GivenSettings) -> ChannelModel | None:
    model = settings.model
    if model is None:
        return None
    if isinstance(model, str):
        model = ChannelModel.load(model)
    elif not isinstance(model, ChannelModel):
        raise ValueError(f"model must be a file or a ChannelModel, not {type(model).__name__}")
    return model


def _read_covariance(settings: GivenSettings) -> Array | None:
    given = settings.covariance
    if not isinstance(given, str):
        return None if given is None else checks.hermitian("covariance", given)
    if given in COVARIANCES:
        return None
    variable = None if isinstance(settings.trace, str) else settings.variable
    return load_covariance(given, variable=variable)
