"""The framer's data input. It is a block of its own, so that the framer can run without data."""

import threading
from collections.abc import Callable, Sequence

import numpy as np

from .._checks import Array
from .base import DONE, Block


class Intake(Block):
    """Holds a bounded number of symbols, and calls `wake` when a starved reader can go on."""

    def __init__(self, symbols_a_block: int, wake: Callable[[], None]) -> None:
        super().__init__("framer_intake", in_sig=[np.complex64])
        self._capacity = max(4096, 16 * symbols_a_block)
        self._wake_reader = wake
        self._changed = threading.Condition()
        self._symbols = np.zeros(0, dtype=complex)
        self._starved = self._closed = self.finished = False

    def begin(self) -> None:
        # Symbols stay across a restart, so that lock() and unlock() lose none that waited here.
        self._closed = self.finished = False

    def end(self) -> None:
        self.finished = True
        self._wake_reader()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def holds(self, count: int) -> bool:
        with self._changed:
            self._starved = len(self._symbols) < count
            return not self._starved

    def take(self, count: int) -> Array:
        """Up to `count` symbols."""
        with self._changed:
            taken, self._symbols = self._symbols[:count], self._symbols[count:]
            if len(self._symbols) <= self._capacity // 2:
                self._changed.notify()
        return taken

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        with self._changed:
            # The time-out hands the thread back to GNU Radio, which may want to stop it.
            self._changed.wait_for(
                lambda: self._closed or len(self._symbols) <= self._capacity // 2, 0.1
            )
            if self._closed:
                return DONE
            accepted = inputs[0][: self._capacity - len(self._symbols)]
            self._symbols = np.concatenate([self._symbols, accepted])
            starved, self._starved = self._starved, False
        self.consume(0, len(accepted))
        if starved:
            self._wake_reader()
        return 0
