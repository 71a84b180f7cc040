"""The clocks that pace a transmitter in real time."""

import math
import time
from collections.abc import Callable

from ..runtime.cores import unpinned

Clock = Callable[[], float]

# An ask holds the GIL, so it may take this share of the time. Between asks, the radio's clock and
# the computer's drift apart by up to 100 ppm, which is 1 ms in the longest interval.
_SHARE_ASKING, _SHORTEST_INTERVAL, _LONGEST_INTERVAL = 2e-4, 1.0, 10.0


def _seconds(clock: Clock) -> float:
    with unpinned:
        now = clock()
    if hasattr(now, "__float__") and math.isfinite(now):
        return now
    raise ValueError(f"the clock must give a finite number of seconds, not {now!r}")


class RadioClock:
    """A radio's time, from the computer's clock and an offset that each ask corrects."""

    def __init__(self, ask_radio: Clock) -> None:
        self._ask_radio = ask_radio
        self._offset, self._next_ask = math.inf, -math.inf

    def __call__(self) -> float:
        if (before := time.monotonic()) >= self._next_ask:
            answer, after = _seconds(self._ask_radio), time.monotonic()
            # The radio was read at some time between the two, so a slow ask says little.
            self._offset = min(max(self._offset, answer - after), answer - before)
            interval = (after - before) / _SHARE_ASKING
            self._next_ask = after + min(max(interval, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
        return time.monotonic() + self._offset


def radio_clock(ask_radio: Clock) -> Clock:
    """Makes a `clock` for the transmitter or the framer that follows a USRP's time.

    The transmitter then tells the radio when its samples are due, in tx_time tags. A radio_sink
    needs none of this. Asking a radio takes a round trip, so this asks every 1 to 10 s, and uses
    the computer's clock in between.

    Args:
        ask_radio: a function that returns the radio's time in seconds, such as `lambda:
            usrp.get_time_now().get_real_secs()`.

    Returns:
        A function that returns the radio's time in seconds.
    """
    return RadioClock(ask_radio)


def for_pacing(clock: Clock) -> Clock | None:
    """None stands for the system's steady clock, which the pacing reads without the GIL."""
    if clock is time.monotonic and isinstance(clock, type(time.sleep)):  # and it is not replaced
        return None
    return clock if isinstance(clock, RadioClock) else lambda: _seconds(clock)
