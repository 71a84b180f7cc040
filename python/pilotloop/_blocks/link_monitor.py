"""Turns the loop's messages into figures for plots and logs."""

import math
import queue
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from gnuradio import gr

from .. import _native
from .._checks import MAX_BLOCK, Array, integer
from .._config.link import LinkConfig, resolved
from .._sim.figures import Rates, Reported, Score
from . import block_figures, lifetime, messages, report_queue, tags
from .base import DONE, HierBlock, LinkBlock
from .block_figures import REPORTED_FIGURES
from .monitor_totals import Interval, Row, Totals
from .report_queue import MONITOR_INTERVAL

# Blocks whose data never comes are scored without it once this many newer ones are waiting,
# beyond those that the stream's buffers may hold.
_MOST_WAITING, _BUFFERED_SYMBOLS = 64, 2**16
_SILENCE = 0.25  # seconds without symbols, after which none can be waiting in the buffer
_MOST_SYMBOLS_A_WAKE = 2**19
VIEW_INTERVAL = 0.05  # seconds
_NO_SYMBOLS = np.zeros(0, np.complex64)
_CHUNKS_QUEUED = 8  # for each user
_POLL = 0.005  # seconds

_Starts = list[tags.BlockStart]


class _SymbolSink(LinkBlock):
    """A block that takes a receiver's symbols, in real time every 10 ms."""

    def __init__(self, name: str, config: LinkConfig, with_input: bool) -> None:
        super().__init__(name, config, [np.complex64] if with_input else None)
        timing, data_symbols = self._timing, resolved(config).frame.data_symbols
        blocks_a_wake = math.ceil(MONITOR_INTERVAL / timing.block_duration) * timing.realtime
        self._symbols_a_wake = min(blocks_a_wake * data_symbols, _MOST_SYMBOLS_A_WAKE)
        self._ask_for_room()

    def _ask_for_room(self) -> None:
        """GNU Radio makes a buffer twice its reader's multiple, and the writer may need half."""
        self.set_output_multiple(max(1, 2 * self._symbols_a_wake))

    def begin(self) -> None:
        self.set_output_multiple(1)  # the buffer is there now
        self._next_wake = 0.0

    def end(self) -> None:
        self._ask_for_room()

    def _sleep(self) -> None:
        """Waking costs more than scoring a block, and takes the GIL from the link's blocks."""
        if self._timing.realtime:
            if (rest := self._next_wake - time.monotonic()) > 0:
                time.sleep(rest)
            self._next_wake = time.monotonic() + MONITOR_INTERVAL


