"""Turns the loop's messages into figures for plots and logs."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _native
from .._checks import MAX_BLOCK, Array, integer
from .._config.link import LinkConfig, resolved
from .._sim.figures import Average, Reported, Score
from . import block_figures, messages, report_queue, tags
from .base import LinkBlock
from .block_figures import BLOCK_FIGURES, REPORTED_FIGURES
from .report_queue import MONITOR_INTERVAL

# Blocks whose data never comes are scored without it once this many newer ones are waiting,
# beyond those that the stream's buffers may hold.
_MOST_WAITING, _BUFFERED_SYMBOLS = 64, 2**16
_SILENCE = 0.25  # seconds without symbols, after which none can be waiting in the buffer
_MOST_SYMBOLS_A_WAKE = 2**19
VIEW_INTERVAL = 0.05  # seconds
_NO_SYMBOLS = np.zeros(0, np.complex64)


class _Row(NamedTuple):
    """A block as the native monitor scored it."""

    epoch: int
    block: int
    sent_at: float
    late: int
    behind_clock: int
    missed: int
    lost_feedback: int
    rejected_feedback: int
    feedback_age: int
    late_feedback: int
    locked: int
    innovation: float
    reported: tuple[float, ...]
    score: tuple[float, ...]


class _Totals:
    """The figures of a run so far."""

    def __init__(self, warmup: int, batch: int) -> None:
        self._warmup, self._batch = warmup, batch
        self._average, self._reported = Average(Score), Average(Reported)
        self.blocks = self._scored = self._late = self._behind_clock = self._missed = 0
        self._ages = self._locked = 0
        self._newest: _Row | None = None
        self._last_of_warmup: _Row | None = None
        self._first_timed: _Row | None = None
        self._rate: float | None = None

    def add(self, row: _Row) -> None:
        self.blocks += 1
        self._newest = row
        if row.block < self._warmup:
            self._last_of_warmup = row
        else:
            self._average.add(row.score)
            self._reported.add(row.reported)
            self._locked += row.locked
            self._scored += 1
            self._ages += row.feedback_age
            self._late += row.late
            self._behind_clock += row.behind_clock
            self._missed += row.missed
        if row.block % self._batch == 0:  # the rest of a batch leaves with this one
            first = self._first_timed
            if first is None or first.epoch != row.epoch:
                self._first_timed = row
            elif row.sent_at > first.sent_at:
                self._rate = (row.block - first.block) / (row.sent_at - first.sent_at)

    def _since_warmup(self, count: str) -> int:
        before = getattr(self._last_of_warmup, count, 0)
        return max(0, int(getattr(self._newest, count, 0) - before))

    def summary(self) -> dict[str, Any]:
        return {
            "blocks": self.blocks,
            **self._average.mean().figures(),
            **self._reported.mean().figures(),
            "blocks_per_second": self._rate,
            "late_blocks": self._late,
            "behind_clock_blocks": self._behind_clock,
            "lost_feedback": self._since_warmup("lost_feedback"),
            "late_feedback": self._since_warmup("late_feedback"),
            "rejected_feedback": self._since_warmup("rejected_feedback"),
            "feedback_age": self._ages / self._scored if self._scored else None,
            "locked_blocks": self._locked,
            "missed_frames": self._missed,
            "scored_blocks": self._scored,
            "normalised_innovation": self._newest and self._newest.innovation,
        }


class _Interval:
    """The blocks since the last view, whose newest block was `before`."""

    def __init__(self, before: _Row | None = None) -> None:
        self._before = before
        self._score, self._reported = Average(Score), Average(Reported)
        self._blocks = self._locked = self._ages = 0

    def add(self, row: _Row) -> None:
        self._score.add(row.score)
        self._reported.add(row.reported)
        self._blocks += 1
        self._locked += row.locked
        self._ages += row.feedback_age

    def means(self, newest: _Row) -> Array:
        """In the order of messages.View."""
        score = self._score.mean()
        lost, late = (
            max(0, getattr(newest, count) - getattr(self._before, count, 0))
            for count in ("lost_feedback", "late_feedback")
        )
        snrs = score.perfect_snr, score.beam_snr, score.predicted_snr
        shares = (total / self._blocks for total in (self._locked, lost, late, self._ages))
        return np.nan_to_num([*snrs, *self._reported.mean(), *shares])


class link_monitor(LinkBlock):
    """Scores every block. Equalised symbols in; messages in: frame, truth; out: figures, view.

    In real time it wakes every 10 ms, and asks for an input buffer that holds 40 ms.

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
        link = resolved(config)
        frame, timing = link.frame, link.timing
        self._report_every = integer("report_every", report_every, 0, MAX_BLOCK)
        self._on_block, self._with_data, self._realtime = on_block, with_data, timing.realtime
        self._has_waveform = frame.waveform
        self._last_block = (link.run.blocks or 0) - 1
        self._listen("frame", lambda message: self._take("frame", message))
        self._listen("truth", lambda message: self._take("truth", message))
        self._publish = self._output("figures")
        self._publish_view = self._output("view")

        blocks_a_wake = math.ceil(MONITOR_INTERVAL / timing.block_duration) * timing.realtime
        self._symbols_a_wake = min(blocks_a_wake * frame.data_symbols, _MOST_SYMBOLS_A_WAKE)
        self._ask_for_room()
        buffered = 256 + _BUFFERED_SYMBOLS // frame.data_symbols
        most_waiting = _MOST_WAITING + timing.delay + with_data * buffered
        options = bool(with_data), bool(count_bits), link.loop.track_phase
        sizes = frame.antennas, frame.subcarriers, most_waiting
        self._new_monitor = partial(_native.Monitor, *sizes, *options)
        self._new_totals = partial(_Totals, link.run.warmup, timing.batch if timing.realtime else 1)
        self._totals = self._new_totals()

    @property
    def blocks(self) -> int:
        return self._totals.blocks

    def summary(self) -> dict[str, Any]:
        """The figures since the flowgraph last started, under the names of `pilotloop run`."""
        return self._of_this_link(self._totals.summary())

    def _of_this_link(self, figures: dict[str, Any]) -> dict[str, Any]:
        """Only a waveform's receiver measures itself. Other links need not show the gaps."""
        if self._has_waveform or any(figures[name] is not None for name in REPORTED_FIGURES):
            return figures
        return {name: value for name, value in figures.items() if name not in REPORTED_FIGURES}

    def _ask_for_room(self) -> None:
        """GNU Radio makes a buffer twice its reader's multiple, and the writer may need half."""
        self.set_output_multiple(max(1, 2 * self._symbols_a_wake))

    def begin(self) -> None:
        self.set_output_multiple(1)  # the buffer is there now
        self._monitor, self._totals = self._new_monitor(), self._new_totals()
        self._published = self._has_listeners("figures")
        self._view = _Interval() if self._has_listeners("view") else None
        self._next_view = self._next_wake = 0.0
        self._heard_at = time.monotonic()

    def end(self) -> None:
        self._ask_for_room()
        report_queue.flush_all()
        self._drain("frame", "truth")
        if self.failure is None:
            self._count(self._monitor.score_rest(self._last_block))
        if self._report_every and self.blocks % self._report_every:
            self._report()

    def _take(self, kind: str, message: Any) -> None:
        add = self._monitor.add_frames if kind == "frame" else self._monitor.add_truths
        try:
            add(messages.unwrap(kind, message))
        except ValueError as error:
            raise messages.Malformed(str(error)) from None

    def _after_messages(self) -> None:
        if self._with_data and time.monotonic() < self._heard_at + _SILENCE:
            return
        self._drain("frame", "truth")
        if self._monitor.is_full():
            self._count(self._monitor.score(_NO_SYMBOLS, ()))
        if not self._with_data:
            self._sleep()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        self._drain("frame", "truth")
        symbols = inputs[0]
        found = tags.positions(self, len(symbols), tags.BLOCK)
        starts = [(position, *tags.read_block(found[position])) for position in sorted(found)]
        rows = self._monitor.score(symbols, starts)
        self.consume(0, len(symbols))
        self._count(rows)
        self._sleep()
        self._heard_at = time.monotonic()
        return 0

    def _sleep(self) -> None:
        """A wake costs more than scoring a block, and takes the GIL from the blocks of the loop."""
        if self._realtime:
            if (rest := self._next_wake - time.monotonic()) > 0:
                time.sleep(rest)
            self._next_wake = time.monotonic() + MONITOR_INTERVAL

    def _count(self, rows: list[tuple[Any, ...]]) -> None:
        for row in map(_Row._make, rows):
            self._totals.add(row)
            if self._published or self._on_block:
                self._emit(row)
            if self._view is not None:
                self._view.add(row)
            if self._report_every and not self.blocks % self._report_every:
                self._report()
        if rows and self._view is not None and time.monotonic() >= self._next_view:
            self._show(self._view.means(row), row)

    def _report(self) -> None:
        known = {name: value for name, value in self.summary().items() if value is not None}
        print(*(f"{name}={round(value, 4)}" for name, value in known.items()), flush=True)

    def _show(self, means: Array, newest: _Row) -> None:
        self._next_view = max(self._next_view + VIEW_INTERVAL, time.monotonic())  # with no drift
        self._view = _Interval(newest)
        vectors = self._monitor.newest_vectors()
        self._publish_view(messages.VIEW.encode((newest.epoch, newest.block, *means, *vectors)))

    def _emit(self, row: _Row) -> None:
        scores = Score(*row.score).figures().values()
        counts = row.lost_feedback, row.rejected_feedback, row.feedback_age, row.late_feedback
        returned = *counts, row.locked, *Reported(*row.reported).figures().values()
        values = row.block, *scores, row.innovation, row.late, row.missed, *returned
        figures = self._of_this_link(dict(zip(BLOCK_FIGURES, values, strict=True)))
        if self._published:
            self._publish(block_figures.encode(row.epoch, figures))
        if self._on_block:
            self._on_block(figures)
