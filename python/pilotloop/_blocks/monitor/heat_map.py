"""A heat map with axes, which Python paints once for each picture and Qt then keeps on screen.

GNU Radio's raster sink scrolls a stream in row by row, which does not suit whole pictures.
"""

import math
from typing import Any

import numpy as np

from ..._support.checks import Array
from .panels import Tile, small_font

_COLOURS = (255, 255, 255), (150, 200, 255), (0, 70, 220), (220, 0, 0), (255, 220, 0)  # rising
_LEVELS = 256


def _ticks(widest: float) -> list[float]:
    """A few round numbers on each side of zero."""
    decade = 10.0 ** math.floor(math.log10(widest / 2))
    step = decade * max(
        each for each in (1, 2, 3, 4, 5) if each == 1 or each * decade <= widest / 2
    )
    most = int(widest / step)
    return [step * count for count in range(-most, most + 1)]


class HeatMap(Tile):
    """Its widget is hidden until the first picture."""

    def __init__(self, title: str, across: str, up: str, depth_db: float) -> None:
        from PyQt5 import QtGui, QtWidgets

        self._labels, self._depth_db = (title, across, up), depth_db
        places = np.linspace(0, len(_COLOURS) - 1, _LEVELS)
        parts = [np.interp(places, range(len(_COLOURS)), part) for part in np.transpose(_COLOURS)]
        self._palette = [QtGui.qRgb(*colour) for colour in np.transpose(parts).astype(int).tolist()]
        # The picture's size must not hold the widget at that size.
        self.widget, self._screen = QtWidgets.QWidget(), QtWidgets.QLabel()
        self._screen.setScaledContents(True)
        self._screen.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        QtWidgets.QStackedLayout(self.widget).addWidget(self._screen)
        self._picture: tuple[Array, float, float] | None = None
        self._drawn: Any = None  # the size at which that picture was
        self.widget.hide()

    def _image(self, values_db: Array) -> Any:
        from PyQt5.QtGui import QImage

        levels = ((1 + values_db[::-1] / self._depth_db) * (_LEVELS - 1)).astype(np.uint8)
        rows, columns = levels.shape
        image = QImage(levels.tobytes(), columns, rows, columns, QImage.Format_Indexed8)
        image.setColorTable(self._palette)
        return image.convertToFormat(QImage.Format_RGB32)

    def show(self, values_db: Array, widest_across: float, widest_up: float) -> None:
        """The values are (up, across), from -`depth_db` to 0. Both axes have 0 in the middle."""
        self._picture, self._drawn = (values_db, widest_across, widest_up), None
        self.widget.show()

    def fit(self) -> None:
        if self._picture and self._drawn != (size := self.widget.size()) and not size.isEmpty():
            self._drawn = size
            self._draw(*self._picture)

    def _draw(self, values_db: Array, widest_across: float, widest_up: float) -> None:
        from PyQt5.QtCore import QRectF, Qt
        from PyQt5.QtGui import QPainter, QPixmap

        widget, (title, across, up) = self.widget, self._labels
        pixmap = QPixmap(widget.size() * widget.devicePixelRatioF())
        pixmap.setDevicePixelRatio(widget.devicePixelRatioF())
        pixmap.fill(widget.palette().window().color())
        em = widget.fontMetrics().height()
        plot = QRectF(widget.rect()).adjusted(3.7 * em, 2.1 * em, -4.5 * em, -2.6 * em)
        bar = QRectF(plot.right() + em / 2, plot.top(), 0.7 * em, plot.height())
        middle, scale = plot.center(), np.linspace(-self._depth_db, 0, _LEVELS)[:, None]
        with QPainter(pixmap) as painter:

            def write(x: float, y: float, text: str) -> None:
                box = QRectF(x - 20 * em, y - em, 40 * em, 2 * em)
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

            painter.setFont(font := small_font(widget))
            painter.setPen(widget.palette().windowText().color())
            for area, values in (plot, values_db), (bar, scale):
                painter.drawImage(area, self._image(values))
                painter.drawRect(area)
            for tick in _ticks(widest_across):
                x = middle.x() + plot.width() * tick / (2 * widest_across)
                painter.drawRect(QRectF(x, plot.bottom(), 0, em / 4))
                write(x, plot.bottom() + 0.9 * em, f"{tick:g}")
            for tick in _ticks(widest_up):
                y = middle.y() - plot.height() * tick / (2 * widest_up)
                painter.drawRect(QRectF(plot.left(), y, -em / 4, 0))
                write(plot.left() - 1.4 * em, y, f"{tick:g}")
            write(bar.right() + 1.6 * em, bar.top(), "0 dB")
            write(bar.right() + 1.6 * em, bar.bottom(), f"{-self._depth_db:g} dB")
            font.setBold(True)
            painter.setFont(font)
            write(middle.x(), plot.bottom() + 1.9 * em, across)
            painter.rotate(-90)
            write(-middle.y(), 0.7 * em, up)
            painter.resetTransform()
            font.setPointSize(widget.fontInfo().pointSize())
            painter.setFont(font)
            write(widget.width() / 2, 0.75 * em, title)
        self._screen.setPixmap(pixmap)
