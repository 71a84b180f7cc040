"""What a transmitter needs from a USRP: its time, and its complaints. Nothing here opens one."""

import math
import time
from typing import Any

import pmt

from .base import Block, Malformed
from .pacing import Clock

_EVENT_CODE = pmt.intern("event_code")
_EVENTS = {
    "time_error": "late_bursts",
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "seq_error": "sequence_errors",
    "seq_error_in_burst": "sequence_errors",
}


def radio_clock(ask_radio: Clock) -> Clock:
    """A clock for the framer that asks the radio once a second, since asking takes a round trip."""
    offset, asked_at = 0.0, -math.inf

    def now() -> float:
        nonlocal offset, asked_at
        if time.monotonic() - asked_at > 1:
            asked_at = time.monotonic()
            offset = ask_radio() - asked_at  # errs early, so bursts are handed over early
        return time.monotonic() + offset

    return now


class burst_monitor(Block):
    """Counts what a USRP Sink reports. Messages in: async_msgs.

    Attributes:
        counts: late_bursts, underflows and sequence_errors, a report of each channel.
    """

    def __init__(self) -> None:
        super().__init__("burst_monitor")
        self.counts = dict.fromkeys(_EVENTS.values(), 0)
        self._listen("async_msgs", self._on_report)

    def _on_report(self, message: Any) -> None:
        try:
            codes = pmt.dict_ref(pmt.cdr(message), _EVENT_CODE, pmt.PMT_F)
            events = [pmt.symbol_to_string(pmt.nth(at, codes)) for at in range(pmt.length(codes))]
        except (ValueError, RuntimeError, TypeError) as error:
            raise Malformed("it is not a report from a USRP Sink") from error
        for name in filter(None, map(_EVENTS.get, events)):
            self.counts[name] += 1
            if math.log10(self.counts[name]).is_integer():
                self._warn_once(
                    f"{name} {self.counts[name]}", f"counts {name}: {self.counts[name]}"
                )
