"""A recording as an emulated receiver would hear it: in its band, at its rate, and for ever."""

import math
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._config.parts import ChannelConfig
from .._support import checks
from .._support.checks import Array
from .._support.storage import naming
from .._traces.assembly import slabs
from .._traces.containers.sigmf_dataset import SigmfDataset
from .._traces.containers.sigmf_files import open_recording
from .._traces.formats import contents_of
from .._traces.request import Request
from .._traces.variables import choose
from .playback import LARGEST_SAMPLE, Playback, Rows, Span, spans_of

_MOST_KEPT = 2**23  # samples; a longer recording is converted again on every pass
_SHORTEST_LOOP = 2**16  # samples; a shorter one is repeated, or each pass would cost a call
_LEAST_IN_BAND = 1e-6  # of its power: any less may be what the filter lets through
_NARROWEST = 0.01  # of the lower rate: the filter grows as the shared band narrows
_REAL_SUFFIXES = ".f32", ".rf32", ".f64", ".rf64"  # whose bytes would pass for I and Q
_IS_REAL = "its samples are real, and interference needs complex ones (I and Q)"


class _PlainRows:
    """Samples from a file that says nothing about them."""

    is_real = False

    def __init__(self, path: Path, request: Request) -> None:
        contents = contents_of(path, request)
        if len(contents) > 1:
            raise ValueError("it holds several arrays, and interference needs one")
        self._samples = choose(contents, request).load()
        if self._samples.dtype.kind != "c" or path.suffix.lower() in _REAL_SUFFIXES:
            raise ValueError(_IS_REAL)
        self.rows = max(self._samples.shape, default=1)
        self.channels = self._samples.size // max(self.rows, 1)

    def read(self, start: int, stop: int) -> Array:
        return self._samples.reshape(-1, 1)[start:stop]


def _rate_of(rows: Rows, given: float | None) -> float:
    if given is not None:
        return given
    rates = set()
    if isinstance(rows, SigmfDataset) and rows.meta["global"].get("core:sample_rate") is not None:
        rates = {span.rate for span in spans_of(rows, None, math.nan)}
    if len(rates) != 1:
        found = "changes" if rates else "is not in the file"
        raise ValueError(f"its sample rate {found}: set interference_rate")
    return rates.pop()


def _offset_of(rows: Rows, config: ChannelConfig) -> float:
    """A recording that names no frequency is of the baseband."""
    if config.interference_offset_hz is not None:
        return config.interference_offset_hz
    captures = rows.captures if isinstance(rows, SigmfDataset) else []
    named = (capture.fields.get("core:frequency") for capture in captures)
    centres = {checks.real("core:frequency", each) for each in named if each is not None}
    if len(centres) > 1:
        raise ValueError("its core:frequency changes: set interference_offset_hz")
    return centres.pop() - config.carrier_hz if centres else 0.0


def _mean_power(rows: Rows) -> float:
    """Refuses samples that cannot be played."""
    energy = 0.0
    for slab in slabs((rows.rows,)):
        sizes = abs(rows.read(slab.start, min(slab.stop, rows.rows))[:, 0]).astype(float)
        if (bad := np.flatnonzero(~(sizes < LARGEST_SAMPLE))).size:
            raise ValueError(f"sample {slab.start + bad[0]} (counting from 0) is not finite")
        energy += float(np.square(sizes).sum())
    if not energy:
        raise ValueError("it is silent: every sample is 0")
    return energy / rows.rows


class Interference:
    """The part of the file `config.interference` that falls within the link's samples."""

    def __init__(self, config: ChannelConfig, rate: float) -> None:
        path, request = Path(config.interference), Request(antennas=1)
        weakref.finalize(self, request.resources.close)  # what was unpacked is read until then
        self._rate = rate
        self._kept: Array | None = None
        with naming(path):
            is_sigmf = ".sigmf" in "".join(path.suffixes).lower()
            rows: Rows = open_recording(path, request) if is_sigmf else _PlainRows(path, request)
            if not rows.rows:
                raise ValueError("it has no samples")
            if rows.is_real:
                raise ValueError(_IS_REAL)
            if rows.channels > 1:
                raise ValueError(f"it has {rows.channels} channels, and interference needs one")
            own_rate = _rate_of(rows, config.interference_rate)
            self._playback = Playback(rows, 0, Span(0, rows.rows, own_rate))
            self._tune(own_rate, _offset_of(rows, config))
            self._measure(_mean_power(rows))

    def _tune(self, own_rate: float, offset: float) -> None:
        """Finds the band that the two share. Whatever lay outside it would alias."""
        low = max(offset - own_rate / 2, -self._rate / 2)
        high = min(offset + own_rate / 2, self._rate / 2)
        if high - low < _NARROWEST * min(own_rate, self._rate):
            raise ValueError(
                f"its centre is {offset:.10g} Hz from the link's, so it misses the band of "
                f"±{self._rate / 2:g}: set carrier_hz, or interference_offset_hz to move it"
            )
        self._offset, self._middle, self._width = offset, (low + high) / 2, high - low

    def _converted(self) -> Iterator[Array]:
        centre, done = self._middle - self._offset, 0
        for chunk in self._playback.chunks(self._rate, centre, self._width, only_that_band=True):
            if self._middle:
                cycles = self._middle / self._rate * np.arange(done, done + len(chunk))
                chunk = chunk * np.exp(2j * np.pi * cycles)
            done += len(chunk)
            yield chunk

    def _measure(self, whole_power: float) -> None:
        kept, count, energy = [], 0, 0.0
        for chunk in self._converted():
            count, energy = count + len(chunk), energy + float(np.square(abs(chunk)).sum())
            if count <= _MOST_KEPT:
                kept.append((chunk / math.sqrt(whole_power)).astype(np.complex64))
        if not count:
            raise ValueError("it is shorter than one sample of the link")
        if energy < _LEAST_IN_BAND * whole_power * count:
            raise ValueError(
                f"it is silent within the samples' band of ±{self._rate / 2:g} Hz: set "
                "interference_offset_hz to move it"
            )
        self._scale = math.sqrt(count / energy)
        if count <= _MOST_KEPT:
            self._kept = np.concatenate(kept * -(-_SHORTEST_LOOP // count))
            self._kept *= self._scale * math.sqrt(whole_power)

    def looped(self) -> Iterator[Array]:
        """Chunks from its start on, with a mean power of 1."""
        while True:
            if self._kept is not None:
                yield self._kept
            else:
                yield from ((self._scale * each).astype(np.complex64) for each in self._converted())
