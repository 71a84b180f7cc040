"""The receiver's view as vectors for its dashboard."""

import collections
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..._link.link import LinkConfig, resolved
from ..._support.checks import Array
from ..receive import receiver_view
from ..runtime import lifetime, messages
from ..runtime.base import LinkBlock
from .link_scope import POINTS, in_db, numbered
from .traffic import WINDOW
from .views import UNKNOWN

DOTS = 1024  # of the constellation
FLOOR_DBFS = -200
PROFILES = "unsteered_profile", "beam_profile"
_HISTORIES = "snr", "array_gain", "level", "peak", "carrier_offset", "goodput"
_SPECTRUM_MEMORY = 4  # views
_TAPER = np.hanning(POINTS + 1)[:-1]


def spectrum_of(samples: Array) -> Array:
    """Welch's estimate for each row, in the power of a tone, from minus half the sample rate up."""
    segments = np.lib.stride_tricks.sliding_window_view(samples, POINTS, axis=1)[:, :: POINTS // 2]
    power = np.mean(np.abs(np.fft.fft(segments * _TAPER)) ** 2, axis=1)
    return np.asarray(np.fft.fftshift(power, axes=1) / _TAPER.sum() ** 2)


def over_delays(profile: Array, share: float) -> Array:
    """So much of a circular profile, around delay 0, in dB under its peak."""
    fine = -(-round(share * len(profile)) // POINTS)  # so that no path falls between two points
    bins = (np.arange(POINTS * fine) / (POINTS * fine) - 0.5) * share * len(profile)
    values = in_db(profile / profile.max())
    values = np.interp(bins, np.arange(len(values)), values, period=len(values))
    return np.asarray(values.reshape(POINTS, fine).max(axis=1))


class ReceiverScope(LinkBlock):
    """Its outputs are the traces in `names`, as link_scope's are, and then the constellation.

    Attributes:
        traces, traced_at: as link_scope's.
        view: the record that they are from.
        hears_others: whether frames with other settings have just come.
    """

    def __init__(self, config: LinkConfig) -> None:
        frame = resolved(config).frame
        self.spectra = numbered("spectrum", frame.receive_antennas)
        self.names = [*_HISTORIES, *self.spectra, *(PROFILES if frame.ofdm_layout else ())]
        vectors = [(np.float32, (POINTS,))] * len(self.names)
        super().__init__("receiver_dashboard", config, out_sig=[*vectors, (np.complex64, (DOTS,))])
        self._record = receiver_view.record_type(frame)
        self._sample_seconds = frame.block_duration / frame.frame_items
        self._listen("view", self._on_view)
        self._listen("pdus", self._on_pdu)
        self.begin()

    def begin(self) -> None:
        self._history = np.full((len(_HISTORIES), POINTS), float(UNKNOWN))
        self._recent: collections.deque[Array] = collections.deque(maxlen=WINDOW)  # views
        self._sizes: collections.deque[int] = collections.deque(maxlen=WINDOW)  # their bytes
        self._spectra: collections.deque[Array] = collections.deque(maxlen=_SPECTRUM_MEMORY)
        self._bytes, self._has_packets, self._is_new = 0, False, False
        self.traces: dict[str, Array] = {}
        self.traced_at = time.monotonic()
        self.view: Any = None
        self.hears_others = False

    def _on_pdu(self, pdu: Any) -> None:
        if not (pmt.is_pair(pdu) and pmt.is_u8vector(packet := pmt.cdr(pdu))):
            raise messages.Malformed("it is not a PDU of bytes")
        self._bytes += pmt.length(packet)
        self._has_packets = True

    def _on_view(self, message: Any) -> None:
        view = messages.records(receiver_view.KIND, message, self._record)[-1]
        if not self._recent:  # a decoder that delivers nothing has a goodput too
            self._has_packets |= bool(lifetime.feeders(self, "pdus"))
        self._recent.append(view)
        self._sizes.append(self._bytes)
        self._bytes, self._is_new = 0, True
        samples = view["samples"][:, : view["counts"][0]]
        self._spectra.append(spectrum_of(samples))
        seconds = sum(each["received"] for each in self._recent) * self._sample_seconds
        peak = float(np.abs([samples.real, samples.imag]).max())  # a converter clips I and Q apart
        newest: list[Any] = [
            view["snr_db"],
            view["array_gain_db"],
            view["level_dbfs"],
            in_db(np.square(peak), UNKNOWN),
            view["carrier_offset_hz"] / 1e3 if view["locked"] else UNKNOWN,
            8e-3 * sum(self._sizes) / seconds if self._has_packets else UNKNOWN,
        ]
        self._history = np.column_stack([self._history[:, 1:], newest])

    def _dots(self) -> Array:
        """The newest symbols. The rest lie out of sight, so that a link without data shows none."""
        symbols = [view["symbols"][: view["counts"][1]] for view in self._recent]
        return np.concatenate([np.full(DOTS, UNKNOWN), *symbols])[-DOTS:]

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if not self._is_new:
            return 0
        self._is_new, view = False, self._recent[-1]
        traces = dict(zip(_HISTORIES, self._history, strict=True))
        spectra = in_db(np.mean(list(self._spectra), axis=0), FLOOR_DBFS)
        traces.update(zip(self.spectra, spectra, strict=True))
        # Both are shown for a quarter of an FFT each way, which is all of the first.
        for name, profile, share in zip(PROFILES, view["profiles"], (1, 0.5), strict=True):
            is_known = view["locked"] and np.ptp(profile) > 0
            traces[name] = over_delays(profile, share) if is_known else np.full(POINTS, UNKNOWN)
        self.hears_others = bool(view["mismatched_frames"] > self._recent[0]["mismatched_frames"])
        self.view, self.traced_at, self.traces = view, time.monotonic(), traces
        for out, vector in zip(outputs, [*map(traces.get, self.names), self._dots()], strict=True):
            out[0] = vector
        return 1
