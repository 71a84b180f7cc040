"""Saves the channel that a testbed sounds."""

import math
from typing import Any

import numpy as np

from ..._air.frame import unwrap_block
from ..._link.link import LinkConfig, resolved
from ..._recordings.growing_trace import GrowingTrace
from ..._return_link.datagram import Acknowledgement
from ..._support.checks import MAX_DELAY, Array, axis
from ..feedback.message import FeedbackMessages
from ..runtime import messages
from ..runtime.base import LinkBlock
from ..runtime.messages import Malformed
from ..runtime.troubles import log

_LONGEST_WAIT = 256  # blocks
# A rare lost report may repeat the row before it. More repeats would bias a fit to the trace.
_LONGEST_REPEAT, _MOST_REPEATED = 2, 0.04  # rows, and their share of the trace
_LARGEST_GAIN = float(np.finfo(np.float32).max)


class trace_recorder(LinkBlock):
    """Saves the channel that a link measures, for pilotloop fit or for replay as a trace.

    The file gets one row for each block. Feedback may come in any order. The rows keep time, so
    that of a block without feedback is NaN, which the readers take as missing. Only a rare lost
    report repeats the row before it. If the block cannot write, or its file goes, the flowgraph
    ends.

    Input: the message port sent comes from the transmitter, and feedback from the receiver.

    Args:
        config: the link's settings, from link_config(). They must have `sounding` on, so that every
            block measures every antenna.
        path: the .npy file to write. Its shape is (blocks, antennas), or (blocks, subcarriers,
            antennas). No file is overwritten: if trace.npy exists, the block takes trace-1.npy, and
            so on.

    Attributes:
        missing_rows: how many rows are NaN.
        repeated_rows: how many rows repeat the one before.
    """

    def __init__(self, config: LinkConfig, path: str) -> None:
        super().__init__("trace_recorder", config)
        if not resolved(config).loop.sounding:
            raise ValueError("saving a trace needs sounding, which sweeps all antennas each block")
        self._frame = resolved(config).frame
        self._row_shape = *axis(config.subcarriers), config.antennas
        self._trace = GrowingTrace(path, self._row_shape)
        self._listen("sent", self._on_sent)
        self._messages = FeedbackMessages(self._frame)
        self._listen("feedback", self._on_feedback)
        self._epoch: int | None = None
        self._sent: dict[int, Array] = {}
        self._newest_sent = -1
        self._held: dict[int, Array] = {}  # rows that wait for earlier ones
        self._written = -1
        self._last_row: Array | None = None
        self.missing_rows = self.repeated_rows = 0

    @property
    def path(self) -> str:
        """The file in use."""
        return self._trace.path

    def begin(self) -> None:
        self._trace.start()
        if not self._trace.rows:
            self.missing_rows = self.repeated_rows = 0

    def end(self) -> None:
        if self.failure is not None:
            return self._held.clear()
        self._drain("feedback")
        self._write_held(wait=0)
        self._trace.finish()
        if not self._trace.rows:
            self._troubles.warn_once("empty", "got no feedback, and so wrote no trace")
        if self.missing_rows or self.repeated_rows:
            log.warning(
                "of the %d rows of %s, %d are missing and %d repeat the one before, for lack of "
                "feedback",
                *(self._trace.rows, self.path, self.missing_rows, self.repeated_rows),
            )

    def _on_sent(self, message: Any) -> None:
        for epoch, block, _, pilots in messages.read_sent(message, self._frame).tolist():
            if epoch != self._epoch or block == 0:
                self._write_held(wait=0)
                self._epoch, self._sent = epoch, {}
                self._written, self._last_row = -1, None
            self._newest_sent = block
            self._sent[block] = pilots.reshape(-1, *self._row_shape)
            if len(self._sent) > _LONGEST_WAIT:
                del self._sent[next(iter(self._sent))]

    def _on_feedback(self, message: Any) -> None:
        report = self._messages.read(message)
        self._drain("sent")
        if isinstance(report, Acknowledgement) or report.samples is None or not self._sent:
            return
        block = unwrap_block(report.block, self._newest_sent)
        pilots = self._sent.get(block) if report.epoch == self._epoch else None
        if pilots is None or block <= self._written or block in self._held:
            raise Malformed(f"block {report.block} is repeated, too late or not sent")
        # The sweep's rows are orthogonal and equally strong, so its inverse is its adjoint, scaled.
        samples = self._messages.observation(report)[0].reshape(*pilots.shape[:-1], 1)
        row = np.sum(pilots.conj() * samples, axis=0) / np.sum(np.abs(pilots) ** 2, axis=0)
        if not np.abs(row).max() < _LARGEST_GAIN:
            raise Malformed(f"block {report.block} is too loud for a trace's 32-bit numbers")
        self._held[block] = row
        self._write_held(wait=MAX_DELAY)

    def _write_held(self, wait: int) -> None:
        """A missing row holds up those after it, until more than `wait` of them are there."""
        while self._held:
            block = min(self._held)
            gap = block - self._written - 1
            if gap and len(self._held) <= wait:
                return
            row = self._held.pop(block)
            if gap and self._last_row is not None:
                self._bridge(gap, self._last_row)
            self._trace.append(row)
            self._written, self._last_row = block, row

    def _bridge(self, gap: int, last_row: Array) -> None:
        allowed = _LONGEST_REPEAT + _MOST_REPEATED * self._trace.rows - self.repeated_rows
        if gap <= min(_LONGEST_REPEAT, allowed) and not self.missing_rows:
            self._trace.append(last_row, gap)
            self.repeated_rows += gap
        else:
            self._trace.append(np.array(complex(math.nan, math.nan)), gap)
            self.missing_rows += gap
