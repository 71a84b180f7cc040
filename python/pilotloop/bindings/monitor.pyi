from collections.abc import Sequence
from typing import Any

def pack_records(layout: str, records: Sequence[tuple[Any, ...]], /) -> bytes: ...
def unpack_records(
    layout: str, body: bytes, lengths: Sequence[int | None], /
) -> list[tuple[Any, ...]]: ...
