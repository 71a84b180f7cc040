"""The blocks inside link_monitor, which feed its messages and symbols to the native monitor."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ... import _native
from ..._link.link import LinkConfig, resolved
from ..._support.checks import MAX_BLOCK, Array, integer
from ..runtime import lifetime, messages, tags
from ..runtime.base import DONE, LinkBlock
from ..runtime.cores import unpinned
from ..transmit.report_queue import MONITOR_INTERVAL
from .reporter import Reporter

# Blocks whose data never comes are scored without it once this many newer ones are waiting,
# beyond those that the stream's buffers may hold.
_MOST_WAITING, _BUFFERED_SYMBOLS = 64, 2**16
_SILENCE = 0.25  # seconds without symbols, after which none can be waiting in the buffer
_MOST_SYMBOLS_A_WAKE = 2**19
_POLL = 0.005  # seconds


class _SymbolSink(LinkBlock):
    """A block that takes a receiver's symbols, in real time every 20 ms."""

    def __init__(self, name: str, config: LinkConfig, with_input: bool) -> None:
        super().__init__(name, config, [np.complex64] if with_input else None)
        blocks_a_wake = math.ceil(MONITOR_INTERVAL / self._timing.block_duration)
        frame = resolved(config).frame
        symbols = min(blocks_a_wake * frame.most_streams * frame.data_symbols, _MOST_SYMBOLS_A_WAKE)
        self._symbols_a_wake = symbols if self._timing.realtime else 0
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


class Scorer(_SymbolSink):
    """Takes the messages and the first user's symbols, and scores the blocks of all the users.

    Each further user has a UserInput, since GNU Radio ends a block when any of its inputs ends.
    """

    def __init__(
        self,
        config: LinkConfig,
        count_bits: bool,
        with_data: bool,
        report_every: int,
        on_block: Callable[[dict[str, Any]], None] | None,
    ) -> None:
        self._link = link = resolved(config)
        frame, timing = link.frame, link.timing
        super().__init__("link_monitor", config, with_data)
        self._report_every = integer("report_every", report_every, 0, MAX_BLOCK)
        self._on_block, self._with_data = on_block, with_data
        self._listen("frame", self._on_frames)
        self._listen("truth", self._on_truths)
        self._ports = {name: self._output(name) for name in ("figures", "view")}
        self.open_inputs: set[int] = set()  # the further users whose streams have not ended
        self._lock = threading.Lock()  # of the native monitor, which their threads feed too

        buffered = 256 + _BUFFERED_SYMBOLS // frame.data_symbols
        most_waiting = _MOST_WAITING + timing.delay + (buffered if with_data else 0)
        options = with_data, count_bits, link.loop.track_phase
        sizes = frame.antennas, frame.subcarriers, most_waiting
        receivers = frame.users, frame.receive_antennas
        self._new_monitor = partial(_native.Monitor, *sizes, *options, *receivers)
        self.reporter = Reporter(link)

    def begin(self) -> None:
        super().begin()
        ports = (port if self._has_listeners(name) else None for name, port in self._ports.items())
        self.reporter = Reporter(self._link, self._report_every, self._on_block, *ports)
        self._monitor = self._new_monitor()
        self._symbols_at, self._has_unscored = time.monotonic(), False

    def end(self) -> None:
        super().end()
        while self.open_inputs and self.failure is None:
            self._score()
            time.sleep(_POLL)
        for block in lifetime.running.copy():
            block._flush()  # blocks stop in no set order
        self._drain("frame", "truth")
        if self.failure is None:
            self._report(self._monitor.score_rest((self._link.run.blocks or 0) - 1))
        self.reporter.finish()

    def _on_frames(self, message: Any) -> None:
        self._take(self._monitor.add_frames, messages.unwrap("frame", message))

    def _on_truths(self, message: Any) -> None:
        self._take(self._monitor.add_truths, messages.unwrap("truth", message))

    def _take(self, add: Callable[[Array], None], records: Array) -> None:
        try:
            add(records)
        except ValueError as error:
            raise messages.Malformed(str(error)) from None

    def add_symbols(self, symbols: Array, starts: list[tags.BlockStart], user: int) -> None:
        with self._lock:
            self._monitor.add_symbols(symbols, starts, user)
            self._has_unscored = True

    def _after_messages(self) -> None:
        if not self._with_data:
            self._score()
            self._sleep()
        elif self._has_unscored or time.monotonic() > self._symbols_at + _SILENCE:
            self._score()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        symbols = inputs[0]
        self.add_symbols(symbols, tags.block_starts(self, len(symbols)), 0)
        self.consume(0, len(symbols))
        self._score()
        self._sleep()
        self._symbols_at = time.monotonic()
        return 0

    def _score(self) -> None:
        with self._lock:  # to the end, so that a slow on_block holds up every user's stream alike
            self._drain("frame", "truth")  # all that was sent before the symbols so far
            self._has_unscored = False
            if self.failure is None and (scored := self._monitor.score_ready()):
                self._report(scored)

    def _report(self, scored: _native.ScoredBlocks) -> None:
        with unpinned if self._on_block else contextlib.nullcontext():
            self.reporter.add(scored, self._monitor)


class UserInput(_SymbolSink):
    """Hands one further user's symbols to the scorer."""

    def __init__(self, config: LinkConfig, scorer: Scorer, user: int) -> None:
        super().__init__("link_monitor_input", config, with_input=True)
        self._scorer, self._user = scorer, user

    def begin(self) -> None:
        super().begin()
        self._scorer.open_inputs.add(self._user)

    def end(self) -> None:
        super().end()
        self._scorer.open_inputs.discard(self._user)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if self._scorer.failure is not None:
            return DONE
        symbols = inputs[0]
        self._scorer.add_symbols(symbols, tags.block_starts(self, len(symbols)), self._user)
        self.consume(0, len(symbols))
        self._sleep()
        return 0
