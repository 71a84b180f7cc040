"""The public feedback message, a PDU. docs/blocks.md describes it for other receivers."""

import math
from typing import Any

import numpy as np

from ..._air.feedback_codec import FeedbackCodec
from ..._config.parts import FrameConfig
from ..._return_link.datagram import Acknowledgement, Report
from ..._support.checks import MAX_BLOCK, Array
from ..runtime import messages
from ..runtime.messages import Malformed

VERSION = 4
_ACKNOWLEDGEMENT_VERSION = 1
ANY_EPOCH = 0  # in a notice of loss from a receiver that has not found a frame yet
NO_BLOCK = -1  # in a notice that the return path is silent

_DEFAULTS = {"version": VERSION, "user": 0, "subcarriers": 1, "receive_antennas": 1, "lost": False}
# In a message of an earlier version, these keys are unknown and so ignored.
_FIRST_VERSION = {"subcarriers": 2, "bits": 3, "user": 4, "receive_antennas": 4}
_FIGURES = "snr_db", "array_gain_db", "level_dbfs"
_MOST_DB = 300
_LOUDEST = 1e20  # times the noise: past anything that the limits on SNR and size allow
_REAL = int, float


class Damaged(Malformed):
    """A message that names its block, but cannot be used."""

    def __init__(self, reason: str, epoch: int, block: int, user: int) -> None:
        super().__init__(reason)
        self.epoch, self.block, self.user = epoch, block, user


def _whole(meta: dict[str, Any], key: str) -> int:
    number = meta.get(key)
    if type(number) is not int or not 0 <= number <= MAX_BLOCK:
        raise Malformed(f"its {key} is missing or not a whole number from 0")
    return number


def _acknowledgement(meta: dict[str, Any], body: Any, user: int) -> Acknowledgement:
    if (version := _whole(meta, "acknowledgement")) != _ACKNOWLEDGEMENT_VERSION:
        known = _ACKNOWLEDGEMENT_VERSION
        raise Malformed(
            f"its acknowledgement has version {version}, and this release reads {known}"
        )
    if not isinstance(body, bytes):
        raise Malformed("its acknowledgement is not a u8vector")
    return Acknowledgement(_whole(meta, "epoch"), _whole(meta, "block"), body, user)


