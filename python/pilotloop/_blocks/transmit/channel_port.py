"""The public `channel` message: the estimates and weights of a block. docs/blocks.md has it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ... import _native
from ..._config.parts import FrameConfig
from ..._support.checks import MAX_BLOCK, Array, integer
from ..runtime import lifetime, messages
from ..runtime.base import Block
from ..runtime.messages import Malformed

VERSION = 1
_MOST_QUEUED = 2**26  # bytes that may wait for one reader
_DICTIONARY_BYTES = 2048  # about what PMT's nodes take
_FEWEST_QUEUED = 4  # messages, however large
_VECTORS = {"i4": pmt.is_s32vector, "c8": pmt.is_c32vector}


def shapes(frame: FrameConfig) -> dict[str, tuple[int, ...]]:
    """All four axes are always there, so one reader serves every link."""
    band = frame.subcarriers, frame.antennas
    return {
        "estimate": (frame.users, frame.receive_antennas, *band),
        "weights": (frame.users, frame.most_streams, *band),
    }


def encode(epoch: int, state: _native.ChannelState, frame: FrameConfig) -> Any:
    numbers = {"version": VERSION, "epoch": epoch, "block": state.block}
    numbers["estimate_block"] = state.estimate_block
    meta = messages.to_pmt(numbers | {"data_snr": state.data_snr})
    counts = {f"{name}_shape": list(shape) for name, shape in shapes(frame).items()}
    for name, each in (counts | {"streams": state.streams, "report_age": state.report_age}).items():
        meta = pmt.dict_add(meta, pmt.intern(name), pmt.init_s32vector(len(each), each))
    estimate, weights = (
        pmt.init_c32vector(len(each), each.tolist()) for each in (state.estimate, state.weights)
    )
    return pmt.cons(pmt.dict_add(meta, pmt.intern("weights"), weights), estimate)


def _array(vector: Any, dtype: str, shape: tuple[int, ...]) -> Array:
    """A view of the message's own numbers."""
    if not _VECTORS[dtype](vector) or pmt.length(vector) != math.prod(shape):
        raise ValueError("a vector has another type or size")
    view = _native.blob_view(vector, pmt.blob_data(vector), pmt.blob_length(vector))
    return view.view(dtype).reshape(shape)


def decode(message: Any, frame: FrameConfig) -> dict[str, Any]:
    """Raises Malformed."""

    def entry(name: str) -> Any:
        return pmt.dict_ref(pmt.car(message), pmt.intern(name), pmt.PMT_NIL)

    try:
        found = {
            name: integer(name, pmt.to_python(entry(name)), 0, MAX_BLOCK)
            for name in ("version", "epoch", "block", "estimate_block")
        }
        fields: dict[str, Any] = {**found, "data_snr": pmt.to_double(entry("data_snr"))}
        for name in "streams", "report_age":
            fields[name] = _array(entry(name), "i4", (frame.users,))
        for name, shape in shapes(frame).items():
            if not np.array_equal(_array(entry(f"{name}_shape"), "i4", (len(shape),)), shape):
                raise ValueError("it has another shape")
            vector = pmt.cdr(message) if name == "estimate" else entry(name)
            fields[name] = _array(vector, "c8", shape)
    except Exception as error:  # which kind PMT raises depends on its release
        raise Malformed("it is not a channel from a transmitter with these settings") from error
    if (version := fields.pop("version")) != VERSION:
        raise Malformed(f"it has version {version}, and this release reads {VERSION}")
    return fields


class ChannelPort:
    """GNU Radio's queues have no bound, so messages are left out while a reader is far behind."""

    def __init__(self, block: Block, publish: Callable[[Any], None], frame: FrameConfig) -> None:
        """For one run of a block that is starting."""
        self._publish, self._frame, self._troubles = publish, frame, block._troubles
        self._queues = lifetime.readers(block, "channel")
        size = 8 * sum(map(math.prod, shapes(frame).values())) + _DICTIONARY_BYTES
        self._most_queued = max(_MOST_QUEUED // size, _FEWEST_QUEUED)

    def send(self, epoch: int, state: _native.ChannelState) -> None:
        if any(reader.nmsgs(port) >= self._most_queued for reader, port in self._queues):
            self._troubles.warn_once(
                "channel",
                "leaves out messages on its port channel, since a block that takes them does not "
                "keep up. Raise channel_every",
            )
        else:
            self._publish(encode(epoch, state, self._frame))
