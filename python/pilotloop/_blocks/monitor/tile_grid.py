"""Lays a dashboard's plots out in as many columns as suit the window."""

import math
from typing import Any

_LEAST_SIZE = 20, 10  # of a plot whose labels are clear of each other, in heights of a line of text
_GOOD_SIZE = 26, 15
_GOOD_SHAPE = _GOOD_SIZE[0] / _GOOD_SIZE[1]


def columns_for(count: int, width: float, height: float) -> int:
    """The count that gives the largest plots of a good shape. The sizes are in lines of text."""
    most = max(1, min(count, int(width / _LEAST_SIZE[0])))
    return max(
        range(1, most + 1),
        key=lambda columns: min(width / columns / _GOOD_SHAPE, height / math.ceil(count / columns)),
    )


class TileGrid:
    """Hidden widgets leave no gaps. Rows that do not fit make the window scroll."""

    def __init__(self, tiles: list[Any]) -> None:
        from PyQt5 import QtWidgets

        self.widget, self._tiles = QtWidgets.QWidget(), tiles
        self._layout: tuple[list[Any], int] = [], 0
        self._line = self.widget.fontMetrics().height()
        self._has_made_room = False
        self._grid = QtWidgets.QGridLayout(self.widget)
        self._grid.setContentsMargins(0, 0, 0, 0)
        # Or the columns would hold the window at their width, and never become fewer.
        self._grid.setSizeConstraint(QtWidgets.QLayout.SizeConstraint.SetNoConstraint)
        self.widget.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        for tile in tiles:
            tile.setMinimumSize(1, 1)
            self._grid.addWidget(tile, 0, 0)

    def arrange(self) -> None:
        shown = [tile for tile in self._tiles if not tile.isHidden()]
        if not shown:
            return
        if self.widget.isVisible() and not self._has_made_room:
            self._has_made_room = True
            self._make_room(len(shown))
        room = self.widget.size().boundedTo(self.widget.window().size())
        columns = columns_for(len(shown), room.width() / self._line, room.height() / self._line)
        if (shown, columns) == self._layout:
            return
        self._layout, rows = (shown, columns), math.ceil(len(shown) / columns)
        for at, tile in enumerate(shown):
            self._grid.removeWidget(tile)
            span = columns - at % columns if tile is shown[-1] else 1
            self._grid.addWidget(tile, at // columns, at % columns, 1, span)
        for at in range(len(self._tiles)):
            self._grid.setColumnStretch(at, at < columns)
            self._grid.setRowStretch(at, at < rows)
        self.widget.setMinimumSize(_LEAST_SIZE[0] * self._line, rows * _LEAST_SIZE[1] * self._line)

    def _make_room(self, count: int) -> None:
        """Companion's window opens at the size of a single plot."""
        window, columns = self.widget.window(), math.ceil(math.sqrt(count))
        counts = columns, math.ceil(count / columns)
        seen = self.widget.visibleRegion().boundingRect()
        sizes = seen.width(), seen.height()
        if any(
            size < count * least * self._line
            for size, count, least in zip(sizes, counts, _LEAST_SIZE, strict=True)
        ):
            wider, higher = (
                max(0, count * good * self._line - size)
                for size, count, good in zip(sizes, counts, _GOOD_SIZE, strict=True)
            )
            wanted = window.size() + type(window.size())(wider, higher)
            window.resize(wanted.boundedTo(window.screen().availableSize()))
