"""The feedback datagram. docs/return-link.md describes it for other implementations."""

import math
import struct
from typing import NamedTuple

import numpy as np

from .._config.parts import FrameConfig
from .._support.checks import MAX_BLOCK, Array
from .keys import MAC_SIZE, Key

MAGIC = b"PL"
_WITHOUT_ID, _WITH_ID = 1, 2  # versions; the first stands for link_id 0
LARGEST = 65507  # bytes in a UDP datagram over IPv4
_HEADER = struct.Struct(">2sBBBBHQ")  # magic, version, flags, user, epoch, count, block
_LINK_ID = struct.Struct(">H")
_NOISE, _FIGURES, _STAMP = struct.Struct(">d"), struct.Struct(">3f"), struct.Struct(">Q")
_SAMPLE = np.dtype(">c8")
_LOST, _CODED, _HAS_FIGURES, _SIGNED, _ACKNOWLEDGES = 1, 2, 4, 8, 16
_LONGEST_ACKNOWLEDGEMENT = 1024  # bytes
_COUNTS = 2**16  # only a count of bits can pass this, and the length then tells the rest
_TRAILER_SIZE = _STAMP.size + MAC_SIZE


class Refused(ValueError):
    """A datagram to drop, and to count under `kind`."""

    def __init__(self, reason: str, kind: str = "malformed") -> None:
        super().__init__(reason)
        self.kind = kind


class Report(NamedTuple):
    """What one feedback message or datagram says."""

    epoch: int
    block: int
    # Each pilot's subcarriers in turn, at one receive antenna after another. Bytes are a
    # FeedbackCodec's. None is a notice that this block, and any earlier one, will not come.
    samples: Array | bytes | None
    noise_variance: float | None = None
    figures: tuple[float | None, ...] = (None, None, None)  # SNR, array gain and level, in dB
    user: int = 0


class Acknowledgement(NamedTuple):
    """What a packet decoder holds after a block. include/pilotloop/packet/records.h reads it."""

    epoch: int
    block: int
    body: bytes
    user: int = 0


def _size(flags: int, count: int) -> str:
    return f"{count} {'bits' if flags & _CODED else 'samples'}"


def _report_body(samples: Array | bytes, noise_variance: float | None) -> bytes:
    if isinstance(samples, bytes):
        return samples
    with np.errstate(over="ignore"):
        single = samples.astype(_SAMPLE)
    if not np.isfinite(single).all():
        raise Refused("its samples are too large for single precision")
    return _NOISE.pack(noise_variance or 0) + single.tobytes()