class FeedbackMessages:
    """Writes and reads one link's feedback.

    Attributes:
        codec: that of a link with feedback_bits, and otherwise None.
    """

    def __init__(self, frame: FrameConfig) -> None:
        self._frame, self._bits = frame, frame.feedback_bits
        self._sizes = {"subcarriers": frame.subcarriers, "receive_antennas": frame.receive_antennas}
        self._samples = frame.receive_antennas * frame.pilots * frame.subcarriers
        self._link_id = frame.link_id if frame.waveform else 0
        self._of_link = {"version": VERSION, **self._sizes}
        if frame.waveform:
            self._of_link["link_id"] = frame.link_id
        self.codec = None
        if self._bits:
            self._of_link["bits"] = self._bits
            self.codec = FeedbackCodec(frame.pilots, self._bits, **self._sizes)

    def write(self, report: Report | Acknowledgement) -> Any:
        if isinstance(report, Acknowledgement):
            names = {"user": report.user, "epoch": report.epoch, "block": report.block}
            own = {"acknowledgement": _ACKNOWLEDGEMENT_VERSION}
            return messages.to_pmt(self._of_link | names | own, report.body)
        epoch, block, samples, noise, figures, user = report
        meta: dict[str, Any] = {**self._of_link, "user": user, "epoch": epoch}
        if block != NO_BLOCK:
            meta["block"] = block
        if samples is None:
            return messages.to_pmt(meta | {"lost": True}, np.zeros(0, complex))
        if noise is not None:
            meta["noise_variance"] = noise
        for key, figure in zip(_FIGURES, figures, strict=True):
            if figure is not None:
                meta[key] = figure
        return messages.to_pmt(meta, samples)

    def read(self, message: Any) -> Report | Acknowledgement:
        """Raises Malformed, and nothing else, for whatever is not usable feedback."""
        given, vector = messages.read_pdu(message)
        meta = _DEFAULTS | given
        if (version := _whole(meta, "version")) != VERSION:
            if not 1 <= version < VERSION:
                raise Malformed(f"it has version {version}, and this release reads up to {VERSION}")
            known = (key for key in given if _FIRST_VERSION.get(key, 1) <= version)
            meta = _DEFAULTS | {key: given[key] for key in known}
        if "link_id" in meta and (link_id := _whole(meta, "link_id")) != self._link_id:
            raise Malformed(
                f"it is for link_id {link_id}, and this link has link_id {self._link_id}"
            )
        if (user := _whole(meta, "user")) >= self._frame.users:
            raise Malformed(f"it is from user {user}, and the link's users is {self._frame.users}")
        if "acknowledgement" in meta:
            return _acknowledgement(meta, vector, user)
        epoch, lost = _whole(meta, "epoch"), meta["lost"]
        is_flag = isinstance(lost, int) and lost in (0, 1)
        block = NO_BLOCK if is_flag and lost and "block" not in meta else _whole(meta, "block")
        if not is_flag:
            raise Damaged("its lost is not true, false, 1 or 0", epoch, block, user)
        if lost:
            return Report(epoch, block, None, user=user)
        if fault := self._fault_of_sizes(meta) or self._fault_of_vector(meta, vector):
            raise Damaged(fault, epoch, block, user)
        # The filter does not need the figures, so a bad one is only left out.
        figures = [
            each if type(each) in _REAL and abs(each) <= _MOST_DB else None
            for each in [meta.get(key, math.nan) for key in _FIGURES]
        ]
        noise = None if self.codec else meta.get("noise_variance")
        return Report(epoch, block, vector, noise, tuple(figures), user)

    def observation(self, report: Report) -> tuple[Array, float | None]:
        """A report's samples on one axis, and their noise variance. It must not be a notice."""
        assert report.samples is not None
        if not isinstance(report.samples, bytes):
            return report.samples, report.noise_variance
        assert self.codec
        samples, noise = self.codec.decode(report.samples)
        return samples.ravel(), noise

    def _fault_of_sizes(self, meta: dict[str, Any]) -> str | None:
        bits = meta.get("bits")
        if (bits := bits if type(bits) in _REAL else None) != self._bits:
            said = "it gives no count of bits" if bits is None else f"it has {bits:g} bits"
            return f"{said}, and the link's feedback_bits is {self._bits or 'not set'}"
        for key, ours in self._sizes.items():
            if type(count := meta[key]) not in _REAL or count != ours:
                said = f"is {count:g}" if type(count) in _REAL else "is not a number"
                return f"its count of {key.replace('_', ' ')} {said}, and the link has {ours}"
        return None

    def _fault_of_vector(self, meta: dict[str, Any], vector: Any) -> str | None:
        if self.codec:
            fits = isinstance(vector, bytes) and len(vector) == self.codec.size
            return None if fits else f"its bits are not a u8vector of {self.codec.size} bytes"
        if not isinstance(vector, np.ndarray):
            return "its samples are not a c32vector or a c64vector"
        if len(vector) != self._samples:
            frame = self._frame
            return (
                f"it has {len(vector)} samples, and the link has {frame.pilots} pilots on "
                f"{frame.subcarriers} subcarriers at {frame.receive_antennas} receive antennas"
            )
        noise = meta.get("noise_variance", 1)
        if type(noise) not in _REAL or not 1e-60 < noise < 1e60:
            return "its noise_variance is not a real number between 1e-60 and 1e60"
        if not np.vdot(vector, vector).real < _LOUDEST**2 * noise:
            return "its samples are not finite, or impossibly far above the noise"
        return None
