"""Feedback in a fixed number of bits. docs/feedback-bits.md gives the layout."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from . import _checks as checks
from ._checks import Array

LEAST_BITS, MOST_BITS = 8, 1 << 18
_LONG_REPORT = 48  # bits, from which the header has a finer scale and a variant
_MOST_WIDTH = 24  # bits a value; more would be far below any noise
_LEAST_SCALE, _OCTAVES = 0.25, 32
# The best uniform quantisers of a unit Gaussian (Max, 1960), by their bits: step and mean square
# error. They clip, which pays only with few levels.
_GAUSSIAN_STEPS, _GAUSSIAN_ERRORS = np.array([0, 1.596, 0.996, 0.586]), [1, 0.3634, 0.1188, 0.0374]


@lru_cache(maxsize=64)
def _chirp(count: int, variant: int) -> Array:
    """Before the DFT, it spreads any report evenly over the values."""
    place = np.arange(1, count + 1, dtype=np.int64)
    turns = place**2 % 65536 * (variant + 1) * 40503 % 65536 / 65536
    return np.exp(2j * np.pi * turns) / math.sqrt(count)


class FeedbackCodec:
    """Packs one block's pilot samples into `bits` bits, at any scale of signal.

    It has no state, so a lost report harms no other. The receiver sends `codec.encode(samples)`,
    and the transmitter calls `loop.observe(block, *codec.decode(data))`.

    Args:
        pilots: pilot symbols a block.
        bits: of a report, from 8. Eight for each sample cost little on a flat link.
        subcarriers, receive_antennas: the samples are (receive_antennas, pilots, subcarriers),
            without an outer axis of which there is only one.

    Attributes:
        bits: as given.
        size: bytes of a report.
    """

    def __init__(
        self, pilots: int = 3, bits: int = 24, *, subcarriers: int = 1, receive_antennas: int = 1
    ) -> None:
        pilots = checks.integer("pilots", pilots, 1, checks.MAX_PILOTS)
        band = checks.integer("subcarriers", subcarriers, 1, checks.MAX_SUBCARRIERS)
        listeners = checks.integer("receive_antennas", receive_antennas, 1, 64)
        self.bits = checks.integer("bits", bits, LEAST_BITS, MOST_BITS)
        self.size = -(-self.bits // 8)
        self._shape = *(listeners,) * (listeners > 1), pilots, *(band,) * (band > 1)
        self._count = listeners * pilots * band
        self._scale_bits, self._variant_bits = (8, 4) if self.bits >= _LONG_REPORT else (6, 0)
        self._codes_an_octave = 2**self._scale_bits / _OCTAVES
        values = 2 * self._count
        room = self.bits - self._scale_bits - self._variant_bits
        narrow, wider = divmod(min(room, _MOST_WIDTH * values), values)
        widths = narrow + (np.arange(values) < wider)
        self._top = 2.0**widths - 1  # each value's highest digit
        self._clips = narrow < 3
        if self._clips:  # the scale is about the values' RMS
            self._steps = np.where(widths, _GAUSSIAN_STEPS[widths], 1.0)
            lost = float(np.mean(np.take(_GAUSSIAN_ERRORS, widths)))
            self._gain, error = 1 / (1 - lost), lost / (1 - lost) * (1 - 1 / values)
        else:  # it is their peak
            self._steps = 2 / 2.0**widths
            self._gain, error = 1.0, float(np.mean(self._steps**2)) / 12
        self._error = 2 * error  # of a complex sample, over the scale squared
        self._lay_out([self._scale_bits, self._variant_bits, *widths])

    def _lay_out(self, widths: list[int]) -> None:
        """For each bit, its field and its weight there. The highest bit of each comes first."""
        self._field = np.repeat(np.arange(len(widths)), widths)
        self._weight = 1 << (np.cumsum(widths)[self._field] - 1 - np.arange(len(self._field)))

    def encode(self, samples: Any, noise_variance: float = 1.0) -> bytes:
        """`noise_variance` is that of one sample, at the samples' scale. It takes no bits."""
        heard = checks.complex_array("samples", samples, self._shape).ravel()
        noise = math.sqrt(checks.positive("noise_variance", noise_variance))
        if not np.abs(heard).max() < 1e100 * noise:
            raise ValueError("samples are impossibly far above noise_variance")
        heard /= noise
        # The noise picks the variant, so a steady signal does not get the same error again.
        variant = math.floor(16 * heard[0].real) % 2**self._variant_bits
        values = np.fft.fft(heard * _chirp(self._count, variant)).view(float)
        code, digits = (self._by_rms if self._clips else self._by_peak)(values)
        fields = np.concatenate(((code, variant), digits)).astype(np.int64)
        return np.packbits(fields[self._field] & self._weight).tobytes().ljust(self.size, b"\0")

    def decode(self, data: bytes) -> tuple[Array, float]:
        """The samples in units of the receiver's noise, and 1 plus the quantiser's variance."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise ValueError(f"data must be bytes, not {type(data).__name__}")
        if len(data := bytes(data)) != self.size:
            raise ValueError(
                f"data has {len(data)} bytes, and a report of {self.bits} bits has {self.size}"
            )
        bits = np.unpackbits(np.frombuffer(data, np.uint8), count=len(self._field))
        fields = np.bincount(self._field, bits * self._weight, 2 + len(self._top))
        scale = self._scale(fields[0])
        values = self._levels(fields[2:]) * (scale * self._gain * self._count)
        samples = np.fft.ifft(values.view(complex)) * _chirp(self._count, int(fields[1])).conj()
        return samples.reshape(self._shape), 1 + self._error * scale**2

    def _scale(self, code: float) -> float:
        return _LEAST_SCALE * 2 ** (float(code) / self._codes_an_octave)

    def _code(self, scale: float) -> float:
        """Not yet rounded."""
        code = self._codes_an_octave * math.log2(max(scale / _LEAST_SCALE, 1))
        return min(code, 2**self._scale_bits - 1)

    def _digits(self, values: Array, scale: float) -> Array:
        digits = np.rint(values / (scale * self._steps) + self._top / 2)
        return np.minimum(np.maximum(digits, 0), self._top)

    def _levels(self, digits: Array) -> Array:
        return (digits - self._top / 2) * self._steps

    def _by_peak(self, values: Array) -> tuple[int, Array]:
        code = math.ceil(self._code(np.abs(values).max()))
        return code, self._digits(values, self._scale(code))

    def _by_rms(self, values: Array) -> tuple[int, Array]:
        """Clipping shrinks a report. The scale undoes that, so the error is orthogonal to it."""
        energy = float(np.square(values).sum())
        digits = self._digits(values, math.sqrt(energy / len(values)) or 1.0)
        along = self._gain * float((self._levels(digits) * values).sum())
        return round(self._code(energy / along if along > 0 else 0)), digits
