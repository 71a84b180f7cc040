"""The public feedback message, a PDU. docs/blocks.md describes it for other receivers."""

import contextlib
import itertools
from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pmt

from .._checks import MAX_BLOCK, Array
from .._codec import FeedbackCodec
from . import speedups
from .messages import Malformed

FLAT_VERSION, BAND_VERSION, VERSION = 1, 2, 3  # the second adds subcarriers, and the third bits
ANY_EPOCH = 0  # in a notice of loss from a receiver that has not heard a frame yet
_LOUDEST = 1e20  # times the noise: past anything that the limits on SNR and size allow
_VERSION, _EPOCH, _BLOCK, _SUBCARRIERS, _BITS, _NOISE, _LOST = map(
    pmt.intern, ("version", "epoch", "block", "subcarriers", "bits", "noise_variance", "lost")
)
_FIGURES = tuple(map(pmt.intern, ("snr_db", "array_gain_db", "level_dbfs")))
_OPTIONAL = (_NOISE, *_FIGURES)
_MOST_DB = 300
_Fields = tuple[Any, ...]  # samples or bytes, epoch, block, and those of _OPTIONAL


class Feedback(NamedTuple):
    epoch: int
    block: int
    # One axis: each pilot's subcarriers in turn.
    samples: Array | None  # None says that this block, and any earlier one, will not come
    noise_variance: float | None = None
    figures: tuple[float | None, ...] = (None,) * len(_FIGURES)  # the receiver's, as in _FIGURES
    packed: bytes | None = None  # a FeedbackCodec's, which gave the samples and their noise


class Damaged(Malformed):
    """A message that names its block, but cannot be used."""

    def __init__(self, reason: str, epoch: int, block: int) -> None:
        super().__init__(reason)
        self.epoch, self.block = epoch, block


@lru_cache(maxsize=1)
def _opening(epoch: int, subcarriers: int, bits: int | None) -> Any:
    """What all the dictionaries of an epoch share."""
    version = VERSION if bits else FLAT_VERSION if subcarriers == 1 else BAND_VERSION
    meta = pmt.dict_add(pmt.make_dict(), _VERSION, pmt.from_long(version))
    if version >= BAND_VERSION:
        meta = pmt.dict_add(meta, _SUBCARRIERS, pmt.from_long(subcarriers))
    if bits:
        meta = pmt.dict_add(meta, _BITS, pmt.from_long(bits))
    return pmt.dict_add(meta, _EPOCH, pmt.from_long(epoch))


def encode(
    samples: Array | bytes | None,
    epoch: int,
    block: int,
    *optional: float | None,
    subcarriers: int = 1,
    bits: int | None = None,
) -> Any:
    """Without samples, a notice of loss. With `bits`, they are a FeedbackCodec's bytes.

    `optional` are the noise variance, snr_db, array_gain_db and level_dbfs, as far as known.
    """
    meta = pmt.dict_add(_opening(epoch, subcarriers, bits), _BLOCK, pmt.from_long(block))
    if samples is None:
        return pmt.cons(pmt.dict_add(meta, _LOST, pmt.PMT_T), pmt.make_c32vector(0, 0))
    for key, value in zip(_OPTIONAL, optional, strict=False):
        if value is not None:
            meta = pmt.dict_add(meta, key, pmt.from_double(value))
    if isinstance(samples, bytes):
        return pmt.cons(meta, pmt.init_u8vector(len(samples), list(samples)))
    return pmt.cons(meta, pmt.init_c32vector(len(samples), samples.tolist()))


def _with_gaps(present: Sequence[bool], values: Sequence[float]) -> list[float | None]:
    rest = iter(values)
    return [next(rest) if is_there else None for is_there in present]


@cache
def _codec(pilots: int, subcarriers: int, bits: int) -> FeedbackCodec:
    return FeedbackCodec(pilots, bits, subcarriers=subcarriers)


