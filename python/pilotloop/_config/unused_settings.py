"""Which settings count for nothing beside the others, so that none is ignored silently."""

from .settings import Settings


def fits_the_trace(settings: Settings) -> bool:
    wanted = settings.fit_rows is not None or (settings.covariance is None and not settings.learn)
    return settings.trace is not None and settings.model is None and wanted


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
    speed, shape = ("speed_kmh", "carrier_hz"), ("antenna_correlation", "angle_deg", "spread_deg")

    rule(trace, "the trace is the channel", "channel", "paths", "drift_deg_per_s")
    paths = bool(settings.paths) and not trace
    rule(paths, "the paths are the channel", "channel", "covariance", "antenna_correlation")
    rule(not paths, "there are no paths", "drift_deg_per_s")
    rule(not trace, "there is no trace", "fit_rows")
    rule(not trace_file, "there is no trace file", "axes", "select")
    rule(not trace_file and family is None, "there is no file to read", "variable")
    given = "a trace and a model are given"
    rule(trace and model, given, "fit_rows", "time_correlation", "covariance", *speed, *shape)
    rule(fits_the_trace(settings), "a model is fitted to the trace", "covariance", *speed, *shape)
    rule(settings.time_correlation is not None, "time_correlation is given", *speed)
    own_fading = named or paths or settings.channel == "jakes"
    rule(model and not own_fading, "the model gives the fading", *speed)
    rule(family != "one-ring" and not paths, "covariance is not one-ring", *shape[1:])
    exponential = family == "exponential" or not (named or trace or model)
    rule(not exponential, "covariance is not exponential", "antenna_correlation")
    rule(settings.tone_db is None, "tone_db is not given", "tone_hz")
    return reasons
