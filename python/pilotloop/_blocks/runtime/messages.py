"""Messages to and from Python's values, and the private messages between our blocks.

A private message is a PDU whose dictionary names its kind, and whose bytes are its records. Passing
a message costs more than most blocks' work on a record, so records that are ready together go
together.
"""

import functools
from typing import Any

import numpy as np
import pmt

from ... import _native
from ..._config.parts import FrameConfig
from ..._support.checks import Array


class Malformed(ValueError):
    """A message to count and drop."""


def to_pmt(numbers: dict[str, Any], items: bytes | None = None) -> Any:
    """A dictionary, or with `items` a PDU of it and a u8vector."""
    return pmt.deserialize_str(_native.serialise_pmt(numbers, items))


@functools.cache
def _label(kind: str) -> Any:
    return to_pmt({kind: True})


def wrap(kind: str, body: bytes | bytearray | memoryview) -> Any:
    """The body is copied once, into the message."""
    return pmt.cons(_label(kind), _native.with_capsule(pmt.make_blob, body))


def is_private(kind: str, message: Any) -> bool:
    return bool(pmt.is_pair(message) and pmt.equal(pmt.car(message), _label(kind)))


def unwrap(kind: str, message: Any) -> Array:
    """The message's own bytes, which are not to be changed. Raises Malformed for another kind."""
    if not (is_private(kind, message) and pmt.is_u8vector(blob := pmt.cdr(message))):
        raise Malformed(f"it is not a {kind} message")
    if not (size := pmt.blob_length(blob)):
        raise Malformed("it is empty")
    return _native.blob_view(blob, pmt.blob_data(blob), size)


def records(kind: str, message: Any, record: "np.dtype[Any]") -> Array:
    """A private message's records as a structured array. Raises Malformed."""
    body = unwrap(kind, message)
    if len(body) % record.itemsize:
        raise Malformed("it is cut short, or for a link of another size")
    found = np.frombuffer(body, record)
    if not all(_native.is_finite(found[name]) for name in record.names or ()):
        raise Malformed("it is not finite")
    return found


def read_sent(message: Any, frame: FrameConfig) -> Array:
    """Each block's pilots as they really went out, as link/transmitter.h writes them."""
    shape = frame.pilots * frame.subcarriers, frame.antennas
    fields = [("epoch", "i8"), ("block", "i8"), ("size", "u4", 2), ("pilots", complex, shape)]
    sent = records("sent", message, np.dtype(fields))
    if (sent["size"] != shape[::-1]).any():
        raise Malformed("it is for a link of another size")
    return sent
