"""Reports on their way to the monitor. A message costs more than a block's work on its report."""

import threading
from collections.abc import Callable
from typing import Any

from ..._config.parts import TimingConfig
from ..runtime import messages

MONITOR_INTERVAL = 0.02  # seconds between the monitor's wakes, in real time
_LARGEST_GROUP = 16  # blocks; well under what the monitor waits for
_LARGEST_HELD = 2**16  # bytes; copying more would cost more than a message does


class ReportQueue:
    """In real time, small reports share about one message for each wake of the monitor.

    Block 0 goes at once, which tells the monitor that more are worth waiting for.
    """

    def __init__(self, publish: Callable[[Any], None], kind: str, timing: TimingConfig) -> None:
        self._publish, self._kind = publish, kind
        group = min(round(MONITOR_INTERVAL / timing.block_duration), _LARGEST_GROUP)
        self._group = group if timing.realtime else 1
        self._held = bytearray()
        self._published = -1
        self._lock = threading.Lock()

    def add(self, body: bytes | memoryview, newest_block: int) -> None:
        """It keeps no reference to `body`."""
        is_early = 0 <= self._published < newest_block < self._published + self._group
        with self._lock:
            if is_early and len(self._held) + len(body) <= _LARGEST_HELD:
                self._held += body
            else:
                self._published = newest_block
                self._send(self._held + body if self._held else body)

    def flush(self) -> None:
        """For any thread."""
        with self._lock:
            if self._held:
                self._send(self._held)

    def _send(self, body: bytes | bytearray | memoryview) -> None:
        self._publish(messages.wrap(self._kind, body))
        self._held = bytearray()
