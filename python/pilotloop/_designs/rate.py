"""`rate`: pilots for the sum rate of several users."""

from .._native import PilotDesign, RateDesign
from .settings import DesignSettings
from .snr import TOLERANCE


def rate(settings: DesignSettings) -> PilotDesign:
    return RateDesign(settings.power, TOLERANCE, settings.seconds, settings.seed)
