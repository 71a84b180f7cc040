"""Packets as one stream of symbols, for a link without grants."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import _native
from ..._config.packets import MODULATIONS
from ..._support.checks import Array

_QPSK = MODULATIONS.index("qpsk")
_MOST_UNSETTLED = 2**20  # symbols, where no framer says how far they have got
# The last tallies take so many frames, and one more for each in which the link was weak.
_LEAST_TALLY_FRAMES, _MOST_TALLY_FRAMES, _LONGEST_COUNTED_FRAME = 32, 1024, 256


class _Coded(NamedTuple):
    number: int
    packet: bytes
    end: int  # on the stream


class PacketStream:
    """Numbers and codes the packets, and keeps each until a stop can no longer lose it.

    A tally is an empty packet. It tells the decoder how many have been sent.

    Attributes:
        packets: how many it has taken.
        queue: that of the framer which it feeds, once that has shown itself.
    """

    def __init__(self, frame_symbols: int) -> None:
        self._frame_symbols = frame_symbols
        self.packets = 0
        self.queue: _native.SymbolQueue | None = None
        self._tallies = _native.PacketWriter(0, 0)
        self._unsettled: deque[_Coded] = deque()
        self._repeats: deque[_Coded] = deque()
        self.fix(None, None)
        self.restart()

    def fix(self, modulation: int | None, code_rate: int | None) -> None:
        self.writer = _native.PacketWriter(
            _QPSK if modulation is None else modulation, code_rate or 0
        )

    def restart(self) -> None:
        """What was on its way is sent again. The decoder knows what it has had."""
        self._repeats.extendleft(reversed(self._unsettled))
        self._unsettled.clear()
        self.queue, self._progress = None, _native.Progress()
        self._end = self._tallied = 0  # symbols: all that were coded, and the tallies at their end
        self._symbols: Array = np.zeros(0, np.complex64)  # coded, and waiting for room

    @property
    def is_empty(self) -> bool:
        return not len(self._symbols)

    def unsent(self) -> int:
        """The packets that it has taken, and that have not wholly left. For any thread."""
        left = self.queue.progress().taken if self.queue else self._end - len(self._symbols)
        return len(self._repeats) + sum(each.end > left for each in list(self._unsettled))

    def follow_framer(self) -> int:
        """Returns the blocks in which packets could have left, since the last call."""
        before = self._progress
        self._progress = now = self.queue.progress() if self.queue else before
        settled = max(now.settled, self._end - len(self._symbols) - _MOST_UNSETTLED)
        while self._unsettled and self._unsettled[0].end <= settled:
            self._unsettled.popleft()
        return now.blocks - before.blocks

    def code(self, count: int, next_packet: Callable[[], bytes | None]) -> bool:
        """Until it holds so many symbols. Returns whether there were packets enough."""
        writer, numbered, wanted = self.writer, [], count - len(self._symbols)
        while wanted > 0:
            if is_repeat := bool(self._repeats):
                number, packet, _ = self._repeats.popleft()
            elif fresh := next_packet():
                number, packet, self.packets = self.packets, fresh, self.packets + 1
            else:
                break
            length = writer.length(len(packet))
            wanted, self._end = wanted - length, self._end + length
            numbered.append((number, is_repeat, packet))
            self._unsettled.append(_Coded(number, packet, self._end))
        if numbered:
            self._tallied = 0
            self._symbols = np.concatenate([self._symbols, writer.write(numbered)])
        return wanted <= 0

    def tally(self, is_last: bool) -> None:
        """No packet follows for now. No later one would show a loss of the last tallies."""
        frames = min(_LEAST_TALLY_FRAMES + self._progress.weak, _MOST_TALLY_FRAMES)
        wanted = frames * min(self._frame_symbols, _LONGEST_COUNTED_FRAME) if is_last else 1
        if (count := -((self._tallied - wanted) // self._tallies.length(0))) > 0:
            tallies = self._tallies.write([(self.packets, False, b"")] * count)
            self._symbols = np.concatenate([self._symbols, tallies])
            self._end += len(tallies)
            self._tallied += len(tallies)

    def take(self, out: Array) -> int:
        count = min(len(out), len(self._symbols))
        out[:count], self._symbols = self._symbols[:count], self._symbols[count:]
        return count
