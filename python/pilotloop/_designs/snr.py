"""`snr` and `lookahead`: the expected SNR, maximised directly over the pilots."""

import numpy as np

from .. import _native
from .._checks import Array
from .situation import Brief, Design, Outlook, Pilots
from .water_filling import water_fill

# The search stops when two iterations add less than about this share of the objective.
TOLERANCE = 3e-3


def memoryless_powers(variances: Array, data_snr: float, power: float) -> Array:
    """The paper's Proposition 2: max(sqrt((gamma lambda + 1) / nu) - gamma - 1 / lambda, 0)."""
    return water_fill(np.sqrt(data_snr * variances + 1), data_snr + 1 / variances, power)


def snr(brief: Brief, look_ahead: bool = False, tolerance: float = TOLERANCE) -> Design:
    search = _native.Designer(brief.seed).design

    def design(outlook: Outlook) -> Pilots:
        block, tracker, space, in_flight, data_snr, memoryless, _ = outlook
        if memoryless:
            powers = memoryless_powers(space.variances[: brief.count], data_snr, brief.power)
            return brief.from_directions(np.eye(space.rank, len(powers)), powers, space)
        sounding = search(
            tracker,
            block,
            brief.delay,
            in_flight,
            brief.count,
            brief.power,
            look_ahead,
            tolerance,
            brief.seconds,
        )
        return brief.from_sounding(sounding, space)

    return design


def lookahead(brief: Brief) -> Design:
    return snr(brief, look_ahead=True)
