"""The public feedback message, a PDU. docs/blocks.md describes it for other receivers."""

import math
from typing import Any, NamedTuple

import numpy as np
import pmt

from .._checks import MAX_BLOCK, Array
from .messages import Malformed

VERSION = 1
ANY_EPOCH = 0  # in a notice of loss from a receiver that has not heard a frame yet
_LOUDEST = 1e20  # times the noise: past anything that the limits on SNR and size allow
_VERSION, _EPOCH, _BLOCK, _NOISE, _LOST = map(
    pmt.intern, ("version", "epoch", "block", "noise_variance", "lost")
)
_VERSIONED = pmt.dict_add(pmt.make_dict(), _VERSION, pmt.from_long(VERSION))


class Feedback(NamedTuple):
    epoch: int
    block: int
    samples: Array | None  # None says that this block, and any earlier one, will not come
    noise_variance: float | None = None


def encode(feedback: Feedback) -> Any:
    meta = pmt.dict_add(_VERSIONED, _EPOCH, pmt.from_long(feedback.epoch))
    meta = pmt.dict_add(meta, _BLOCK, pmt.from_long(feedback.block))
    if feedback.samples is None:
        return pmt.cons(pmt.dict_add(meta, _LOST, pmt.PMT_T), pmt.make_c32vector(0, 0))
    if feedback.noise_variance is not None:
        meta = pmt.dict_add(meta, _NOISE, pmt.from_double(feedback.noise_variance))
    return pmt.cons(meta, pmt.init_c32vector(len(feedback.samples), feedback.samples.tolist()))


def _whole(meta: Any, key: Any) -> int:
    value = pmt.dict_ref(meta, key, pmt.PMT_NIL)
    number = pmt.to_long(value) if pmt.is_integer(value) else -1
    if number < 0 and pmt.is_uint64(value):
        number = pmt.to_uint64(value)
    if not 0 <= number <= MAX_BLOCK:
        raise Malformed(f"its {key} is missing or not a whole number from 0")
    return number


def _decode(message: Any, pilots: int) -> Feedback:
    meta, vector = pmt.car(message), pmt.cdr(message)
    if (version := _whole(meta, _VERSION)) != VERSION:
        raise Malformed(f"it has version {version}, and this release reads version {VERSION}")
    epoch, block = _whole(meta, _EPOCH), _whole(meta, _BLOCK)
    if pmt.is_true(pmt.dict_ref(meta, _LOST, pmt.PMT_F)):
        return Feedback(epoch, block, None)
    if pmt.length(vector) != pilots:
        raise Malformed(f"it has {pmt.length(vector)} samples, and the link has {pilots} pilots")
    elements = pmt.c64vector_elements if pmt.is_c64vector(vector) else pmt.c32vector_elements
    values = elements(vector)
    noise = None
    if pmt.dict_has_key(meta, _NOISE):
        noise = pmt.to_double(pmt.dict_ref(meta, _NOISE, pmt.PMT_NIL))
        if not 1e-60 < noise < 1e60:
            raise Malformed("its noise_variance is not between 1e-60 and 1e60")
    if not sum(map(abs, values)) < _LOUDEST * math.sqrt(noise or 1):
        raise Malformed("its samples are not finite, or are impossibly far above the noise")
    return Feedback(epoch, block, np.array(values, dtype=complex), noise)


def decode(message: Any, pilots: int) -> Feedback:
    try:
        return _decode(message, pilots)
    except Malformed:
        raise
    except (ValueError, RuntimeError, TypeError) as error:
        raise Malformed("it is not a PDU of a dictionary and complex samples") from error
