"""What the dashboards of both ends share: a status line above a grid of plots."""

import time
import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from gnuradio import blocks, gr

from ..._support.checks import Array, describe
from ..runtime.hierarchy import HierBlock, streams
from ..runtime.troubles import Troubles
from .link_scope import POINTS
from .panels import Panel, Plot, Tile
from .views import UNKNOWN, VIEW_INTERVAL

STALE = 1.0  # seconds
_REFRESH_MS = 500  # of the axes, the legends and the status line


def coloured(words: str, is_good: bool = False) -> str:
    return f'<b style="color: {"green" if is_good else "red"}">{words}</b>'


def in_a_line(parts: Iterable[str]) -> str:
    """A narrow window breaks it only between the parts."""
    unbroken = (f'<span style="white-space: nowrap">{part}</span>' for part in parts)
    return "&nbsp;&nbsp; | &nbsp;&nbsp;".join(unbroken)


def figures(traces: dict[str, Array], formats: Iterable[tuple[str, str]]) -> list[str]:
    """The mean of each history since the last refresh, if its newest value is known."""
    views = round(_REFRESH_MS / 1000 / VIEW_INTERVAL)
    recents = ((traces[name][-views:], text) for name, text in formats)
    return [
        text.format(each[each > UNKNOWN].mean()) for each, text in recents if each[-1] > UNKNOWN
    ]


class Dashboard(HierBlock):
    """`scope` turns the messages of these ports into vectors, with link_scope's attributes."""

    _user = 0  # whose link is shown

    def __init__(self, name: str, scope: Any, ports: Iterable[str]) -> None:
        super().__init__(name, streams(0), streams(0))
        self._scope, self._parts = scope, [scope]
        self._expose(scope, inputs=ports)
        self._widget: Any = None
        self._troubles = Troubles(name)
        unseen = blocks.null_sink(gr.sizeof_float * POINTS)  # for a graph that has no window
        for port in range(len(scope.names)):
            self.connect((scope, port), (unseen, port))

    def _make_tiles(self) -> Sequence[Tile]:
        raise NotImplementedError

    def _make_controls(self) -> Sequence[Any]:
        """Widgets to go before the status line."""
        return ()

    def _describe(self, traces: dict[str, Array], age: float) -> str:
        """The status line. `age` is that of the traces, in seconds."""
        raise NotImplementedError

    def qwidget(self) -> Any:
        """Returns the QWidget to put in a window. Ask for it before the flowgraph starts."""
        if self._widget is None:
            self._build()
        return self._widget

    def _guarded(self, method: Callable[[], None]) -> Callable[..., None]:
        """PyQt aborts the program at an exception, and the link matters more than its window."""

        # Qt would keep the dashboard for as long as the dashboard keeps Qt's widget.
        action, troubles = weakref.WeakMethod(method), self._troubles

        def attempt(*_: object) -> None:
            try:
                if alive := action():
                    alive()
            except Exception as error:
                text = f"failed to update its window: {describe(error)}"
                troubles.warn_once(type(error).__name__, text)

        return attempt

    def _panel(self, plot: Plot) -> Panel:
        panel = Panel(plot)
        for at, line in enumerate(plot.lines):
            # Given one vector at a time, the sink draws the one from a whole buffer ago.
            twice = blocks.repeat(gr.sizeof_float * POINTS, 2)
            port = self._scope.names.index(line.trace)
            self.connect((self._scope, port), twice, (panel.sink, at))
        return panel

    def _build(self) -> None:
        from PyQt5 import QtCore, QtWidgets

        from .layout import StatusLine, TileGrid

        if QtWidgets.QApplication.instance() is None:
            raise RuntimeError(f"{self.name()} needs a QApplication: choose QT GUI in Options")
        self._widget, self._status = QtWidgets.QWidget(), StatusLine()
        self._tiles = self._make_tiles()
        self._grid = TileGrid([tile.widget for tile in self._tiles], self._tiles[0].is_tall)
        heading, page = QtWidgets.QHBoxLayout(), QtWidgets.QVBoxLayout(self._widget)
        for control in self._make_controls():
            heading.addWidget(control)
        heading.addWidget(self._status, 1)
        page.setContentsMargins(0, 0, 0, 0)
        page.addLayout(heading)
        page.addWidget(self._grid, 1)
        timer = QtCore.QTimer(self._widget)
        timer.timeout.connect(self._guarded(self._refresh))
        timer.start(_REFRESH_MS)
        self._refresh()

    def _refresh(self) -> None:
        traces, age = self._scope.traces, time.monotonic() - self._scope.traced_at
        self._status.say(self._describe(traces, age).replace(">-0.0<", ">0.0<"))
        for tile in self._tiles:
            tile.refresh(traces, self._user)
        self._grid.arrange()
        for tile in self._tiles:
            tile.fit()