@cache
def _own_layouts(
    pilots: int, subcarriers: int, bits: int | None
) -> dict[int, tuple[speedups.PduReader, tuple[bool, ...]]]:
    """A reader for each choice of optional keys, by the size of its messages."""

    def build(present: Sequence[bool], samples: Array, epoch: int, block: int, *rest: float) -> Any:
        body, optional = samples.tobytes() if bits else samples, _with_gaps(present, rest)
        return encode(body, epoch, block, *optional, subcarriers=subcarriers, bits=bits)

    items = (-(-bits // 8), "u1") if bits else (pilots * subcarriers, ">c8")
    layouts = {}
    for present in itertools.product((False, True), repeat=len(_OPTIONAL)):
        letters = "ii" + "d" * sum(present)
        reader = speedups.PduReader(partial(build, present), *items, letters)
        layouts[reader.size] = reader, present
    return layouts


def _whole(meta: Any, key: Any) -> int:
    value = pmt.dict_ref(meta, key, pmt.PMT_NIL)
    number = pmt.to_long(value) if pmt.is_integer(value) else -1
    if number < 0 and pmt.is_uint64(value):
        number = pmt.to_uint64(value)
    if not 0 <= number <= MAX_BLOCK:
        raise Malformed(f"its {key} is missing or not a whole number from 0")
    return number


def _real(meta: Any, key: Any) -> float | None:
    value = pmt.dict_ref(meta, key, pmt.PMT_NIL)
    return pmt.to_double(value) if pmt.is_real(value) or pmt.is_integer(value) else None


def _is_lost(meta: Any) -> bool | None:
    """None if the value is neither a boolean, nor 0 or 1."""
    value = pmt.dict_ref(meta, _LOST, pmt.PMT_F)
    if pmt.is_bool(value):
        return bool(pmt.to_bool(value))
    with contextlib.suppress(Malformed):
        return {0: False, 1: True}.get(_whole(meta, _LOST))
    return None


def _samples(vector: Any, pilots: int, subcarriers: int, names: tuple[int, int]) -> Array:
    if not (pmt.is_c32vector(vector) or pmt.is_c64vector(vector)):
        raise Damaged("its samples are not a c32vector or a c64vector", *names)
    if (length := pmt.length(vector)) != pilots * subcarriers:
        band = f" on {subcarriers} subcarriers" * (subcarriers > 1)
        raise Damaged(f"it has {length} samples, and the link has {pilots} pilots{band}", *names)
    elements = pmt.c64vector_elements if pmt.is_c64vector(vector) else pmt.c32vector_elements
    return np.array(elements(vector), complex)


def _bytes(vector: Any, bits: int, names: tuple[int, int]) -> Array:
    if not pmt.is_u8vector(vector) or pmt.length(vector) != -(-bits // 8):
        raise Damaged(f"its bits are not a u8vector of {-(-bits // 8)} bytes", *names)
    return np.array(pmt.u8vector_elements(vector), np.uint8)


def _read_any_layout(message: Any, pilots: int, subcarriers: int, bits: int | None) -> _Fields:
    meta, vector = pmt.car(message), pmt.cdr(message)
    if (version := _whole(meta, _VERSION)) not in (FLAT_VERSION, BAND_VERSION, VERSION):
        raise Malformed(f"it has version {version}, and this release reads up to version {VERSION}")
    names = _whole(meta, _EPOCH), _whole(meta, _BLOCK)
    if (lost := _is_lost(meta)) is None:
        raise Damaged("its lost is not true, false, 1 or 0", *names)
    if lost:
        return None, *names
    if (found := _real(meta, _BITS) if version == VERSION else None) != bits:
        said = f"it has {found:g} bits" if found is not None else "it gives no count of bits"
        raise Damaged(f"{said}, and the link's feedback_bits is {bits or 'not set'}", *names)
    if (found := 1 if version == FLAT_VERSION else _real(meta, _SUBCARRIERS)) != subcarriers:
        said = "is not a number" if found is None else f"is {found:g}"
        raise Damaged(f"its count of subcarriers {said}, and the link has {subcarriers}", *names)
    body = _bytes(vector, bits, names) if bits else _samples(vector, pilots, subcarriers, names)
    noise, *figures = (_real(meta, key) for key in _OPTIONAL)
    if noise is None and pmt.dict_has_key(meta, _NOISE):
        raise Damaged("its noise_variance is not a real number", *names)
    return body, *names, noise, *figures


def _read(message: Any, pilots: int, subcarriers: int, bits: int | None) -> _Fields:
    try:
        serial = pmt.serialize_str(message)
    except Exception:  # some PMTs have no serial form, and may be under a key that we ignore
        serial = b""
    layout = _own_layouts(pilots, subcarriers, bits).get(len(serial))
    if layout and (found := layout[0].read(serial)):
        body, (epoch, block, *optional) = found
        if epoch >= 0 and block >= 0:
            return body, epoch, block, *_with_gaps(layout[1], optional)
    try:
        return _read_any_layout(message, pilots, subcarriers, bits)
    except Malformed:
        raise
    except Exception as error:  # which kind PMT raises depends on its release
        raise Malformed("it is not a PDU of a dictionary and complex samples") from error


def decode(message: Any, pilots: int, subcarriers: int = 1, bits: int | None = None) -> Feedback:
    """Raises Malformed, and nothing else, for whatever is not a usable report or notice."""
    samples, epoch, block, *optional = _read(message, pilots, subcarriers, bits)
    if samples is None:
        return Feedback(epoch, block, None)
    (noise, *figures), packed = optional, None
    if bits:
        samples, noise = _codec(pilots, subcarriers, bits).decode(packed := samples.tobytes())
    if noise is not None and not 1e-60 < noise < 1e60:
        raise Damaged("its noise_variance is not between 1e-60 and 1e60", epoch, block)
    if not np.vdot(samples, samples).real < _LOUDEST**2 * (noise or 1):
        raise Damaged("its samples are not finite, or impossibly far above the noise", epoch, block)
    # The filter does not need the figures, so a bad one is only left out.
    sound = [each if each is None or abs(each) <= _MOST_DB else None for each in figures]
    return Feedback(epoch, block, samples.ravel(), noise, tuple(sound), packed)
