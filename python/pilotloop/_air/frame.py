"""The frame's preamble and header. Recordings depend on every constant here."""

import binascii
import hashlib
import struct
from typing import NamedTuple

import numpy as np

from .. import _native
from .._checks import Array
from .symbols import QPSK

VERSION = 1
BLOCK_MODULUS = 2**16
GUARD = 12  # symbols, for the pulse's two tails


def _fixed_bytes(label: str, count: int) -> Array:
    """Noise that no library's release can change."""
    return np.frombuffer(hashlib.shake_128(f"pilotloop {label}".encode()).digest(count), np.uint8)


PREAMBLE = QPSK[_fixed_bytes("preamble", 40) % 4]
# An irregular order, or a carrier offset of a quarter of the symbol rate would look like none.
PREAMBLE_BRANCHES = (np.argsort(_fixed_bytes("branches", 40), kind="stable") % 4).astype(np.uint8)

_FIELDS = struct.Struct(">BHHH")
HEADER_LENGTH = 8 * (_FIELDS.size + 2) + 6
HEADER_BRANCHES = (np.arange(HEADER_LENGTH) % 4).astype(np.uint8)
_SCRAMBLER = QPSK[_fixed_bytes("scrambler", HEADER_LENGTH) % 4] * QPSK[3].conjugate()
_CODE = _native.HeaderCode(_SCRAMBLER)
HEADER = _native.HeaderFormat(PREAMBLE, PREAMBLE_BRANCHES, _SCRAMBLER)

BRANCHES = np.concatenate([PREAMBLE_BRANCHES, HEADER_BRANCHES])
OVERHEAD = len(BRANCHES) + GUARD


class Header(NamedTuple):
    epoch: int
    block: int  # modulo BLOCK_MODULUS
    settings_hash: int
    data_count: int  # 0 marks an idle frame


def settings_hash(*shared: float) -> int:
    text = " ".join(f"{value:.9g}" for value in (VERSION, *shared))
    return binascii.crc_hqx(text.encode(), 0xFFFF)


def known_symbols(header: Header) -> Array:
    """The preamble and the coded header."""
    fields = _FIELDS.pack(*header)
    return _CODE.encode(fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2, "big"), PREAMBLE)


def read_header(heard: Array, gains: Array) -> Header | None:
    """From the header's symbols and the branches' gains. None if the CRC fails."""
    checked = _CODE.decode(heard, gains)
    return None if binascii.crc_hqx(checked, 0xFFFF) else Header(*_FIELDS.unpack(checked[:-2]))


def unwrap_block(block: int, near: int) -> int:
    half = BLOCK_MODULUS // 2
    return near + (block - near + half) % BLOCK_MODULUS - half
