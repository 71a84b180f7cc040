"""Counts the errors that a USRP reports."""

import math
from typing import Any

import pmt

from ..runtime.base import Block
from ..runtime.messages import Malformed

_EVENT_CODE = pmt.intern("event_code")
_EVENTS = {
    "time_error": "late_bursts",
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "seq_error": "sequence_errors",
    "seq_error_in_burst": "sequence_errors",
}


class burst_monitor(Block):
    """Counts the late bursts, underflows and sequence errors that a USRP Sink reports.

    It logs the first of each kind, then the tenth, the hundredth and so on, and any that comes
    after 10 s without. Each of the radio's channels reports for itself.

    Input: the message port async_msgs, from the USRP Sink's port of that name.

    Attributes:
        counts: a dictionary of late_bursts, underflows and sequence_errors.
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
                self._troubles.end_spell(name)
            self._troubles.warn_once(name, f"counts {name}: {self.counts[name]}")
