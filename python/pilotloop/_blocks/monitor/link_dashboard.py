"""A link's plots in one Qt widget."""

import statistics
from typing import Any

from ..._config.packets import SCHEMES
from ..._link.link import LinkConfig, resolved
from ..._support.checks import Array
from .angle_doppler import DEPTH_DB, AngleDoppler
from .beam_switch import BeamSwitch
from .dashboard import STALE, Dashboard, coloured, figures, in_a_line
from .heat_map import HeatMap
from .link_scope import FLOOR_DB, POINTS, link_scope, numbered
from .panels import OWN, USER_COLOURS, Axis, Line, Plot, Tile
from .traffic import TRAFFIC, WINDOW
from .views import UNKNOWN

_NULLS_DB = 35  # the depth of a plot whose traces have nulls
_ANGLE = Axis(-90, 180 / (POINTS - 1), "Angle (degrees)")
_SNRS = (
    Line("perfect_snr", "Perfect", "silver", 7),
    Line("beam_snr", "Beam", OWN, 4),
    Line("reported_snr", "Measured", "black", 2),
    Line("predicted_snr", "Predicted", "darkorange", 1),
)
_PATTERNS = (
    Line("channel", "True channel", "silver", 5),
    Line("weights", "Data beam"),
    Line("pilots", "Pilots", "darkorange", 1),
)
_BAND = (
    Line("perfect_band", "Perfect", "silver", 7),
    Line("beam_band", "Beam", OWN, 4),
    Line("antenna_band", "One antenna", "black"),
    Line("expected_band", "Predicted", "darkorange", 1),
)
_FEEDBACK = (
    Line("locked", "Locked", OWN, 5),
    Line("lost_feedback", "Lost or late", "darkorange", 3),
    Line("late_feedback", "Late", "black", 1),
)
_SUMS = Line("perfect_sum_rate", "Perfect", "silver", 5), Line("sum_rate", "These beams", "black")
_STATUS = (
    ("sum_rate", "sum rate <b>{:.1f}</b> bit/s/Hz"),
    ("streams", "streams <b>{:.1f}</b>"),
    ("reported_snr", "SNR <b>{:.1f}</b> dB"),
    ("array_gain", "array gain <b>{:.1f}</b> dB"),
    ("level", "level <b>{:.1f}</b> dBFS"),
    ("lost_feedback", "feedback lost or late <b>{:.0f}%</b>"),
    ("feedback_age", "age <b>{:.0f}</b> blocks"),
)


def _of_users(trace: str, users: int) -> tuple[Line, ...]:
    """A vector sink has colours for few lines, so only the first users get one."""
    pairs = enumerate(zip(numbered(trace, users), USER_COLOURS, strict=False))
    return tuple(Line(name, f"User {user}", colour) for user, (name, colour) in pairs)


def _shared_plots(users: int) -> list[Plot]:
    plots = [
        Plot("Goodput", "kbit/s", _of_users("goodput", users), 50, from_zero=True),
        Plot("Packet loss", "%", _of_users("packet_loss", users), 5, from_zero=True),
    ]
    if users > 1:
        plots += [
            Plot("Sum rate", "bit/s/Hz", _SUMS, 2),
            Plot("Users' rates", "bit/s/Hz", _of_users("rate", users), 1),
            Plot("Users' beams", "dB", _of_users("beam", users), 5, _ANGLE, FLOOR_DB, _NULLS_DB),
        ]
    return plots


def _own_plots(subcarriers: int) -> list[Plot]:
    plots = [
        Plot("SNR", "dB", _SNRS, 2, unknown=FLOOR_DB),
        Plot("Beam patterns", "dB", _PATTERNS, 5, _ANGLE, FLOOR_DB, _NULLS_DB),
        Plot("Array gain", "dB", (Line("array_gain", "Measured"),), 1),
        Plot("Received level", "dBFS", (Line("level", "Measured"),), 2),
        Plot("Feedback", "% of blocks", _FEEDBACK, 10, from_zero=True),
        Plot("Feedback age", "blocks", (Line("feedback_age", "Age"),), 2, from_zero=True),
    ]
    if subcarriers > 1:
        across = Axis(-0.5, subcarriers / POINTS, "Subcarrier")
        plots.append(Plot("Gain across the band", "dB", _BAND, 5, across, FLOOR_DB, _NULLS_DB))
    return plots


