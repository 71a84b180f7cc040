"""The private messages between our blocks. Each is a pair: its kind, and the bytes of its records.

Passing a message costs more than most blocks' work on a record, so records that are ready together
go together. Building it through PMT's serial form is several times faster than through a list.
"""

import struct
from collections.abc import Callable
from functools import cache, partial
from typing import Any, Generic, NamedTuple, TypeVar, get_type_hints

import pmt

from .. import _native
from .._checks import Array

START = -1  # a Sent record with this block number opens an epoch
_COUNT = struct.Struct(">I")


class Malformed(ValueError):
    """A message to count and drop."""


@cache
def _serial_form(kind: str) -> tuple[bytes, bytes]:
    """What PMT writes before and after the count of a message's bytes."""
    name = pmt.intern(f"pilotloop_{kind}")
    sample = pmt.serialize_str(pmt.cons(name, pmt.make_u8vector(1, 0)))
    count_at = sample.index(_COUNT.pack(1), len(str(name)))
    return sample[:count_at], sample[count_at + _COUNT.size : -1]


def wrap(kind: str, body: bytes) -> Any:
    prefix, padding = _serial_form(kind)
    return pmt.deserialize_str(b"".join((prefix, _COUNT.pack(len(body)), padding, body)))


def unwrap(kind: str, message: Any) -> bytes:
    """The bytes that were wrapped. Raises Malformed for any other message."""
    prefix, padding = _serial_form(kind)
    try:
        serial: bytes = pmt.serialize_str(message)
    except (ValueError, RuntimeError, TypeError):
        serial = b""
    if not serial.startswith(prefix):
        raise Malformed(f"it is not a {kind} message")
    return serial[len(prefix) + _COUNT.size + len(padding) :]


class Sent(NamedTuple):
    """The pilots of one block: as designed, or as they really went out."""

    epoch: int
    block: int
    pilots: Array


class State(NamedTuple):
    """Asks for a design. The filter's state stays in memory, under `ticket`."""

    epoch: int
    block: int
    ticket: int


class Beam(NamedTuple):
    epoch: int
    block: int
    gain: float
    predicted_snr: float
    data_snr: float
    innovation: float
    lost_feedback: int
    weights: Array
    estimate: Array


class Frame(NamedTuple):
    """What went out, and what the transmitter expected of it."""

    epoch: int
    block: int
    late: int
    predicted_snr: float
    data_snr: float
    innovation: float
    lost_feedback: int
    weights: Array
    estimate: Array
    pilots: Array
    symbols: Array


class Truth(NamedTuple):
    epoch: int
    block: int
    channel: Array


class View(NamedTuple):
    """Mean SNRs since the last view, and one block's vectors. What is unknown is 0."""

    epoch: int
    block: int
    perfect_snr: float
    beam_snr: float
    predicted_snr: float
    channel: Array
    weights: Array
    pilots: Array


Record = TypeVar("Record", bound=tuple[Any, ...])


class Codec(Generic[Record]):
    def __init__(self, kind: type[Record]) -> None:
        self._name = kind.__name__.lower()
        self._as_record: Callable[[tuple[Any, ...]], Any] = partial(tuple.__new__, kind)
        letters = {int: "i", float: "f"}
        self._layout = "".join(letters.get(field, "a") for field in get_type_hints(kind).values())

    def encode(self, *records: tuple[Any, ...]) -> Any:
        return wrap(self._name, _native.pack_records(self._layout, records))

    def decode(self, message: Any, *lengths: int | None) -> list[Record]:
        """`lengths` are those that the arrays must have; None allows any, and any values."""
        body = unwrap(self._name, message)
        try:
            records = _native.unpack_records(self._layout, body, lengths)
        except ValueError as error:
            raise Malformed(str(error)) from None
        return list(map(self._as_record, records))


class Post:
    """Collects records for one port, and publishes them when flushed or when there are `most`."""

    def __init__(self, publish: Callable[[Any], None], codec: Codec[Any], most: int) -> None:
        self._publish, self._codec, self._most = publish, codec, most
        self._records: list[tuple[Any, ...]] = []

    def send(self, *fields: Any) -> None:
        self._records.append(fields)
        if len(self._records) >= self._most:
            self.flush()

    def flush(self) -> None:
        if self._records:
            records, self._records = self._records, []
            self._publish(self._codec.encode(*records))


SENT, STATE, BEAM = Codec(Sent), Codec(State), Codec(Beam)
FRAME, TRUTH, VIEW = Codec(Frame), Codec(Truth), Codec(View)