class _Scorer(_SymbolSink):
    def __init__(
        self,
        config: LinkConfig,
        *,
        count_bits: bool = True,
        with_data: bool = True,
        report_every: int = 0,
        on_block: Callable[[dict[str, Any]], None] | None = None,
    ) -> None:
        link = resolved(config)
        frame, timing = link.frame, link.timing
        super().__init__("link_monitor", config, with_data and frame.users == 1)
        self._report_every = integer("report_every", report_every, 0, MAX_BLOCK)
        self._on_block, self._with_data, self._users = on_block, with_data, frame.users
        self._has_waveform = frame.waveform
        self._last_block = (link.run.blocks or 0) - 1
        self._figure_names = block_figures.names(frame.users)
        self._listen("frame", lambda message: self._take("frame", message))
        self._listen("truth", lambda message: self._take("truth", message))
        self._publish = self._output("figures")
        self._publish_view = self._output("view")

        buffered = 256 + _BUFFERED_SYMBOLS // frame.data_symbols
        most_waiting = _MOST_WAITING + timing.delay + with_data * buffered
        options = bool(with_data), bool(count_bits), link.loop.track_phase
        sizes = frame.antennas, frame.subcarriers, most_waiting
        listeners = frame.users, frame.receive_antennas
        self._new_monitor = partial(_native.Monitor, *sizes, *options, *listeners)
        self._totals = self._new_totals()

    def _new_totals(self) -> list[Totals]:
        warmup, timing = resolved(self._config).run.warmup, self._timing
        batch = timing.batch if timing.realtime else 1
        return [Totals(warmup, batch, self._users > 1) for _ in range(self._users)]

    @property
    def blocks(self) -> int:
        """How many blocks have been scored since the flowgraph last started."""
        return self._totals[-1].blocks

    def summary(self) -> dict[str, Any]:
        """Returns this run's figures so far, in a dictionary with the keys of `pilotloop run`."""
        figures = Totals.of_link(self._totals)
        if self._users > 1:
            figures["users"] = list(map(self._of_this_link, figures["users"]))
        return self._of_this_link(figures)

    def _of_this_link(self, figures: dict[str, Any]) -> dict[str, Any]:
        """Leaves out the receiver's own measurements on a link whose receiver makes none."""
        if self._has_waveform or any(figures[name] is not None for name in REPORTED_FIGURES):
            return figures
        return {name: value for name, value in figures.items() if name not in REPORTED_FIGURES}

    def begin(self) -> None:
        super().begin()
        self._monitor, self._totals = self._new_monitor(), self._new_totals()
        self._published = self._has_listeners("figures")
        self._views = [Interval() for _ in range(self._users * self._has_listeners("view"))]
        self._next_view = 0.0
        self._heard_at = time.monotonic()

    def end(self) -> None:
        super().end()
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
        rows = self._monitor.score(symbols, tags.block_starts(self, len(symbols)))
        self.consume(0, len(symbols))
        self._count(rows)
        self._sleep()
        self._heard_at = time.monotonic()
        return 0

    def _count(self, scored: list[tuple[Any, ...]]) -> None:
        rows, users = list(map(Row._make, scored)), self._users
        for at, row in enumerate(rows):
            self._totals[row.user].add(row)
            if self._published or self._on_block:
                self._emit(row, rows[at - row.user : at - row.user + users])
            if self._views:
                self._views[row.user].add(row)
            if (
                self._report_every
                and row.user == users - 1
                and not self.blocks % self._report_every
            ):
                self._report()
        if rows and self._views and time.monotonic() >= self._next_view:
            self._show(rows[-users:])

    def _report(self) -> None:
        figures = self.summary()
        for user, own in enumerate(figures.pop("users", ())):
            figures[f"user{user}.rate"] = own["rate"]
        known = {name: value for name, value in figures.items() if value is not None}
        print(*(f"{name}={round(value, 4)}" for name, value in known.items()), flush=True)

    def _show(self, newest: list[Row]) -> None:
        self._next_view = max(self._next_view + VIEW_INTERVAL, time.monotonic())  # with no drift
        views = [
            (row.epoch, row.block, *view.means(row), *self._monitor.newest_vectors(row.user))
            for row, view in zip(newest, self._views, strict=True)
        ]
        self._views = list(map(Interval, newest))
        self._publish_view(messages.VIEW.encode(*views))

    def _emit(self, row: Row, all_users: list[Row]) -> None:
        scores = Score(*row.score).figures().values()
        counts = row.lost_feedback, row.rejected_feedback, row.feedback_age, row.late_feedback
        returned = *counts, row.locked, *Reported(*row.reported).figures().values()
        values = [row.block, *scores, row.innovation, row.late, row.missed, *returned]
        if self._users > 1:
            sums = Rates(*map(sum, zip(*(each.rates for each in all_users), strict=True)))
            values += row.user, *Rates(*row.rates).figures().values(), *sums.figures().values()
        figures = self._of_this_link(dict(zip(self._figure_names, values, strict=True)))
        if self._published:
            self._publish(block_figures.encode(row.epoch, figures))
        if self._on_block:
            self._on_block(figures)


class _UserInput(_SymbolSink):
    """One user's symbols, on their way to the scorer."""

    def __init__(self, config: LinkConfig, scorer: "_UsersScorer", user: int) -> None:
        super().__init__("link_monitor_input", config, with_input=True)
        self._scorer, self._user = scorer, user

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if self._scorer.failure is not None:
            return DONE
        symbols = inputs[0]
        if self._scorer.offer(symbols.copy(), tags.block_starts(self, len(symbols)), self._user):
            self.consume(0, len(symbols))
            self._sleep()
        return 0

    def stop(self) -> bool:
        super().stop()
        self._scorer.note_stopped_input()
        return True


