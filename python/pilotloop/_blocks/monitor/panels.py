"""The plots of a dashboard.

GNU Radio's own sinks draw them, since drawing in Python keeps the GIL from the link's blocks.
"""

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np

from ..._support.checks import Array
from .link_scope import POINTS
from .views import UNKNOWN, VIEW_INTERVAL

# Companion's sinks offer all of these, so a plot of one's own can match them.
USER_COLOURS = "blue", "red", "dark green", "magenta", "cyan", "dark red", "dark blue", "green"
OWN = "own"  # the colour of the user whose link is shown. No other line has a user's colour
_REACH = 1.6  # of the constellation's axes, for symbols of unit power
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


def small_font(widget: Any) -> Any:
    """For axes and legends. An axis may have nine numbers, however small its plot is."""
    font = widget.font()
    font.setPointSize(round(0.85 * widget.fontInfo().pointSize()))
    return font


class Tile:
    """What a dashboard lays out. It leaves out one whose widget is hidden."""

    widget: Any
    is_tall = False  # it gains more from height than from width

    def refresh(self, traces: dict[str, Array], user: int) -> None:
        """Called twice a second, with the user whose link is shown."""

    def fit(self) -> None:
        """Called after that, once the widget has its place."""


class Note(Tile):
    """Words in the place of a plot."""

    def __init__(self, title: str, text: str) -> None:
        from PyQt5 import QtCore, QtWidgets

        self.widget = QtWidgets.QLabel(f"<b>{title}</b><br><br>{text}")
        self.widget.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)


def _colour_of(line: Line, user: int) -> str:
    colour = USER_COLOURS[user % len(USER_COLOURS)] if line.colour == OWN else line.colour
    return colour.replace(" ", "")  # as style sheets name it


class _SinkTile(Tile):
    """A sink under a heading of ours. Its own title, legend and fonts need a whole window."""

    _opacity = 1.0

    def __init__(self, sink: Any, title: str, lines: tuple[Line, ...]) -> None:
        from PyQt5 import QtCore, QtWidgets, sip

        # The sink's destructor crashes if Qt has deleted its widget first, as it may when Python
        # exits. So the sink is never freed.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(sink))
        sink.set_update_time(_REDRAW)
        sink.enable_grid(True)
        sink.disable_legend()
        self.sink, self.widget, self._heading = sink, QtWidgets.QWidget(), QtWidgets.QLabel()
        self._title, self._lines = title, lines
        self._drawn: Any = None  # what _draw_lines() last did
        self._unwanted: set[str] = set()  # the labels that have been clicked away
        self._heading.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        self._heading.setWordWrap(True)
        self._heading.setContentsMargins(self.widget.fontMetrics().height() * 2, 0, 0, 0)
        self._heading.linkActivated.connect(self._toggle)
        wrap: Any = sip.wrapinstance
        form = wrap(sink.qwidget(), QtWidgets.QWidget)
        form.layout().setContentsMargins(0, 0, 0, 0)
        form.setMinimumSize(1, 1)
        column = QtWidgets.QVBoxLayout(self.widget)
        column.setContentsMargins(0, 4, 4, 2)
        column.setSpacing(0)
        column.addWidget(self._heading)
        column.addWidget(form, 1)
        font = small_font(self.widget)
        for plot in self._parts("DisplayPlot"):
            plot.setProperty("axes_label_font_size", font.pointSize())
        for scale in self._parts("QwtScaleWidget"):
            scale.setFont(font)

    def _parts(self, kind: str) -> list[Any]:
        """Do not keep them: the plot replaces some as it goes."""
        from PyQt5 import QtWidgets

        return [each for each in self.widget.findChildren(QtWidgets.QWidget) if each.inherits(kind)]

    def _toggle(self, label: str) -> None:
        self._unwanted ^= {label}
        self._draw_lines(*self._drawn[:2])

    def _draw_lines(self, known: set[str], user: int) -> None:
        """Shows the lines of these labels, and lists them in the heading."""
        if self._drawn == (state := (known, user, self._unwanted.copy())):
            return
        self._drawn, entries = state, []
        ink = self.widget.palette().windowText().color().name()
        for at, line in enumerate(self._lines):
            is_drawn, colour = line.label in known - self._unwanted, _colour_of(line, user)
            self.sink.set_line_color(at, colour)
            self.sink.set_line_alpha(at, self._opacity if is_drawn else 0)
            if line.label and line.label in known:
                entries.append(
                    f'<a href="{line.label}" style="color: {ink}; text-decoration: none">'
                    f'<span style="color: {colour}">{"■" if is_drawn else "□"}</span>'
                    f"{f' {line.label}'.replace(' ', '&nbsp;')}</a>"
                )
        legend = "&nbsp; ".join(entries) or "&nbsp;"
        size = small_font(self.widget).pointSize()
        self._heading.setText(
            f'<b>{self._title}</b><br><span style="font-size: {size}pt">{legend}</span>'
        )


class Constellation(_SinkTile):
    is_tall = True
    _opacity = 0.35  # its dots are large, so only their density shows a large constellation

    def __init__(self, dots: int) -> None:
        from gnuradio import qtgui

        super().__init__(qtgui.const_sink_c(dots, "", 1), "Equalised data", (Line("dots"),))
        self._shape = 0.0

    def refresh(self, traces: dict[str, Array], user: int) -> None:
        self._draw_lines({""}, user)

    def fit(self) -> None:
        (canvas,) = self._parts("QwtPlotCanvas")
        shape = max(canvas.width(), 1) / max(canvas.height(), 1)
        if abs(shape - self._shape) > 0.1:  # both axes get one scale
            self._shape = shape
            across, up = _REACH * max(shape, 1), _REACH / min(shape, 1)
            self.sink.set_x_axis(-across, across)
            self.sink.set_y_axis(-up, up)


class Panel(_SinkTile):
    """A vector sink that shows only the traces that have data, on an axis that fits them."""

    def __init__(self, plot: Plot) -> None:
        from gnuradio import qtgui

        sink = qtgui.vector_sink_f(POINTS, *plot.across, "", "", len(plot.lines))
        super().__init__(sink, f"{plot.title} ({plot.unit})", plot.lines)
        self.plot, self._axis = plot, (0.0, 0.0)
        sink.set_ref_level(UNKNOWN)  # which puts its line out of sight
        for at, line in enumerate(plot.lines):
            sink.set_line_width(at, line.width)
        for canvas in self._parts("VectorDisplayPlot"):  # its markers draw a line at zero
            canvas.setProperty("marker_lower_intensity_visible", False)
            canvas.setProperty("marker_upper_intensity_visible", False)

    def refresh(self, traces: dict[str, Array], user: int) -> None:
        plot, known = self.plot, {}
        for name, label, *_ in plot.lines:
            if name in traces and len(values := traces[name][traces[name] > plot.unknown]):
                known[label] = values
        self._draw_lines(set(known), user)
        self.widget.setHidden(not (known or plot.stays))
        if known:
            self._scale(min(map(np.min, known.values())), max(map(np.max, known.values())))

    def _scale(self, least: float, most: float) -> None:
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
