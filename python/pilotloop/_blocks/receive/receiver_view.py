"""The receiver's private `view` message: its figures, and a few of its samples and symbols."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._config.parts import FrameConfig
from ..._support.checks import Array
from ..monitor.views import UNKNOWN, VIEW_INTERVAL
from ..runtime import messages

KIND = "receiver view"
SAMPLES, SYMBOLS = 2048, 512  # the most that a view holds
FEWEST_SAMPLES = 256  # for a spectrum
_FIGURES = (
    *("locked", "snr_db", "array_gain_db", "level_dbfs", "carrier_offset_hz"),
    *("missed_frames", "mismatched_frames", "overflows"),
)


def record_type(frame: FrameConfig) -> "np.dtype[Any]":
    delays = frame.ofdm_layout.fft_size if frame.ofdm_layout else 1
    return np.dtype(
        [
            *((name, float) for name in _FIGURES),  # as in status(), or UNKNOWN
            ("user", int),
            ("received", int),  # samples since the last view
            ("counts", int, 2),  # of the samples and the symbols that are filled in
            ("profiles", float, (2, delays)),  # as delay_profiles() gives them, or 0
            ("samples", np.complex64, (frame.receive_antennas, SAMPLES)),
            ("symbols", np.complex64, SYMBOLS),
        ]
    )


class Viewer:
    """Keeps only the first samples and symbols after each view, so a high rate costs no more."""

    def __init__(self, frame: FrameConfig, user: int) -> None:
        self._record = np.zeros(1, record_type(frame))
        self._record["user"] = user
        self._samples, self._symbols = self._record["samples"][0], self._record["symbols"][0]
        self._received = self._produced = 0
        self._due = 0.0

    def add(self, samples: Array, symbols: Array) -> bool:
        """Returns whether a view is due."""
        for kept, at, new in (
            (self._samples, self._received, samples),
            (self._symbols, self._produced, symbols),
        ):
            if (count := min(kept.shape[-1] - at, new.shape[-1])) > 0:
                kept[..., at : at + count] = new[..., :count]
        self._received += samples.shape[-1]
        self._produced += len(symbols)
        return self._received >= FEWEST_SAMPLES and time.monotonic() >= self._due

    def view(self, status: Mapping[str, Any], profiles: Sequence[Array]) -> Any:
        record = self._record
        for name in _FIGURES:
            record[name] = UNKNOWN if status[name] is None else status[name]
        record["received"] = self._received
        record["counts"] = min(self._received, SAMPLES), min(self._produced, SYMBOLS)
        record["profiles"] = profiles or 0
        for kept in self._samples, self._symbols:
            kept[~np.isfinite(kept)] = 0  # as the demodulator takes them
        self._received = self._produced = 0
        self._due = max(self._due + VIEW_INTERVAL, time.monotonic())  # no drift
        return messages.wrap(KIND, record.tobytes())
