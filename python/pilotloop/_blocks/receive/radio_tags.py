"""What a radio's source says in its tags: the time, the rate and the frequency of its samples.

It sends them at the start, after an overflow, and after a change of rate or frequency. A radio
without a clock gives no time.
"""

import math
from typing import Any, NamedTuple

import pmt


class Stamp(NamedTuple):
    """What holds from one sample on."""

    position: int  # among the items that were read with it
    lost: int  # samples that are missing just before it, as far as the times tell
    time: tuple[int, float] | None  # whole seconds and a fraction, by the radio's clock
    rate: float | None  # these two are None until a tag has given them
    frequency: float | None


def _number(value: Any) -> float | None:
    if value is None or not (pmt.is_real(value) or pmt.is_integer(value) or pmt.is_uint64(value)):
        return None
    number = float(pmt.to_python(value))
    return number if abs(number) <= 1e12 else None  # SigMF's limit, which NaN fails too


def _time(value: Any) -> tuple[int, float] | None:
    if value is None or not pmt.is_tuple(value) or pmt.length(value) != 2:
        return None
    seconds, fraction = _number(pmt.tuple_ref(value, 0)), _number(pmt.tuple_ref(value, 1))
    return None if seconds is None or fraction is None else (int(seconds), fraction)


class RadioTags:
    """Follows one stream's tags. `sample_rate` holds until one of them gives another.

    Attributes:
        overflows: the tags that brought no new rate or frequency, unless their time shows no gap.
    """

    def __init__(self, sample_rate: float) -> None:
        self.overflows = 0
        self._assumed_rate = sample_rate
        self._last: Stamp | None = None  # its position counts from the start of the stream
        self._has_started = False

    def read(self, block: Any, count: int) -> list[Stamp]:
        """The stamps on the block's next `count` input items."""
        first = block.nitems_read(0)
        found: dict[int, dict[str, Any]] = {}
        for tag in block.get_tags_in_range(0, first, first + count):
            if (key := str(tag.key)) in ("rx_time", "rx_rate", "rx_freq"):
                found.setdefault(tag.offset, {})[key] = tag.value
        return [self._stamp(at, found[at])._replace(position=at - first) for at in sorted(found)]

    def _stamp(self, at: int, values: dict[str, Any]) -> Stamp:
        last = self._last or Stamp(at, 0, None, None, None)
        rate, frequency = _number(values.get("rx_rate")), _number(values.get("rx_freq"))
        rate = rate if rate is not None and rate > 0 else last.rate
        frequency = last.frequency if frequency is None else frequency
        time, lost = _time(values.get("rx_time")), None
        if last.time is not None:
            last_rate = last.rate or self._assumed_rate
            due = last.time[0], last.time[1] + (at - last.position) / last_rate
            time = time if "rx_time" in values else due
            if time is not None:
                lost = round(math.fsum([time[0] - due[0], time[1], -due[1]]) * last_rate)
        if "rx_time" in values or (last.time is None and len(values) == 2):
            changed = (rate, frequency) != (last.rate, last.frequency)
            self.overflows += self._has_started and not changed and lost != 0
            self._has_started = True
        self._last = Stamp(at, max(0, lost or 0), time, rate, frequency)
        return self._last
