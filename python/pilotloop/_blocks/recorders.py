"""Blocks that save what a testbed heard."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._air.frame import unwrap_block
from .._checks import Array
from .._config.link import LinkConfig, resolved
from .._files.recordings import GrowingTrace, SigmfRecording
from . import feedback, messages, tags
from .base import Block, LinkBlock, log
from .messages import Malformed

_LONGEST_WAIT = 256  # blocks


class SampleRecorder(Block):
    def __init__(self, config: LinkConfig, path: str) -> None:
        super().__init__("sigmf_recorder", [np.complex64])
        if not resolved(config).frame.waveform:
            raise ValueError("only a waveform can be recorded: symbols need their tags")
        self._recording = SigmfRecording(path, resolved(config).record())

    def begin(self) -> None:
        self._recording.start_capture()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        for position in tags.positions(self, len(inputs[0]), tags.RX_TIME):
            self._recording.start_capture(position)
        self._recording.write(inputs[0])
        self.consume(0, len(inputs[0]))
        return 0


class trace_recorder(LinkBlock):
    """Saves the channel that a sounding link measures, one row a block, as a .npy.

    Messages in: sent, feedback. A block without feedback repeats the row before it, so that the
    rows keep time.

    Attributes:
        repeated_rows: how many rows are such repeats.
    """

    def __init__(self, config: LinkConfig, path: str) -> None:
        super().__init__("trace_recorder", config)
        if not resolved(config).loop.sounding:
            raise ValueError("saving a trace needs sounding, which sweeps all antennas each block")
        self._trace = GrowingTrace(path, config.antennas)
        self._listen_for("sent", messages.SENT, self._on_sent, config.antennas**2)
        self._listen("feedback", self._on_feedback)
        self._sent: OrderedDict[tuple[int, int], Array] = OrderedDict()
        self._last: tuple[int, int, Array] | None = None
        self.repeated_rows = 0

    def end(self) -> None:
        if not self._trace.rows and self.failure is None:
            self._warn_once("empty", "got no feedback, and so wrote no trace")
        if self.repeated_rows:
            log.warning(
                "%d of the trace's %d rows repeat the one before, for lack of feedback",
                self.repeated_rows,
                self._trace.rows,
            )

    def _on_sent(self, sent: messages.Sent) -> None:
        antennas = self._config.antennas
        self._sent[sent.epoch, sent.block] = sent.pilots.reshape(antennas, antennas)
        if len(self._sent) > _LONGEST_WAIT:
            self._sent.popitem(last=False)

    def _on_feedback(self, message: Any) -> None:
        heard = feedback.decode(message, self._config.antennas)
        self._drain("sent")
        if heard.samples is None or not self._sent:
            return
        block = unwrap_block(heard.block, next(reversed(self._sent))[1])
        pilots = self._sent.pop((heard.epoch, block), None)
        gap = block - self._last[1] - 1 if self._last and self._last[0] == heard.epoch else 0
        if pilots is None or gap < 0:
            raise Malformed(f"block {heard.block} is repeated, out of order or not sent")
        if gap and self._last:
            self._trace.append(np.broadcast_to(self._last[2], (gap, len(pilots))))
            self.repeated_rows += gap
        # The sweep's rows are orthogonal and equally strong, so its inverse is its adjoint, scaled.
        row = (
            np.einsum("ij,i->j", pilots.conj(), heard.samples) / np.vdot(pilots[0], pilots[0]).real
        )
        self._trace.append(row[None])
        self._last = heard.epoch, block, row
