"""What a rehearsal prints."""

from collections.abc import Iterator

from .acts import Outcome
from .programs import Program

_ROW = "{:<21}{:>8}{:>6}{:>12}{:>7}{:>9}{:>7}{:>8}{:>6}{:>8}{:>11}"
HEADER = (
    _ROW.format(
        "", "Settled", "", "Array gain", "SNR", "Goodput", "Lost", "Missed", "", "Late", ""
    ),
    _ROW.format(
        "After", "s", "Lock", "dB", "dB", "kbit/s", "pkts", "frames", "Gaps", "bursts", "Overflows"
    ),
)
_REMARKS = {
    "clipped": "sent samples past full scale: lower the amplitude",
    "lost_calibration": "sets a DC offset or an IQ balance, which replaces the chip's calibration",
    "narrow_filter": "leaves a channel's filter unset, or narrower than the signal",
    "lo_in_band": "has no LO offset, so its leakage falls on the middle subcarriers",
}


def _shown(value: float | None, decimals: int = 0) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"


def row(outcome: Outcome) -> str:
    best = "" if outcome.best_gain_db is None else f" of {outcome.best_gain_db:.1f}"
    return _ROW.format(
        outcome.act,
        _shown(outcome.settled_s, 2),
        "yes" if outcome.locked else "no",
        _shown(outcome.array_gain_db, 1) + best,
        _shown(outcome.snr_db, 1),
        _shown(outcome.goodput_kbit_s),
        _shown(outcome.lost_packets),
        outcome.missed_frames,
        outcome.gaps,
        outcome.late_bursts,
        outcome.overflows,
    )


def radios(opened: dict[str, list[tuple[str, int]]], slowdown: float) -> str:
    sending, receiving = (
        " and ".join(f"{name} ({channels} ch)" for name, channels in each)
        for each in opened.values()
    )
    pace = f", {slowdown:g} times slower than life. Times and rates are those of the air" * (
        slowdown != 1
    )
    return f"From a virtual {sending} to a virtual {receiving}{pace}."


def remarks(transmitter: Program, receiver: Program) -> Iterator[str]:
    """On ends that differ, and on what only a real radio would suffer from."""
    for name in "carrier_hz", "sample_rate":
        if (sent := transmitter.counts[name]) != (received := receiver.counts[name]):
            yield f"The transmitter's {name} is {sent:,}, and the receiver's {received:,}."
    for program in transmitter, receiver:
        counts = program.counts
        yield from (f"The {program.end} {text}." for name, text in _REMARKS.items() if counts[name])
