"""`mse` and `mse-equal`: sound the directions in which the filter is least sure."""

from .._native import MseDesign, PilotDesign
from .settings import DesignSettings


def mse(settings: DesignSettings) -> PilotDesign:
    return MseDesign(settings.power, False)


def mse_equal(settings: DesignSettings) -> PilotDesign:
    return MseDesign(settings.power, True)
