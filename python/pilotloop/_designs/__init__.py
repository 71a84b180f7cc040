"""The registry of designs. Each entry turns a Brief into a function from Outlook to Pilots."""

from collections.abc import Callable

from .. import _checks as checks
from . import custom, mse, open_loop, sdr, snr
from .custom import UserDesign
from .situation import Brief, Design

DESIGNS: dict[str, Callable[[Brief], Design]] = {
    "snr": snr.snr,
    "sdr": sdr.Sdr,
    "lookahead": snr.lookahead,
    "mse": mse.mse,
    "mse-equal": mse.mse_equal,
    "eigen": open_loop.eigen,
    "orthogonal": open_loop.orthogonal,
    "random": open_loop.random,
}


def make_design(design: str | UserDesign, brief: Brief) -> Design:
    if callable(design):
        return custom.custom(design, brief)
    return DESIGNS[checks.choice("design", design, DESIGNS)](brief)


def runs_slow_python(design: str | UserDesign, solver: str) -> bool:
    """Whether the design calls Brief.offload."""
    return callable(design) or (design == "sdr" and solver == "cvxpy")
