"""A link's plots in one Qt widget.

GNU Radio's own sinks draw the traces, since drawing in Python keeps the GIL from the link's blocks.
"""

import ctypes
import math
import statistics
import time
from typing import Any, NamedTuple

from gnuradio import blocks, gr

from ..._config.packets import SCHEMES
from ..._link.link import LinkConfig, resolved
from ..._support.checks import Array
from ..runtime.hierarchy import HierBlock, streams
from .angle_doppler import DEPTH_DB, AngleDoppler
from .heat_map import HeatMap
from .link_scope import BAND, FLOOR_DB, POINTS, SUMS, UNKNOWN, link_scope, of_each_user
from .traffic import TRAFFIC, WINDOW
from .views import VIEW_INTERVAL

_REFRESH_MS = 500  # of the axes, the legends and the status line
_STALE = 1.0  # seconds
_REDRAW = 0.2  # seconds; drawing competes with the link for the processor
_DEPTH_DB = 35  # of a plot whose traces have nulls
_BETWEEN = "&nbsp;&nbsp; | &nbsp;&nbsp;"


class _Plot(NamedTuple):
    title: str
    unit: str
    traces: tuple[str, ...]  # link_scope's names. The last is drawn on top
    step: float  # the axis ends on multiples of it
    unknown: float = UNKNOWN  # values up to this one are no data
    from_zero: bool = False
    over_angle: bool = False
    over_band: bool = False
    wide: bool = False  # it has a row to itself


# A vector sink has colours for few lines, so only the first users get one.
_USER_COLOURS = "blue", "red", "darkgreen", "orange", "magenta", "cyan", "gray", "black"
_LINES = {
    "perfect_snr": ("Perfect", "black"),
    "beam_snr": ("Beam", "blue"),
    "predicted_snr": ("Predicted", "red"),
    "reported_snr": ("Measured", "darkgreen"),
    "channel": ("True channel", "black"),
    "weights": ("Data beam", "blue"),
    "pilots": ("Pilots", "red"),
    "array_gain": ("Measured", "darkgreen"),
    "level": ("Measured", "darkgreen"),
    "locked": ("Locked", "darkgreen"),
    "lost_feedback": ("Lost or late", "red"),
    "late_feedback": ("Late", "orange"),
    "feedback_age": ("Age", "blue"),
    "perfect_band": ("Perfect", "black"),
    "beam_band": ("Beam", "blue"),
    "expected_band": ("Predicted", "red"),
    "antenna_band": ("One antenna", "gray"),
    "perfect_sum_rate": ("Perfect", "black"),
    "sum_rate": ("These beams", "blue"),
    **{
        name: (f"User {user}", _USER_COLOURS[user])
        for trace in ("rate", "beam", "goodput", "packet_loss")
        for user, name in enumerate(of_each_user(trace, len(_USER_COLOURS)))
    },
}
_PLOTS = (  # two a row
    _Plot("SNR", "dB", ("perfect_snr", "beam_snr", "predicted_snr", "reported_snr"), 2, FLOOR_DB),
    _Plot("Beam patterns", "dB", ("channel", "pilots", "weights"), 5, FLOOR_DB, over_angle=True),
    _Plot("Array gain", "dB", ("array_gain",), 1),
    _Plot("Received level", "dBFS", ("level",), 2),
    _Plot(
        "Feedback", "% of blocks", ("locked", "lost_feedback", "late_feedback"), 10, from_zero=True
    ),
    _Plot("Feedback age", "blocks", ("feedback_age",), 2, from_zero=True),
)
_BAND_PLOT = _Plot("Gain across the band", "dB", BAND, 5, FLOOR_DB, over_band=True)
_STATUS = (
    ("sum_rate", "sum rate <b>{:.1f}</b> bit/s/Hz"),
    ("streams", "streams <b>{:.1f}</b>"),
    ("reported_snr", "SNR <b>{:.1f}</b> dB"),
    ("array_gain", "array gain <b>{:.1f}</b> dB"),
    ("level", "level <b>{:.1f}</b> dBFS"),
    ("lost_feedback", "feedback lost or late <b>{:.0f}%</b>"),
    ("feedback_age", "age <b>{:.0f}</b> blocks"),
)


def _of_first_users(trace: str, users: int) -> tuple[str, ...]:
    return of_each_user(trace, min(users, len(_USER_COLOURS)))


def _packet_plots(users: int) -> tuple[_Plot, ...]:
    """They fill a row, so that they leave no gap on a link without packets."""
    return (
        _Plot("Goodput", "kbit/s", _of_first_users("goodput", users), 50, from_zero=True),
        _Plot("Packet loss", "%", _of_first_users("packet_loss", users), 5, from_zero=True),
    )


