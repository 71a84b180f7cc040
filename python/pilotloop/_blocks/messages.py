"""The private messages between our blocks. Each is a pair: its kind, and its bytes.

The bytes hold the scalars, the size of each array, and then the arrays. Building it through
PMT's serial form is several times faster than through a Python list.
"""

import math
import struct
from typing import Any, Generic, NamedTuple, TypeVar, get_type_hints

import numpy as np
import pmt

from .. import _native
from .._core.checks import Array
from .base import Malformed

START = -1  # a Sent message with this block number opens an epoch
_COUNT = struct.Struct(">I")
_ITEM = np.dtype(complex).itemsize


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


Message = TypeVar("Message", bound=tuple[Any, ...])


class Codec(Generic[Message]):
    def __init__(self, kind: type[Message]) -> None:
        self._kind: Any = kind
        types = list(get_type_hints(kind).values())
        scalars = "".join("q" if field is int else "d" for field in types if field in (int, float))
        self._scalars = len(scalars)
        self._head = struct.Struct(scalars + "q" * (len(types) - len(scalars)))
        name = pmt.intern(f"pilotloop_{kind.__name__.lower()}")
        sample = pmt.serialize_str(pmt.cons(name, pmt.make_u8vector(1, 0)))
        count_at = sample.index(_COUNT.pack(1), len(str(name)))
        self._prefix, self._padding = sample[:count_at], sample[count_at + _COUNT.size : -1]
        self._body_at = len(sample) - 1

    def encode(self, *fields: Any) -> Any:
        """The arrays must be complex128."""
        arrays = [array.tobytes() for array in fields[self._scalars :]]
        body = b"".join([self._head.pack(*fields[: self._scalars], *map(len, arrays)), *arrays])
        return pmt.deserialize_str(self._prefix + _COUNT.pack(len(body)) + self._padding + body)

    def decode(self, message: Any, *lengths: int | None) -> Message:
        """`lengths` are those that the arrays must have; None allows any, and any values."""
        try:
            serial = pmt.serialize_str(message)
        except (ValueError, RuntimeError, TypeError):
            serial = b""
        body, start = serial[self._body_at :], self._head.size
        if not serial.startswith(self._prefix) or len(body) < start:
            raise Malformed(f"it is not a {self._kind.__name__} message")
        head = self._head.unpack_from(body)
        fields, sizes = list(head[: self._scalars]), head[self._scalars :]
        if not math.isfinite(sum(fields)) or start + sum(sizes) != len(body):
            raise Malformed("it is cut short or not finite")
        for size, length in zip(sizes, lengths, strict=True):
            if size < 0 or size % _ITEM or length not in (None, size // _ITEM):
                raise Malformed("it is for a link of another size")
            array = np.frombuffer(body, complex, size // _ITEM, start)
            if length is not None and not _native.is_finite(array):
                raise Malformed("it is not finite")
            fields.append(array)
            start += size
        return self._kind._make(fields)


SENT, STATE, BEAM = Codec(Sent), Codec(State), Codec(Beam)
FRAME, TRUTH, VIEW = Codec(Frame), Codec(Truth), Codec(View)
