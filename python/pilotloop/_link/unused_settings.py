"""Which settings count for nothing beside the others, so that none is ignored silently."""

import numpy as np

from .._config.emulation import COVARIANCES
from .settings import Settings


def fits_the_trace(settings: Settings) -> bool:
    wanted = settings.fit_rows is not None or (settings.covariance is None and not settings.learn)
    return settings.trace is not None and settings.model is None and wanted


def follows_the_model(settings: Settings) -> bool:
    """Whether the emulator makes its channel from the model that the tracker is given."""
    others = settings.trace is not None or settings.covariance is not None or settings.paths
    return settings.model is not None and not others


def unused_settings(settings: Settings) -> dict[str, str]:
    """The names of the settings that can have no effect, each with the reason."""
    reasons: dict[str, str] = {}

    def rule(applies: bool, reason: str, *names: str) -> None:
        if applies:
            reasons.update({name: reason for name in names if name not in reasons})

    trace, model = settings.trace is not None, settings.model is not None
    trace_file = isinstance(settings.trace, str)
    named = settings.covariance is not None
    family = settings.covariance if isinstance(settings.covariance, str) else None
    speed = "speed_kmh", "user_speeds_kmh", "carrier_hz"
    shape = "antenna_correlation", "angle_deg", "user_angles_deg", "spread_deg"

    rule(trace, "the trace is the channel", "channel", "paths", "drift_deg_per_s")
    paths = bool(settings.paths) and not trace
    rule(paths, "the paths are the channel", "channel", "covariance", "antenna_correlation")
    rule(not paths, "there are no paths", "drift_deg_per_s")
    delays = "delay_spread", "echoes"
    rule(settings.subcarriers == 1, "there are no subcarriers", *delays, "skew")
    rule(trace, "the trace is the channel", *delays)
    rule(model and not (named or paths), "the model gives the delays", *delays)
    rule(not trace, "there is no trace", "fit_rows", "missing")
    spare_axes = trace_file or (np.ndim(settings.trace) > 2 and settings.axes is not None)
    rule(not spare_axes, "there is no trace file", "axes", "select")
    rule(not trace_file and family is None, "there is no file to read", "variable")
    rule(not trace and family in (None, *COVARIANCES), "there is no trace or file", "columns")
    given = "a trace and a model are given"
    rule(trace and model, given, "fit_rows", "time_correlation", "covariance", *speed, *shape)
    rule(fits_the_trace(settings), "a model is fitted to the trace", "covariance", *speed, *shape)
    rule(settings.time_correlation is not None, "time_correlation is given", *speed)
    own_fading = named or paths or settings.channel == "jakes"
    rule(model and not own_fading, "the model gives the fading", *speed)
    exponential = family == "exponential" or not (named or trace or model)
    if family != "one-ring" and not paths:
        rule(not exponential, "covariance is not one-ring", *shape[1:])
        rule(True, "covariance is not one-ring", "spread_deg")
        rule(settings.users == 1, "covariance is not one-ring", "angle_deg")
    rule(settings.user_angles_deg is not None, "user_angles_deg is given", "angle_deg")
    rule(settings.user_speeds_kmh is not None, "user_speeds_kmh is given", "speed_kmh")
    rule(not exponential, "covariance is not exponential", "antenna_correlation")
    rule(not settings.waveform, "there is no waveform", "amplitude")
    rule(not settings.realtime, "the link is not in real time", "lead")
    rule(settings.tone_db is None, "tone_db is not given", "tone_hz")
    rule(settings.pa_backoff_db is None, "pa_backoff_db is not given", "pa_smoothness")
    played = "interference_db", "interference_rate", "interference_offset_hz"
    rule(settings.interference is None, "interference is not given", *played)
    if settings.interference is not None and settings.interference_offset_hz is None:
        reasons.pop("carrier_hz", None)  # it places the recording
    rule(settings.ofdm, "an OFDM symbol has fft_size and cyclic_prefix", "samples_per_symbol")
    return reasons
