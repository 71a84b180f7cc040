"""A .sigmf-meta that takes a capture in constant time, and is valid JSON at every moment."""

import json
import os
from typing import Any

from .._support.storage import atomic_write, blaming

_PAGE = 4096  # bytes; a kill cannot cut short a write that stays within one
_END = b'\n ],\n "annotations": []\n}\n'


class MetadataFile:
    """Spaces follow the last capture, and a new one is written over them.

    When they run out, the file is replaced by one with twice the room.
    """

    def __init__(self, path: str) -> None:
        self._path, self._start = path, b""
        self._captures: list[bytes] = []
        self._used = self._room = 0  # where the spaces start and end
        self._written: os.stat_result | None = None

    def replace(self, described: dict[str, Any], captures: list[dict[str, Any]]) -> None:
        """`described` is the global object. There must be a capture."""
        text = json.dumps({"global": described}, indent=1).removesuffix("\n}")
        self._start = f'{text},\n "captures": ['.encode()
        self._captures = list(map(_line, captures))
        self._rewrite(with_room=True)

    def append(self, capture: dict[str, Any]) -> None:
        self._captures.append(_line(capture))
        entry, place = b"," + self._captures[-1], self._used
        if place % _PAGE + len(entry) > _PAGE:
            place += -place % _PAGE
        if place + len(entry) <= self._room and self._overwrite(place, entry):
            self._used = place + len(entry)
        else:
            self._rewrite(with_room=True)

    def finish(self) -> None:
        """Leaves out the spaces. A file that has gone is written again."""
        self._rewrite(with_room=False)

    def _overwrite(self, place: int, entry: bytes) -> bool:
        """Returns False if the file is no longer as it was left."""
        with blaming(self._path):
            try:
                file = os.open(self._path, os.O_WRONLY)
            except FileNotFoundError:
                return False
            try:
                now, was = os.fstat(file), self._written
                is_ours = was and os.path.samestat(now, was) and now.st_size == was.st_size
                return bool(is_ours) and os.pwrite(file, entry, place) == len(entry)
            finally:
                os.close(file)

    def _rewrite(self, *, with_room: bool) -> None:
        text = self._start + b",".join(self._captures)
        room = 2 * len(text) + _PAGE if with_room else len(text)
        with atomic_write(self._path) as file:
            file.write(text.ljust(room) + _END)
            file.flush()
            written = os.fstat(file.fileno())
        self._used, self._room, self._written = len(text), room, written


def _line(capture: dict[str, Any]) -> bytes:
    return f"\n  {json.dumps(capture)}".encode()
