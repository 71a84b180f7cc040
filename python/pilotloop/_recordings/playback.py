"""A recording's samples as a receiver would have had them: one channel, centred, at its rate."""

import itertools
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from .._support import checks
from .._support.checks import Array
from .._traces.containers.sigmf_dataset import Capture, SigmfDataset

CAPTURE_RATE = "pilotloop:sample_rate"  # in a capture whose rate is not the recording's
LARGEST_SAMPLE = 1e30
_CHUNK = 2**16  # samples
_RATE_ERROR = 2e-5  # a tenth of the clock offset that the receiver follows
_MOST_DECIMATION = 10_000
_FILTER_REACH = 24  # samples at the lower rate, on each side
_SURVEY_BINS, _SURVEY_PLACES = 1024, 16


class Rows(Protocol):
    """Recorded samples with a column for each channel, such as a SigmfDataset."""

    rows: int
    channels: int
    is_real: bool

    def read(self, start: int, stop: int) -> Array: ...


class Span(NamedTuple):
    """Samples at one rate."""

    start: int
    stop: int
    rate: float


def spans_of(dataset: SigmfDataset, given: float | None, assumed: float) -> list[Span]:
    """At the `given` rate, else at those that the recording names, else at the `assumed` one."""
    if given is not None:
        return [Span(0, dataset.rows, checks.positive("--sample-rate", given))]
    usual = dataset.meta["global"].get("core:sample_rate")
    usual = assumed if usual is None else checks.positive("core:sample_rate", usual)

    def rate_of(capture: Capture) -> float:
        return checks.positive(CAPTURE_RATE, capture.fields.get(CAPTURE_RATE, usual))

    runs = [(rate, list(run)) for rate, run in itertools.groupby(dataset.captures, rate_of)]
    return [Span(run[0].start, run[-1].stop, rate) for rate, run in runs]


def _simplest_ratio(rate: float, wanted: float) -> tuple[int, int]:
    """Interpolation and decimation, as small as will do: the filter grows with them."""
    exact = max(rate, wanted) / min(rate, wanted)
    if exact > _MOST_DECIMATION:
        raise ValueError(f"its sample rate {rate:g} is too far from the waveform's {wanted:g}")
    ratios = (Fraction(exact).limit_denominator(2**bits) for bits in itertools.count())
    ratio = next(each for each in ratios if abs(each / exact - 1) < _RATE_ERROR)
    return (ratio if wanted > rate else 1 / ratio).as_integer_ratio()


class Playback:
    """One channel of one span, with full scale 1."""

    def __init__(self, dataset: Rows, channel: int, span: Span) -> None:
        self._dataset, self._channel, self._span = dataset, channel, span

    def _read(self, first: int, count: int, centre_hz: float = 0.0) -> Array:
        """Zero outside the span, and where a sample is not a usable number."""
        start, stop = max(first, self._span.start), min(first + count, self._span.stop)
        held = self._dataset.read(start, stop)[:, self._channel]
        samples = np.zeros(count, complex)
        samples[start - first : stop - first] = np.where(abs(held) < LARGEST_SAMPLE, held, 0)
        if centre_hz:
            cycles = centre_hz / self._span.rate * np.arange(first, first + count)
            samples *= np.exp(-2j * np.pi * cycles)
        return samples

    def strongest_band(self, bandwidth: float) -> float:
        """The centre in hertz of the band above 0 that stands out most, for real samples."""
        from scipy import signal

        span = self._span
        bins = max(_SURVEY_BINS, min(_CHUNK, round(32 * span.rate / bandwidth)))
        count = max(bins, min(_CHUNK, span.stop - span.start))
        places = np.linspace(span.start, max(span.start, span.stop - count), _SURVEY_PLACES)
        power = sum(
            signal.welch(self._read(first, count).real, nperseg=bins)[1]
            for first in np.unique(places.astype(int))
        )
        width = min(max(1, round(bandwidth / span.rate * bins)), bins // 2)
        power = signal.medfilt(power, 7)  # a tone is not a band
        first = np.argmax(np.convolve(power, np.hanning(width + 2)[1:-1], "valid"))
        return float(first + (width - 1) / 2) / bins * span.rate

    def chunks(
        self, rate: float, centre_hz: float, bandwidth: float, *, only_that_band: bool = False
    ) -> Iterator[Array]:
        """The samples at `rate`, with `centre_hz` moved to 0, by a polyphase resampler."""
        span = self._span
        up, down = _simplest_ratio(span.rate, rate)
        passed = min(span.rate, rate, bandwidth if only_that_band else rate)
        if self._dataset.is_real:  # its mirror image must go, on whichever side is nearer
            passed = min(passed, max(bandwidth, 2 * min(centre_hz, span.rate / 2 - centre_hz)))
        elif up == down and passed == min(span.rate, rate):
            for first in range(span.start, span.stop, _CHUNK):
                yield self._read(first, min(_CHUNK, span.stop - first), centre_hz)
            return
        from scipy import signal  # which takes a second

        reach = round(_FILTER_REACH * span.rate / passed)  # recorded samples
        taps = up * signal.firwin(
            2 * reach * up + 1, passed / 2, window=("kaiser", 7), fs=span.rate * up
        )
        # Whole numbers of `down`, so that every chunk starts on a sample at both rates.
        margin, step = down * (reach // down + 1), down * (_CHUNK // max(up, down) + 1)
        taps = np.append(np.zeros(-reach * up % down), taps)
        skipped = (margin * up + len(taps) - 1 - reach * up) // down
        for first in range(span.start, span.stop, step):
            count = min(step, span.stop - first)
            wide = self._read(first - margin, count + 2 * margin, centre_hz)
            yield signal.upfirdn(taps, wide, up, down)[skipped : skipped + count * up // down]
