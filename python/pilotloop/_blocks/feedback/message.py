"""The public feedback message, a PDU. docs/blocks.md describes it for other receivers.

bindings/feedback.cc has its keys and its checks.
"""

from collections.abc import Iterable, Iterator
from typing import Any, cast

import pmt

from ... import _native
from ..._air.feedback_codec import FeedbackCodec
from ..._config.parts import FrameConfig
from ..._return_link.datagram import Acknowledgement, Report
from ..._support.checks import Array
from ..runtime.messages import Malformed, is_private, unwrap, wrap

ANY_EPOCH = 0  # in a notice of loss from a receiver that has not found a frame yet
NO_BLOCK = -1  # in a notice that the return path is silent
_BUNDLE, _SIZE = "bundled feedback", 4  # the bytes that give each one's length


class Damaged(Malformed):
    """A message that names its block, but cannot be used."""

    def __init__(self, reason: str, epoch: int, block: int, user: int) -> None:
        super().__init__(reason)
        self.epoch, self.block, self.user = epoch, block, user


def _serial_form(message: Any) -> bytes:
    try:
        return cast(bytes, pmt.serialize_str(message))
    except Exception:  # which kind PMT raises depends on its release
        return b""


def serials(message: Any) -> Iterator[bytes]:
    """The serial form of a message, or of each one in a bundle."""
    if not is_private(_BUNDLE, message):
        yield _serial_form(message)
        return
    body, end = unwrap(_BUNDLE, message).tobytes(), 0
    while (start := end + _SIZE) < len(body):
        end = start + int.from_bytes(body[end:start], "big")
        yield body[start:end]


class FeedbackMessages:
    """Writes and reads one link's feedback.

    Attributes:
        codec: that of a link with feedback_bits, and otherwise None.
    """

    def __init__(self, frame: FrameConfig) -> None:
        bits, self.codec = frame.feedback_bits, None
        if bits:
            sizes = {"subcarriers": frame.subcarriers, "receive_antennas": frame.receive_antennas}
            self.codec = FeedbackCodec(frame.pilots, bits, **sizes)
        self._format = _native.FeedbackFormat(
            frame.users,
            frame.pilots,
            frame.subcarriers,
            frame.receive_antennas,
            frame.link_id if frame.waveform else None,
            bits,
            self.codec.size if self.codec else 0,
        )

    def write(self, report: Report | Acknowledgement) -> Any:
        if isinstance(report, Report):
            return pmt.deserialize_str(self._format.write_report(*report))
        return pmt.deserialize_str(self._format.write_acknowledgement(*report))

    def bundle(self, reports: Iterable[Report]) -> Any:
        """A private message with their PDUs in serial form, for a reader that calls serials()."""
        each = [self._format.write_report(*report) for report in reports]
        return wrap(_BUNDLE, b"".join([len(one).to_bytes(_SIZE, "big") + one for one in each]))

    def read(self, message: Any) -> Report | Acknowledgement:
        """Raises Malformed, and nothing else, for whatever is not usable feedback."""
        return self.parse(_serial_form(message))

    def parse(self, serial: bytes) -> Report | Acknowledgement:
        """The same from PMT's serial form."""
        try:
            fields = self._format.read(serial)
        except ValueError as error:
            raise (Damaged if error.args[1:] else Malformed)(*error.args) from None
        return (Report if len(fields) == len(Report._fields) else Acknowledgement)._make(fields)

    def observation(self, report: Report) -> tuple[Array, float | None]:
        """A report's samples on one axis, and their noise variance. It must not be a notice."""
        assert report.samples is not None
        if not isinstance(report.samples, bytes):
            return report.samples, report.noise_variance
        assert self.codec
        samples, noise = self.codec.decode(report.samples)
        return samples.ravel(), noise
