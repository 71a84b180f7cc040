"""A waveform's levels against full scale: at the transmitter, and at an emulated receiver."""

import math

from .._config.fields import numbers_in
from .settings import Settings

_STRONGEST_LEVEL = 0.25  # RMS, which leaves 12 dB for fading and peaks


def sample_scale(settings: Settings, antennas: int) -> float:
    """Gives the stronger of the pilots and the data an RMS of `amplitude` at each antenna."""
    if not settings.waveform:
        return 1.0
    power = 10 ** (max(settings.pilot_snr_db, settings.data_snr_db) / 10)
    samples = (
        settings.fft_size / settings.subcarriers if settings.ofdm else settings.samples_per_symbol
    )
    return settings.amplitude * math.sqrt(antennas * samples / power)


def received_scale(settings: Settings, antennas: int) -> float:
    """The path loss and the receivers' gain together, on all that they hear.

    It is set once, as on a bench, for the strongest thing that may come. That is usually a perfect
    beam from antennas at full scale, since a slider may raise the power as far as that.
    """
    if not settings.waveform:
        return 1.0

    def largest(given_db: str | float | None, default: float) -> float:
        return default if given_db is None else 10 ** (max(numbers_in(str(given_db))) / 20)

    beam = antennas * largest(settings.user_gains_db, 1) * largest(settings.transmitter_gain_db, 1)
    noise = sample_scale(settings, antennas)
    interference = noise * largest(settings.interference_db, 0) if settings.interference else 0
    one_antenna = settings.amplitude * math.sqrt(antennas)
    spurs = one_antenna * max(largest(settings.dc_db, 0), largest(settings.tone_db, 0))
    return _STRONGEST_LEVEL / max(beam, noise, interference, spurs)
