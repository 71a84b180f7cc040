from collections.abc import Callable
from typing import Any

from .._support.checks import Array

_Bytes = bytes | bytearray | memoryview

# A PDU with a u8vector, or without `items` the dictionary alone.
def serialise_pmt(numbers: dict[str, Any], items: bytes | None, /) -> bytes: ...

# A value that is no real number is None. Both parsers raise ValueError for another kind of PMT.
def parse_dictionary(serial: bytes, /) -> dict[str, Any]: ...
def serialise_block_tag(epoch: int, block: int, gain: Array | complex, /) -> bytes: ...

# The position as it was given, the epoch, the block, and the gain or gains.
def parse_block_tag(position: int, serial: bytes, /) -> tuple[int, int, int, Array | complex]: ...

# Calls make_blob with the address and the size of the bytes.
def with_capsule(make_blob: Callable[[Any, int], Any], body: _Bytes, /) -> Any: ...

# The blob's own bytes. The array keeps the blob alive.
def blob_view(blob: Any, data: Any, size: int, /) -> Array: ...
