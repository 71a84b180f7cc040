"""Blocks that save what a testbed heard."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._air.frame import unwrap_block
from .._checks import MAX_DELAY, Array, axis
from .._config.link import LinkConfig, resolved
from .._files.recordings import GrowingTrace, SigmfRecording
from . import feedback, messages
from .base import Block, LinkBlock, log
from .messages import Malformed
from .radio_tags import RadioTags

_LONGEST_WAIT = 256  # blocks
_LARGEST_GAIN = float(np.finfo(np.float32).max)


class SampleRecorder(Block):
    def __init__(self, config: LinkConfig, path: str, user: int) -> None:
        frame = resolved(config).frame
        super().__init__("sigmf_recorder", [np.complex64] * frame.receive_antennas)
        if (rate := frame.sample_rate) is None:
            raise ValueError("only a waveform can be recorded: symbols need their tags")
        self._recording = SigmfRecording(path, resolved(config).record(), user)
        self._rate, self._radio_tags = rate, RadioTags(rate)

    def begin(self) -> None:
        self._recording.start_capture()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(map(len, inputs))
        for stamp in self._radio_tags.read(self, count):
            self._recording.start_capture(*stamp)
            if stamp.rate and not math.isclose(stamp.rate, self._rate, rel_tol=2e-4):
                self._warn_once(
                    "rate",
                    f"records the radio's rate {stamp.rate:.10g}, but sample_rate is "
                    f"{self._rate:.10g}. If a block between them resamples, decode needs "
                    f"--sample-rate {self._rate:.10g}",
                )
        self._recording.write(np.stack([samples[:count] for samples in inputs], axis=1))
        self.consume_each(count)
        return 0


class trace_recorder(LinkBlock):
    """Saves the channel that a link measures, for pilotloop fit or for replay as a trace.

    The file gets one row for each block. Feedback may come in any order. A block without any
    repeats the row before it, so that the rows keep time.

    Input: the message port sent comes from the transmitter, and feedback from the receiver.

    Args:
        config: the link's settings, from link_config(). They must have `sounding` on, so that every
            block measures every antenna.
        path: the .npy file to write. Its shape is (blocks, antennas), or (blocks, subcarriers,
            antennas).

    Attributes:
        repeated_rows: how many rows repeat the one before.
    """

    def __init__(self, config: LinkConfig, path: str) -> None:
        super().__init__("trace_recorder", config)
        if not resolved(config).loop.sounding:
            raise ValueError("saving a trace needs sounding, which sweeps all antennas each block")
        antennas, subcarriers = config.antennas, config.subcarriers
        self._row_shape = *axis(subcarriers), antennas
        self._trace = GrowingTrace(path, self._row_shape)
        self._listen_for("sent", messages.SENT, self._on_sent, subcarriers * antennas**2)
        self._decode = feedback.decoder(resolved(config).frame)
        self._listen("feedback", self._on_feedback)
        self._epoch: int | None = None
        self._sent: dict[int, Array] = {}
        self._newest_sent = messages.START
        self._held: dict[int, Array] = {}  # rows that wait for earlier ones
        self._written: int = messages.START
        self._last_row: Array | None = None
        self.repeated_rows = 0

    def end(self) -> None:
        self._drain("feedback")
        self._write_held(wait=0)
        if not self._trace.rows and self.failure is None:
            self._warn_once("empty", "got no feedback, and so wrote no trace")
        if self.repeated_rows:
            log.warning(
                "%d of the trace's %d rows repeat the one before, for lack of feedback",
                self.repeated_rows,
                self._trace.rows,
            )

    def _on_sent(self, sent: messages.Sent) -> None:
        if sent.epoch != self._epoch or sent.block == messages.START:
            self._write_held(wait=0)
            self._epoch, self._sent = sent.epoch, {}
            self._written, self._last_row = messages.START, None
        self._newest_sent = sent.block
        self._sent[sent.block] = sent.pilots.reshape(-1, *self._row_shape)
        if len(self._sent) > _LONGEST_WAIT:
            del self._sent[next(iter(self._sent))]

    def _on_feedback(self, message: Any) -> None:
        heard = self._decode(message)
        self._drain("sent")
        if heard.samples is None or not self._sent:
            return
        block = unwrap_block(heard.block, self._newest_sent)
        pilots = self._sent.get(block) if heard.epoch == self._epoch else None
        if pilots is None or block <= self._written or block in self._held:
            raise Malformed(f"block {heard.block} is repeated, too late or not sent")
        # The sweep's rows are orthogonal and equally strong, so its inverse is its adjoint, scaled.
        samples = heard.samples.reshape(*pilots.shape[:-1], 1)
        row = np.sum(pilots.conj() * samples, axis=0) / np.sum(np.abs(pilots) ** 2, axis=0)
        if not np.abs(row).max() < _LARGEST_GAIN:
            raise Malformed(f"block {heard.block} is too loud for a trace's 32-bit numbers")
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
                self._trace.append(np.broadcast_to(self._last_row, (gap, *row.shape)))
                self.repeated_rows += gap
            self._trace.append(row[None])
            self._written, self._last_row = block, row
