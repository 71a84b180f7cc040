"""Turns the loop's messages into figures for plots and logs."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pmt

from .. import _native
from .._checks import MAX_BLOCK, Array, integer
from .._config.link import LinkConfig
from .._sim.figures import Average, Score
from . import messages, tags
from .base import LinkBlock

# Blocks whose data never comes are scored without it once this many newer ones are waiting,
# beyond those that the stream's buffers may hold.
_MOST_WAITING, _BUFFERED_SYMBOLS = 64, 2**16
_VIEW_INTERVAL = 0.05  # seconds
BLOCK_FIGURES = (
    "block",
    *Score().figures(),
    "normalised_innovation",
    "late",
    "missed",
    "lost_feedback",
)


@dataclass
class _Pieces:
    frame: messages.Frame | None = None
    channel: Array | None = None
    gain: complex = 0j
    symbols: list[Array] = field(default_factory=list)


class link_monitor(LinkBlock):
    """Scores every block. Equalised symbols in; messages in: frame, truth; out: figures, view.

    Args:
        count_bits: the data is QPSK, so count its bit errors.
        with_data: False leaves out the stream input, for a transmitter on its own.
        report_every: print the figures so far every so many blocks, and at the end.
        on_block: called with each block's figures, in the monitor's thread.
    """

    def __init__(
        self,
        config: LinkConfig,
        *,
        count_bits: bool = True,
        with_data: bool = True,
        report_every: int = 0,
        on_block: Callable[[dict[str, Any]], None] | None = None,
    ) -> None:
        super().__init__("link_monitor", config, [np.complex64] if with_data else None)
        self._with_data, self._report_every = (
            with_data,
            integer("report_every", report_every, 0, MAX_BLOCK),
        )
        self._count_bits, self._on_block = count_bits, on_block
        antennas = config.antennas
        self._listen_for("frame", messages.FRAME, self._on_frame, antennas, antennas, None, None)
        self._listen_for("truth", messages.TRUTH, self._on_truth, antennas)
        self._publish = self._output("figures")
        self._publish_view = self._output("view")
        buffered = 256 + _BUFFERED_SYMBOLS // config.settings.data_symbols
        self._most_waiting = _MOST_WAITING + with_data * buffered
        self._waiting: OrderedDict[tuple[int, int], _Pieces] = OrderedDict()
        self._begin_totals()

    def _begin_totals(self) -> None:
        self._average = Average()
        self.blocks = self._scored = self._late = self._missed = 0
        self._lost = self._lost_in_warmup = 0
        self._innovation = self._first_time = self._last_time = math.nan

    def summary(self) -> dict[str, Any]:
        """The figures since the flowgraph last started, under the names of `pilotloop run`."""
        elapsed = self._last_time - self._first_time
        return {
            "blocks": self.blocks,
            **self._average.mean().figures(),
            "blocks_per_second": (self.blocks - 1) / elapsed if elapsed > 0 else None,
            "late_blocks": self._late,
            "lost_feedback": max(0, self._lost - self._lost_in_warmup),
            "missed_frames": self._missed,
            "scored_blocks": self._scored,
            "normalised_innovation": self._innovation if self.blocks else None,
        }

    def begin(self) -> None:
        self._begin_totals()
        self._current: _Pieces | None = None
        self._published = self._has_listeners("figures")
        self._view = Average() if self._has_listeners("view") else None
        self._next_view = 0.0

    def end(self) -> None:
        self._drain("frame", "truth")
        # If the run was stopped, its last frames are still on their way, and are not missed.
        complete = any(block + 1 == self._config._blocks for _, block in self._waiting)
        while self._waiting and self.failure is None:
            self._finish_oldest(unless_unheard=not complete)
        self._waiting.clear()
        if self._report_every and self.blocks % self._report_every:
            self._report()

    def _pieces(self, epoch: int, block: int) -> _Pieces:
        if (epoch, block) not in self._waiting:
            if len(self._waiting) > self._most_waiting:
                self._finish_oldest()
            self._waiting[epoch, block] = _Pieces()
        return self._waiting[epoch, block]

    def _on_frame(self, frame: messages.Frame) -> None:
        self._pieces(frame.epoch, frame.block).frame = frame
        self._last_time = time.monotonic()
        if math.isnan(self._first_time):
            self._first_time = self._last_time

    def _on_truth(self, truth: messages.Truth) -> None:
        self._pieces(truth.epoch, truth.block).channel = truth.channel

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        self._drain("frame", "truth")  # a block's messages always leave before its samples
        heard = inputs[0].astype(complex)
        for start, stop, value in tags.spans(self, len(heard), tags.BLOCK):
            if value is not None:
                epoch, block, gain = tags.read_block(value)
                self._current = self._waiting.get((epoch, block))
                if self._current is not None:
                    self._current.gain = gain
                    while (oldest := next(iter(self._waiting))) != (epoch, block):
                        self._finish_oldest(unless_unheard=oldest[0] != epoch)
            if self._current is not None:
                self._current.symbols.append(heard[start:stop])
        self.consume(0, len(heard))
        return 0

    def _score(self, frame: messages.Frame, pieces: _Pieces) -> Score:
        truth = (math.nan,) * 3
        if pieces.channel is not None:
            any_phase = self._config.settings.track_phase
            truth = _native.against_truth(
                pieces.channel, frame.weights, frame.estimate, frame.data_snr, any_phase
            )
        if not pieces.symbols:
            return Score(frame.predicted_snr, *truth)
        heard = (np.concatenate(pieces.symbols) if pieces.symbols[1:] else pieces.symbols[0])[
            : len(frame.symbols)
        ]
        data = _native.against_data(frame.symbols[: len(heard)], heard, pieces.gain)
        return Score(frame.predicted_snr, *truth, *(data if self._count_bits else data[:2]))

    def _finish_oldest(self, unless_unheard: bool = False) -> None:
        pieces = self._waiting.popitem(last=False)[1]
        frame = pieces.frame
        if pieces is self._current:
            self._current = None
        if frame is None:
            return
        score = self._score(frame, pieces)
        missed = self._with_data and len(frame.symbols) > 0 and not pieces.symbols
        if missed and unless_unheard:
            return
        self.blocks += 1
        self._lost, self._innovation = frame.lost_feedback, frame.innovation
        if frame.block < self._config.settings.warmup:
            self._lost_in_warmup = frame.lost_feedback
        else:
            self._average.add(score)
            self._scored += 1
            self._late += frame.late
            self._missed += missed
        if self._published or self._on_block:
            self._emit(frame, score, missed)
        if self._view is not None:
            self._view.add(score)
            self._show(self._view, frame, pieces.channel)
        if self._report_every and not self.blocks % self._report_every:
            self._report()

    def _report(self) -> None:
        known = {name: value for name, value in self.summary().items() if value is not None}
        print(*(f"{name}={round(value, 4)}" for name, value in known.items()), flush=True)

    def _show(self, view: Average, frame: messages.Frame, channel: Array | None) -> None:
        if time.monotonic() >= self._next_view:
            self._next_view, self._view = time.monotonic() + _VIEW_INTERVAL, Average()
            mean = view.mean()
            snrs = np.nan_to_num([mean.perfect_snr, mean.beam_snr, mean.predicted_snr])
            vectors = 0 * frame.weights if channel is None else channel, frame.weights, frame.pilots
            self._publish_view(messages.VIEW.encode((frame.epoch, frame.block, *snrs, *vectors)))

    def _emit(self, frame: messages.Frame, score: Score, missed: bool) -> None:
        values = (
            frame.block,
            *score.figures().values(),
            frame.innovation,
            frame.late,
            int(missed),
            frame.lost_feedback,
        )
        row = dict(zip(BLOCK_FIGURES, values, strict=True))
        if self._on_block:
            self._on_block(row)
        if self._published:
            known = {name: math.nan if value is None else value for name, value in row.items()}
            self._publish(pmt.to_pmt({"epoch": frame.epoch, **known}))
