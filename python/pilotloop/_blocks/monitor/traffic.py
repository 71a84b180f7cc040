"""Each user's acknowledged packets, from the transmitter's running counts to figures to plot."""

import collections
from collections.abc import Sequence

import numpy as np

from ..._support.checks import Array
from .monitor_totals import Row

TRAFFIC = "goodput", "packet_loss", "scheme"
FIELDS = 5  # of counted()
WINDOW = 10  # views; one holds so few packets that its rate would jump


def counted(rows: Sequence[Row], before: Row | None) -> tuple[int, ...]:
    """The newest scheme, and the blocks, bytes, packets and losses since `before`."""
    scheme, *counts = rows[-1].traffic
    _, *earlier = (before or rows[0]).traffic  # the counts outlive a run, so they may start high
    return scheme, len(rows) - (before is None), *np.fmax(np.subtract(counts, earlier), 0)


class TrafficMeter:
    """For one run."""

    def __init__(self, users: int, block_duration: float) -> None:
        self._block_duration = block_duration
        self._window: collections.deque[Array] = collections.deque(maxlen=WINDOW)
        self._has_packets = np.zeros(users, bool)

    def add(self, views: Array) -> Array:
        """Takes each user's counted(). Gives a row for each of TRAFFIC, with NaN for unknown."""
        schemes = views[:, 0]
        self._window.append(views[:, 1:])
        blocks, size, delivered, lost = np.array(self._window).sum(axis=0).T
        self._has_packets |= (schemes >= 0) | (lost > 0)  # a dead link drops without sending
        figures = (
            8e-3 * size / (np.fmax(blocks, 1) * self._block_duration),
            100 * lost / np.fmax(delivered + lost, 1),
            np.where(schemes >= 0, schemes, np.nan),
        )
        return np.where(self._has_packets, figures, np.nan)