class Layout:
    """Writes and reads the datagrams of one link."""

    def __init__(self, frame: FrameConfig, key: Key | None) -> None:
        self._key, self._users, self._link_id = key, frame.users, frame.link_id
        self._version = _WITH_ID if frame.link_id else _WITHOUT_ID
        self._packed_id = _LINK_ID.pack(frame.link_id) if frame.link_id else b""
        if bits := frame.feedback_bits:
            self._form, self._count, self._body_size = _CODED, bits, -(-bits // 8)
        else:
            self._form, self._count = 0, frame.receive_antennas * frame.pilots * frame.subcarriers
            self._body_size = _NOISE.size + self._count * _SAMPLE.itemsize
        size = _HEADER.size + len(self._packed_id) + self._body_size + _FIGURES.size + _TRAILER_SIZE
        if size > LARGEST:
            raise ValueError(
                f"a report of {_size(self._form, self._count)} takes {size} bytes, and a UDP "
                f"datagram holds {LARGEST}: set feedback_bits, or use fewer pilots, subcarriers or "
                "receive antennas"
            )

    def write(self, report: Report | Acknowledgement, stamp: int) -> bytes:
        """Only a datagram with a key carries the `stamp`."""
        if report.epoch > 0xFF:
            raise Refused(f"its epoch is {report.epoch}, and epochs go up to 255")
        flags, count, body = _LOST, 0, b""
        if isinstance(report, Acknowledgement):
            flags, count, body = _ACKNOWLEDGES, len(report.body), report.body
            if count > _LONGEST_ACKNOWLEDGEMENT:
                raise Refused(f"its acknowledgement has {count} bytes, which none can have")
        elif report.samples is not None:
            flags, count = self._form, self._count % _COUNTS
            body = _report_body(report.samples, report.noise_variance)
            if any(each is not None for each in report.figures):
                flags |= _HAS_FIGURES
                body += _FIGURES.pack(*(math.nan if x is None else x for x in report.figures))
        flags |= _SIGNED if self._key else 0
        fields = flags, report.user, report.epoch, count, report.block
        data = _HEADER.pack(MAGIC, self._version, *fields) + self._packed_id
        if not self._key:
            return data + body
        data += body + _STAMP.pack(stamp)
        return data + self._key.mac(data)

    def read(self, data: bytes) -> tuple[Report | Acknowledgement, int]:
        """What it says and its stamp, or 0 for that. Raises Refused, and nothing else."""
        if len(data) < _HEADER.size or not data.startswith(MAGIC):
            raise Refused("it is not a feedback datagram")
        _, version, flags, user, epoch, count, block = _HEADER.unpack_from(data)
        if version not in (_WITHOUT_ID, _WITH_ID):
            raise Refused(f"it has version {version}, and this release reads up to {_WITH_ID}")
        body, stamp = self._authentic_body(data, bool(flags & _SIGNED))
        body = self._after_link_id(body, version)
        if user >= self._users:
            raise Refused(f"it is from user {user}, whom this link does not have")
        if block > MAX_BLOCK:
            raise Refused("its block number is past 2^53")
        flags &= ~_SIGNED
        if flags == _LOST and not count and not body:
            return Report(epoch, block, None, user=user), stamp
        if flags == _ACKNOWLEDGES and count == len(body) <= _LONGEST_ACKNOWLEDGEMENT:
            return Acknowledgement(epoch, block, body, user), stamp
        if flags & ~(_CODED | _HAS_FIGURES):
            raise Refused("its flags are unknown, or do not suit its contents")
        if (flags & _CODED, count) != (self._form, self._count % _COUNTS):
            ours = _size(self._form, self._count)
            raise Refused(f"it has {_size(flags, count)}, and the link's reports have {ours}")
        if len(body) != self._body_size + (_FIGURES.size if flags & _HAS_FIGURES else 0):
            raise Refused("its length is not what its header says")
        report = Report(epoch, block, *self._samples(body), user=user)
        if flags & _HAS_FIGURES:
            figures = _FIGURES.unpack_from(body, self._body_size)
            report = report._replace(
                figures=tuple(x if math.isfinite(x) else None for x in figures)
            )
        return report, stamp

    def _authentic_body(self, data: bytes, signed: bool) -> tuple[bytes, int]:
        if not self._key:
            if signed:
                raise Refused("it has a MAC, and this listener has no key")
            return data[_HEADER.size :], 0
        if not signed or len(data) < _HEADER.size + _TRAILER_SIZE:
            raise Refused("it has no MAC, and this listener has a key", "forged")
        if not self._key.has_signed(data[:-MAC_SIZE], data[-MAC_SIZE:]):
            raise Refused("its MAC is wrong: it is forged, or the keys differ", "forged")
        end = len(data) - _TRAILER_SIZE
        return data[_HEADER.size : end], _STAMP.unpack_from(data, end)[0]

    def _after_link_id(self, body: bytes, version: int) -> bytes:
        size = _LINK_ID.size if version == _WITH_ID else 0
        if len(body) < size:
            raise Refused("its length is not what its header says")
        if (link_id := int.from_bytes(body[:size], "big")) != self._link_id:
            raise Refused(f"it is for link_id {link_id}, and this link has link_id {self._link_id}")
        return body[size:]

    def _samples(self, body: bytes) -> tuple[Array | bytes, float | None]:
        if self._form == _CODED:
            return body[: self._body_size], None
        (noise,) = _NOISE.unpack_from(body)
        with np.errstate(invalid="ignore"):
            samples = np.frombuffer(body, _SAMPLE, self._count, _NOISE.size).astype(complex)
        if not (0 <= noise < math.inf and np.isfinite(samples).all()):
            raise Refused("its samples are not finite, or its noise variance is impossible")
        return samples, noise or None