class _UsersScorer(_Scorer):
    """Each input is a block of its own, since GNU Radio ends a block when any input ends."""

    def __init__(self, config: LinkConfig, **options: Any) -> None:
        super().__init__(config, **options)
        self.inputs = [_UserInput(config, self, user) for user in range(config.users)]
        self._allow_waking()

    def begin(self) -> None:
        super().begin()
        self._chunks = queue.Queue[tuple[Array, _Starts, int]](_CHUNKS_QUEUED * self._users)

    def offer(self, symbols: Array, starts: _Starts, user: int) -> bool:
        """For an input's thread. False if there is no room for now."""
        if self._chunks.full():
            self._wake()
        try:
            self._chunks.put((symbols, starts, user), timeout=_POLL)
        except queue.Full:
            return False
        return True

    def note_stopped_input(self) -> None:
        if not self._has_running_inputs():
            self._finish()

    def _has_running_inputs(self) -> bool:
        return not set(self.inputs).isdisjoint(lifetime.running_blocks())

    def _score_chunks(self) -> None:
        for _ in range(self._chunks.qsize()):
            self._monitor.hear(*self._chunks.get())
        self._drain("frame", "truth")  # now, so that it has all that was sent before those symbols
        if self.failure is None:
            self._count(self._monitor.score(_NO_SYMBOLS, ()))

    def _after_messages(self) -> None:
        self._score_chunks()
        self._sleep()

    def end(self) -> None:
        """The transmitter ends this block, while its last frames are still on their way."""
        while self.failure is None and self._has_running_inputs():
            self._score_chunks()
            time.sleep(_POLL)
        self._score_chunks()
        super().end()


class _UsersMonitor(HierBlock):
    """What link_monitor() makes for several users' data."""

    def __init__(self, config: LinkConfig, **options: Any) -> None:
        inputs = gr.io_signature(config.users, config.users, gr.sizeof_gr_complex)
        super().__init__("link_monitor", inputs, gr.io_signature(0, 0, 0))
        self._scorer = scorer = _UsersScorer(config, **options)
        for user, block in enumerate(scorer.inputs):
            self.connect((self, user), block)
        for port in ("frame", "truth"):
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, scorer, port)
        for port in ("figures", "view"):
            self.message_port_register_hier_out(port)
            self.msg_connect(scorer, port, self, port)

    def __getattr__(self, name: str) -> Any:
        if name in ("blocks", "summary", "failure", "dropped_messages", "set_config"):
            return getattr(self._scorer, name)
        return super().__getattr__(name)


class link_monitor(_Scorer):
    """Measures how well each block went, for printing, plots and logs.

    It gives the SNR that the transmitter predicted, the SNR measured on the data, and the bit
    errors. It adds the SNR, array gain and level that a waveform's receiver reports. With an
    emulator it also gives the beam's true SNR, the SNR with perfect knowledge of the channel, and
    the estimate's normalised error (NMSE). With several users it adds their rates in bit/s/Hz.
    SNRs, gains and the NMSE are in dB.

    Input: equalised symbols, on one stream from each user's receiver. The message port frame comes
    from the transmitter, and truth from channel_emulator if there is one.

    Output: the message port figures gives a dictionary for each block and user, for figures_logger
    and design_trial. view feeds link_dashboard and link_scope 20 times a second.

    Args:
        config: the link's settings, from link_config().
        count_bits: whether the data is QPSK, whose bit errors can be counted.
        with_data: whether the block has stream inputs. Turn it off beside a transmitter whose
            receiver is elsewhere.
        report_every: prints the figures so far after every so many blocks, and at the end. 0 prints
            nothing.
        on_block: a function that is called with each dictionary of figures, in the monitor's
            thread.
    """

    def __new__(cls, config: LinkConfig, **options: Any) -> Any:
        if resolved(config).frame.users > 1 and options.get("with_data", True):
            return _UsersMonitor(config, **options)
        return super().__new__(cls)

    __new__.__wrapped__ = _Scorer.__init__  # type: ignore[attr-defined]  # for help() to show
