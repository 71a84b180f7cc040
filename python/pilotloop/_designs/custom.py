"""A user's own design: any callable from a DesignState to pilots."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .._native import Needs, PilotDesign, PythonDesign
from .settings import DesignSettings


@dataclass(frozen=True, eq=False)
class DesignState:
    """What the transmitter knows before the pilots of one block. Return (pilots, antennas).

    A row x is heard as x @ h, so the pilot that sounds the direction u is u.conj().

    With subcarriers the rows are wideband beams, and the link lays each on a comb of subcarriers.
    `mean` is then the strongest tap's, and `covariance` the sum over the strong taps.
    """

    block: int
    mean: Array  #: (antennas,): the forecast of h
    covariance: Array  #: (antennas, antennas): its error, counting the pilots in flight
    pilots: int  #: how many rows to return
    energy: float  #: the most that sum(abs(x)**2) may be
    data_snr: float  #: as a ratio, not in dB
    noise_variance: float
    rng: np.random.Generator


UserDesign = Callable[[DesignState], Any]


def name_of(function: UserDesign) -> str:
    return getattr(function, "__name__", type(function).__name__)


def _checked_call(function: UserDesign, state: DesignState) -> Array:
    checks.read_only(state.mean)
    checks.read_only(state.covariance)
    name = f"the pilots of design {name_of(function)} in block {state.block}"
    wire = checks.complex_array(name, function(state), (state.pilots, len(state.mean)))
    energy = np.vdot(wire, wire).real
    if energy > state.energy * (1 + 1e-6):
        raise ValueError(f"{name} have energy {energy:.7g}, over the budget of {state.energy:.7g}")
    return wire


def _user_pilots(
    function: UserDesign,
    settings: DesignSettings,
    block: int,
    data_snr: float,
    mean: Array,
    covariance: Array,
) -> Array:
    state = DesignState(
        block=block,
        mean=mean,
        covariance=covariance,
        pilots=settings.count,
        energy=settings.power * settings.noise_variance,
        data_snr=data_snr,
        noise_variance=settings.noise_variance,
        rng=settings.rng(block),
    )
    return settings.offload(_checked_call, function, state)


def custom(function: UserDesign, settings: DesignSettings) -> PilotDesign:
    return PythonDesign(partial(_user_pilots, function, settings), Needs.forecast)
