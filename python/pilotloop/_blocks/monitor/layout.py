"""The widgets that fit a dashboard to its window.

It needs Qt, so it is imported only when a window is made.
"""

import math

from PyQt5.QtCore import QSize, Qt
from PyQt5.QtWidgets import QLabel, QWidget

_LEAST_SIZE = 16, 12  # of a plot whose labels are clear of each other, in heights of a line of text
_GOOD_SIZE = 24, 16
_GOOD_SHAPE = _GOOD_SIZE[0] / _GOOD_SIZE[1]


def columns_for(count: int, width: float, height: float) -> int:
    """The count that gives the largest plots of a good shape. The sizes are in lines of text."""
    most = max(1, min(count, int(width / _LEAST_SIZE[0])))
    return max(
        range(1, most + 1),
        key=lambda columns: min(width / columns / _GOOD_SHAPE, height / math.ceil(count / columns)),
    )


class StatusLine(QLabel):
    """It wraps, but does not tell the window, which would then ask for preferred heights."""

    def __init__(self) -> None:
        super().__init__()
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setWordWrap(True)
        self.setMinimumWidth(1)

    def hasHeightForWidth(self) -> bool:
        return False

    def say(self, text: str) -> None:
        self.setMinimumHeight(0)  # which is the least that heightForWidth() gives
        self.setText(text)
        self.setFixedHeight(self.heightForWidth(self.width()))


class TileGrid(QWidget):
    """Tiles in as many columns as suit it. Rows that do not fit make the window scroll.

    It places them itself. A QGridLayout would hold the window at the sizes that the plots ask for.
    """

    def __init__(self, tiles: list[QWidget], is_first_tall: bool) -> None:
        """Spare cells go to the last tile, and one to the first if that is tall."""
        super().__init__()
        self._is_first_tall = is_first_tall
        self._tiles, self._line = tiles, self.fontMetrics().height()
        self._room_for = 0  # the most plots that the window has been fitted to
        for tile in tiles:
            tile.setParent(self)

    def resizeEvent(self, event: object) -> None:
        self._place()

    def arrange(self) -> None:
        """Call it after tiles have been shown or hidden."""
        if self.isVisible() and len(self._shown()) > self._room_for:
            self._room_for = len(self._shown())
            self._make_room(self._room_for)
        self._place()

    def _shown(self) -> list[QWidget]:
        return [tile for tile in self._tiles if tile.isVisibleTo(self)]

    def _place(self) -> None:
        if not (shown := self._shown()):
            return
        room = self.size().boundedTo(self.window().size())
        columns = columns_for(len(shown), room.width() / self._line, room.height() / self._line)
        rows = math.ceil(len(shown) / columns)
        width, height = self.width() // columns, self.height() // rows
        is_tall = self._is_first_tall and len(shown) < rows * columns
        cells = (cell for cell in range(rows * columns) if not (is_tall and cell == columns))
        for cell, tile in zip(cells, shown, strict=False):
            row, column = divmod(cell, columns)
            across = columns - column if tile is shown[-1] else 1
            down = 2 if is_tall and cell == 0 else 1
            tile.setGeometry(column * width, row * height, across * width, down * height)
        self.setMinimumSize(_LEAST_SIZE[0] * self._line, rows * _LEAST_SIZE[1] * self._line)

    def _make_room(self, count: int) -> None:
        """Companion's window opens at the size of one plot. One that has room is left alone."""
        window, columns = self.window(), math.ceil(math.sqrt(count))
        least, good = (
            QSize(width * columns * self._line, height * math.ceil(count / columns) * self._line)
            for width, height in (_LEAST_SIZE, _GOOD_SIZE)
        )
        seen = self.visibleRegion().boundingRect().size()
        if seen.expandedTo(least) == seen or window.isMaximized():
            return
        screen, frame = window.screen().availableGeometry(), window.frameGeometry()
        size = (frame.size() + good.expandedTo(seen) - seen).boundedTo(screen.size())
        size = size.expandedTo(frame.size())
        window.resize(size - frame.size() + window.size())
        window.move(
            min(frame.x(), screen.x() + max(0, screen.width() - size.width())),
            min(frame.y(), screen.y() + max(0, screen.height() - size.height())),
        )
