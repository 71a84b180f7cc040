"""Output that is ready before the stream has room for it."""

from collections import deque
from typing import Any, NamedTuple

from .._checks import Array

Mark = tuple[int, Any, Any]  # a tag's position, key and value


class Piece(NamedTuple):
    rows: Array
    marks: list[Mark]


class Outbox:
    def __init__(self, block: Any) -> None:
        self._gateway = block.gateway
        self._pieces: deque[Piece] = deque()

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def add(self, *pieces: Piece) -> None:
        self._pieces.extend(pieces)

    def pour(self, out: Array, produced: int) -> int:
        """Fills `out` from item `produced` on, with tags, and returns how full it then is."""
        while self._pieces and produced < len(out):
            rows, marks = self._pieces.popleft()
            count = min(len(rows), len(out) - produced)
            out[produced : produced + count] = rows[:count]
            first = self._gateway.nitems_written(0) + produced
            for position, key, value in marks:
                if position < count:
                    self._gateway.add_item_tag(0, first + position, key, value)
            if count < len(rows):
                later = [(at - count, key, value) for at, key, value in marks if at >= count]
                self._pieces.appendleft(Piece(rows[count:], later))
            produced += count
        return produced