def _users_plots(users: int) -> tuple[_Plot, ...]:
    rates, beams = _of_first_users("rate", users), _of_first_users("beam", users)
    return (
        _Plot("Sum rate", "bit/s/Hz", SUMS, 2),
        _Plot("Users' rates", "bit/s/Hz", rates, 1),
        _Plot("Users' beams", "dB", beams, 5, FLOOR_DB, over_angle=True, wide=True),
    )


def _status(traces: dict[str, Array], age: float) -> str:
    """`age` is that of the traces, in seconds."""
    if not traces:
        return "Waiting for the transmitter"
    if age >= _STALE:
        return f'<b style="color: red">Stalled</b>: no figures for {age:.0f} s'
    locked = traces["locked"][-1] > 0
    colour, word = ("green", "Locked") if locked else ("red", "No lock")
    parts = [f'<b style="color: {colour}">{word}</b>']
    if locked and traces["streams"][-1] == 0:
        parts.append("not served")
    elif locked and traces["predicted_snr"][-1] <= FLOOR_DB:
        parts.append('<b style="color: red">the model does not fit</b>')
    for name, text in _STATUS:
        if (recent := traces[name][-round(_REFRESH_MS / 1000 / VIEW_INTERVAL) :])[-1] > UNKNOWN:
            parts.append(text.format(recent[recent > UNKNOWN].mean()))
    return _BETWEEN.join(parts)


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
            lines.append((f"User {user}: " if users > 1 else "") + _BETWEEN.join(parts))
    return lines


class _Panel:
    """A vector sink that shows only the traces that have data, on an axis that fits them."""

    def __init__(self, plot: _Plot, subcarriers: int) -> None:
        from gnuradio import qtgui
        from PyQt5 import QtWidgets, sip

        across = POINTS, -VIEW_INTERVAL * (POINTS - 1), VIEW_INTERVAL, "Time (s)"
        if plot.over_angle:
            across = POINTS, -90, 180 / (POINTS - 1), "Angle (degrees)"
        elif plot.over_band:
            across = POINTS, -0.5, subcarriers / POINTS, "Subcarrier"
        self._plot, self._axis = plot, (0.0, 0.0)
        self.sink = sink = qtgui.vector_sink_f(*across, plot.unit, plot.title, len(plot.traces))
        # The sink's destructor crashes if Qt has deleted its widget first, as it may when Python
        # exits. So the sink is never freed.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(sink))
        sink.set_update_time(_REDRAW)
        sink.set_ref_level(UNKNOWN)  # which puts its line out of sight
        sink.enable_grid(True)
        for line, name in enumerate(plot.traces):
            label, colour = _LINES[name]
            sink.set_line_label(line, label)
            sink.set_line_color(line, colour)
            sink.set_line_width(line, 2)
        wrap: Any = sip.wrapinstance
        self.widget = wrap(sink.qwidget(), QtWidgets.QWidget)
        self.widget.setMinimumSize(320, 170)
        for canvas in self._parts("VectorDisplayPlot"):  # its markers draw a line at zero
            canvas.setProperty("marker_lower_intensity_visible", False)
            canvas.setProperty("marker_upper_intensity_visible", False)

    def _parts(self, kind: str) -> list[Any]:
        """Do not keep them: the plot replaces some as it goes."""
        from PyQt5 import QtWidgets

        return [each for each in self.widget.findChildren(QtWidgets.QWidget) if each.inherits(kind)]

    def refresh(self, traces: dict[str, Array]) -> None:
        plot, known = self._plot, {}
        for line, name in enumerate(plot.traces):
            label = _LINES[name][0]
            if name in traces and len(values := traces[name][traces[name] > plot.unknown]):
                known[label] = values
            self.sink.set_line_alpha(line, float(label in known))
        # The sink has no call that takes an entry, such as Max Hold, out of its legend.
        for entry in self._parts("QwtLegendLabel"):
            entry.setVisible(entry.property("plainText") in known)
        self.widget.setVisible(bool(known))
        if known:
            self._fit(min(map(min, known.values())), max(map(max, known.values())))

    def _fit(self, least: float, most: float) -> None:
        """The axis moves only when the traces leave it, or fill under half of it."""
        step, has_nulls = self._plot.step, self._plot.over_angle or self._plot.over_band
        high = step * math.ceil(most / step + 0.25)
        low = step * math.floor(least / step - 0.25)
        if self._plot.from_zero:
            low = -high / 25  # so that a trace at zero shows
        elif has_nulls:
            low = least = high - _DEPTH_DB
        bottom, top = self._axis
        fits = (bottom <= least or has_nulls) and most < top
        if not fits or high - low < (top - bottom) / 2:
            self._axis = low, high
            self.sink.set_y_axis(low, high)


