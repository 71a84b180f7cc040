"""The plots of a dashboard.

GNU Radio's own sinks draw them, since drawing in Python keeps the GIL from the link's blocks.
"""

import ctypes
import math
from typing import Any, NamedTuple

from ..._support.checks import Array
from .link_scope import POINTS
from .views import UNKNOWN, VIEW_INTERVAL

# Companion's sinks offer all of these, so a plot of one's own can match them.
USER_COLOURS = "blue", "red", "dark green", "magenta", "cyan", "dark red", "dark blue", "green"
OWN = "own"  # the colour of the user whose link is shown. No other line has a user's colour
_REACH = 1.7  # of the constellation's axes, for symbols of unit power
_REDRAW = 0.2  # seconds; drawing competes with the link for the processor


class Line(NamedTuple):
    trace: str  # the scope's name for it
    label: str = ""  # a plot whose lines have none has no legend
    colour: str = OWN
    width: int = 2


class Axis(NamedTuple):
    start: float
    step: float
    label: str


TIME = Axis(-VIEW_INTERVAL * (POINTS - 1), VIEW_INTERVAL, "Time (s)")


class Plot(NamedTuple):
    title: str
    unit: str
    # The last is drawn on top. Lines that may coincide get narrower in turn, so that all show.
    lines: tuple[Line, ...]
    step: float  # the axis ends on multiples of it
    across: Axis = TIME
    unknown: float = UNKNOWN  # values up to this one are no data
    depth: float | None = None  # of the axis, if the traces have nulls
    from_zero: bool = False
    stays: bool = False  # in the window even without data


class Tile:
    """What a dashboard lays out. It leaves out one whose widget is hidden."""

    widget: Any

    def refresh(self, traces: dict[str, Array], user: int) -> None:
        """Called twice a second, with the user whose link is shown."""


class Note(Tile):
    """Words in the place of a plot."""

    def __init__(self, title: str, text: str) -> None:
        from PyQt5 import QtCore, QtWidgets

        self.widget = QtWidgets.QLabel(f"<b>{title}</b><br><br>{text}")
        self.widget.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)


class _SinkTile(Tile):
    def __init__(self, sink: Any) -> None:
        from PyQt5 import QtWidgets, sip

        # The sink's destructor crashes if Qt has deleted its widget first, as it may when Python
        # exits. So the sink is never freed.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(sink))
        sink.set_update_time(_REDRAW)
        sink.enable_grid(True)
        wrap: Any = sip.wrapinstance
        self.sink, self.widget = sink, wrap(sink.qwidget(), QtWidgets.QWidget)
        self._user: int | None = None
        self.widget.layout().setContentsMargins(4, 0, 4, 0)
        font = self.widget.font()
        font.setBold(True)
        # The sink's own fonts are for a plot that has the window to itself.
        for plot in self._parts("DisplayPlot"):
            plot.setProperty("axes_label_font_size", font.pointSize())
            plot.findChild(QtWidgets.QWidget, "QwtPlotTitle").setFont(font)

    def _parts(self, kind: str) -> list[Any]:
        """Do not keep them: the plot replaces some as it goes."""
        from PyQt5 import QtWidgets

        return [each for each in self.widget.findChildren(QtWidgets.QWidget) if each.inherits(kind)]

    def _colour(self, colours: list[str], user: int) -> None:
        if user != self._user:
            self._user, own = user, USER_COLOURS[user % len(USER_COLOURS)]
            for line, colour in enumerate(colours):
                self.sink.set_line_color(line, own if colour == OWN else colour)


class Constellation(_SinkTile):
    def __init__(self, dots: int) -> None:
        from gnuradio import qtgui

        super().__init__(qtgui.const_sink_c(dots, "Equalised data", 1))
        self.sink.disable_legend()
        self.sink.set_y_axis(-_REACH, _REACH)
        self._shape = 0.0

    def refresh(self, traces: dict[str, Array], user: int) -> None:
        self._colour([OWN], user)
        (canvas,) = self._parts("QwtPlotCanvas")
        shape = canvas.width() / max(canvas.height(), 1)
        if abs(shape - self._shape) > 0.1:  # both axes get one scale
            self._shape = shape
            self.sink.set_x_axis(-_REACH * max(shape, 1), _REACH * max(shape, 1))


class Panel(_SinkTile):
    """A vector sink that shows only the traces that have data, on an axis that fits them."""

    def __init__(self, plot: Plot) -> None:
        from gnuradio import qtgui

        super().__init__(
            qtgui.vector_sink_f(POINTS, *plot.across, plot.unit, plot.title, len(plot.lines))
        )
        self.plot, self._axis = plot, (0.0, 0.0)
        self.sink.set_ref_level(UNKNOWN)  # which puts its line out of sight
        for at, line in enumerate(plot.lines):
            self.sink.set_line_label(at, line.label)
            self.sink.set_line_width(at, line.width)
        for canvas in self._parts("VectorDisplayPlot"):  # its markers draw a line at zero
            canvas.setProperty("marker_lower_intensity_visible", False)
            canvas.setProperty("marker_upper_intensity_visible", False)
        if not any(line.label for line in plot.lines):
            self.sink.disable_legend()

    def refresh(self, traces: dict[str, Array], user: int) -> None:
        plot, known = self.plot, {}
        self._colour([line.colour for line in plot.lines], user)
        for at, (name, label, *_) in enumerate(plot.lines):
            if name in traces and len(values := traces[name][traces[name] > plot.unknown]):
                known[label] = values
            self.sink.set_line_alpha(at, float(label in known))
        # The sink has no call that takes an entry, such as Max Hold, out of its legend.
        for entry in self._parts("QwtLegendLabel"):
            entry.setVisible(entry.property("plainText") in known)
        self.widget.setVisible(bool(known) or plot.stays)
        if known:
            self._fit(min(map(min, known.values())), max(map(max, known.values())))

    def _fit(self, least: float, most: float) -> None:
        """The axis moves only when the traces leave it, or fill under half of it."""
        step, depth = self.plot.step, self.plot.depth
        high = step * math.ceil(most / step + 0.25)
        low = step * math.floor(least / step - 0.25)
        if self.plot.from_zero:
            low = -high / 25  # so that a trace at zero shows
        elif depth:
            low = high - depth
        bottom, top = self._axis
        fits = most < top and (top - high < depth / 2 if depth else bottom <= least)
        if not fits or high - low < (top - bottom) / 2:
            self._axis = low, high
            self.sink.set_y_axis(low, high)
