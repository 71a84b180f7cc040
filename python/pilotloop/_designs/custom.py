"""A user's own design: any callable from a DesignState to pilots."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as checks
from .. import _native
from .._checks import Array
from .situation import Brief, Design, Outlook, Pilots


@dataclass(frozen=True, eq=False)
class DesignState:
    """What the transmitter knows before the pilots of one block. Return (pilots, antennas).

    A row x is heard as x @ h, so the pilot that sounds the direction u is u.conj().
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


def custom(function: UserDesign, brief: Brief) -> Design:
    planner = _native.Planner()

    def design(outlook: Outlook) -> Pilots:
        space = outlook.space
        mean, covariance = planner.forecast(outlook.tracker, outlook.block, outlook.in_flight)
        state = DesignState(
            block=outlook.block,
            mean=space.channel(mean),
            covariance=space.covariance(covariance),
            pilots=brief.count,
            energy=brief.power * brief.noise_variance,
            data_snr=outlook.data_snr,
            noise_variance=brief.noise_variance,
            rng=brief.rng(outlook.block),
        )
        return brief.from_wire(brief.offload(_checked_call, function, state), space)

    return design