class link_dashboard(HierBlock):
    """Plots a running link in one Qt widget, with radios or with an emulator.

    It shows whether the receiver is locked, the SNRs, the array gain, the received level, the beam
    patterns, and how much feedback is lost, late or old. With `subcarriers` it adds the gain across
    the band. A heat map shows the power that the transmitter has learned against angle and Doppler
    shift, if the transmitter is in the same flowgraph. Phase tracking leaves the zero of the shift
    arbitrary, and uncalibrated antennas that of the angle. A plot that has no data is left out. In
    Companion, the flowgraph's Options must say QT GUI.

    With acknowledged packets it also shows each user's goodput, loss, modulation and code rate.

    Input: the message port view, from link_monitor.

    Args:
        config: the link's settings, from link_config().
        user: whose link to show, counted from 0. With several users, the sum of their rates and the
            rates and beams of the first eight are plotted above it.
    """

    def __init__(self, config: LinkConfig, *, user: int = 0) -> None:
        super().__init__("link_dashboard", streams(0), streams(0))
        self._scope = link_scope(
            config, measured=True, band=True, user=user, all_users=True, traffic=True
        )
        self._subcarriers, self._user, self._users = config.subcarriers, user, config.users
        self._power = AngleDoppler(self._scope, user, resolved(config).timing.block_duration)
        self._expose(self._scope, inputs=["view"])
        self._parts = [self._scope]
        self._widget: Any = None
        unseen = blocks.null_sink(gr.sizeof_float * POINTS)  # for a graph that has no window
        for port in range(len(self._scope.names)):
            self.connect((self._scope, port), (unseen, port))

    def qwidget(self) -> Any:
        """Returns the QWidget to put in a window. Ask for it before the flowgraph starts."""
        if self._widget is None:
            self._build()
        return self._widget

    def _build(self) -> None:
        from PyQt5 import QtCore, QtWidgets

        if QtWidgets.QApplication.instance() is None:
            raise RuntimeError("link_dashboard needs a QApplication: choose QT GUI in Options")
        self._widget, self._status = QtWidgets.QWidget(), QtWidgets.QLabel()
        plots: tuple[_Plot, ...] = (*_PLOTS, _BAND_PLOT) if self._subcarriers > 1 else _PLOTS
        whose = f"User {self._user}: " if self._users > 1 else ""
        if whose:
            own = (plot._replace(title=whose + plot.title) for plot in plots)
            plots = *_users_plots(self._users), *own
        plots = *_packet_plots(self._users), *plots
        self._panels = [_Panel(plot, self._subcarriers) for plot in plots]
        grid = QtWidgets.QGridLayout(self._widget)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.addWidget(self._status, 0, 0, 1, 2, QtCore.Qt.AlignmentFlag.AlignCenter)
        self._status.setSizePolicy(QtWidgets.QSizePolicy.Preferred, QtWidgets.QSizePolicy.Fixed)
        at = 0
        for plot, panel in zip(plots, self._panels, strict=True):
            grid.addWidget(panel.widget, 1 + at // 2, at % 2, 1, 1 + plot.wide)
            grid.setColumnStretch(at % 2, 1)
            at += 1 + plot.wide
            for line, name in enumerate(plot.traces):
                # Given one vector at a time, the sink draws the one from a whole buffer ago.
                twice = blocks.repeat(gr.sizeof_float * POINTS, 2)
                self.connect(
                    (self._scope, self._scope.names.index(name)), twice, (panel.sink, line)
                )
        self._map = HeatMap(f"{whose}Learned power", "Angle (degrees)", "Doppler (Hz)", DEPTH_DB)
        grid.addWidget(self._map.widget, 1 + at // 2, at % 2, 1, 2 - at % 2)
        timer = QtCore.QTimer(self._widget)
        timer.timeout.connect(self._refresh)
        timer.start(_REFRESH_MS)
        self._refresh()

    def _refresh(self) -> None:
        traces, age = self._scope.traces, time.monotonic() - self._scope.traced_at
        packets = _packet_status(traces, self._users) if traces and age < _STALE else []
        self._status.setText("<br>".join([_status(traces, age), *packets]))
        for panel in self._panels:
            panel.refresh(traces)
        if picture := self._power.picture_if_due():
            self._map.draw(picture.power_db, 90, picture.widest_hz)