def _status(traces: dict[str, Array], age: float) -> str:
    if not traces:
        return "Waiting for the transmitter"
    if age >= STALE:
        return f"{coloured('Stalled')}: no figures for {age:.0f} s"
    locked = traces["locked"][-1] > 0
    parts = [coloured("Locked" if locked else "No lock", locked)]
    if locked and traces["streams"][-1] == 0:
        parts.append("not served")
    elif locked and traces["predicted_snr"][-1] <= FLOOR_DB:
        parts.append(coloured("the model does not fit"))
    return in_a_line([*parts, *figures(traces, _STATUS)])


def _packet_status(traces: dict[str, Array], users: int) -> list[str]:
    """A line for each user who has acknowledged packets."""
    lines = []
    for user in range(users):
        goodput, loss, schemes = (traces[f"{name}{user}"][-WINDOW:] for name in TRAFFIC)
        if goodput[-1] > UNKNOWN:
            parts = [f"goodput <b>{goodput[-1]:.0f}</b> kbit/s", f"loss <b>{loss[-1]:.1f}%</b>"]
            if schemes[-1] > UNKNOWN:  # it may change with every block
                usual = SCHEMES[int(statistics.mode(schemes[schemes > UNKNOWN]))]
                parts.append(f"scheme <b>{' '.join(usual)}</b>")
            lines.append((f"User {user}: " if users > 1 else "") + in_a_line(parts))
    return lines


class link_dashboard(Dashboard):
    """Plots a running link in one Qt widget, with radios or with an emulator.

    It shows whether the receiver is locked, the SNRs, the array gain, the received level, the beam
    patterns, and how much feedback is lost, late or old. With `subcarriers` it adds the gain across
    the band. A heat map shows the power that the transmitter has learned against angle and Doppler
    shift, if the transmitter is in the same flowgraph. Phase tracking leaves the zero of the shift
    arbitrary, and uncalibrated antennas that of the angle. A plot that has no data is left out. In
    Companion, the flowgraph's Options must say QT GUI.

    A button switches the beam off and on again, if the transmitter is in the same flowgraph. Off,
    the data goes out with the mean gain of one antenna, while the filter goes on tracking.

    With acknowledged packets it also shows each user's goodput, loss, modulation and code rate.

    Input: the message port view, from link_monitor.

    Args:
        config: the link's settings, from link_config().
        user: whose link to show, counted from 0. With several users, the sum of their rates and the
            rates and beams of the first eight are plotted above it.
    """

    def __init__(self, config: LinkConfig, *, user: int = 0) -> None:
        scope = link_scope(
            config, measured=True, band=True, user=user, all_users=True, traffic=True
        )
        super().__init__("link_dashboard", scope, ["view"])
        self._subcarriers, self._user, self._users = config.subcarriers, user, config.users
        self._power = AngleDoppler(scope, user, resolved(config).timing.block_duration)

    def _make_tiles(self) -> list[Tile]:
        whose = f"User {self._user}: " if self._users > 1 else ""
        own = [plot._replace(title=whose + plot.title) for plot in _own_plots(self._subcarriers)]
        self._map = HeatMap(f"{whose}Learned power", _ANGLE.label, "Doppler (Hz)", DEPTH_DB)
        return [*map(self._panel, _shared_plots(self._users) + own), self._map]

    def _make_controls(self) -> list[Any]:
        self._switch = BeamSwitch(self._guarded)
        return [self._switch.widget]

    def set_config(self, config: LinkConfig) -> None:
        """Keeps a beam that is switched off from coming on while the transmitter gets new settings.

        Args:
            config: those settings.
        """
        if self._widget is not None:
            self._switch.refresh_soon()

    def _describe(self, traces: dict[str, Array], age: float) -> str:
        packets = _packet_status(traces, self._users) if traces and age < STALE else []
        return "<br>".join([_status(traces, age), *packets])

    def _refresh(self) -> None:
        self._switch.refresh(self._power.beamformer)
        if picture := self._power.picture_if_due():
            self._map.show(picture.power_db, 90, picture.widest_hz)
        super()._refresh()
