"""Reads the samples of one SigMF recording, of any type.

The sigmf package would load the samples, and narrow doubles to single precision.
"""

import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._checks import Array


class Capture(NamedTuple):
    """The samples from `start` to `stop`, which lie together from byte `offset` of the file."""

    start: int
    stop: int
    offset: int
    fields: dict[str, Any]


class Extent(NamedTuple):
    """A file, or the part of an archive that holds one."""

    path: Path
    offset: int
    size: int


def _count(fields: dict[str, Any], name: str) -> int:
    return checks.integer(name, fields.get(name, 0), 0, sys.maxsize)


class SigmfDataset:
    """A recording's samples, which stay in their file until they are read.

    Attributes:
        meta: the metadata. path: the file of samples. datatype: such as ci16_le.
        rows, channels: how many samples there are. row_bytes: of one sample of all channels.
        spare_bytes: of a last row that is cut off.
        full_scale: of the values that read() gives.
    """

    def __init__(self, meta: dict[str, Any], samples: Extent) -> None:
        self.meta = meta
        path, offset, size = samples
        self.path, described = path, self.meta["global"]
        self._set_type(described.get("core:datatype"))
        self.channels = checks.integer(
            "core:num_channels", described.get("core:num_channels", 1), 1, checks.MAX_ANTENNAS
        )
        self.row_bytes = self.channels * self._part.itemsize * (1 if self.is_real else 2)
        self._lay_out(offset, offset + size - _count(described, "core:trailing_bytes"))

    def _set_type(self, datatype: Any) -> None:
        form = re.fullmatch(r"([cr])(f32|f64|[iu]32|[iu]16|[iu]8)(?:_([lb])e)?", str(datatype))
        if not form:
            raise ValueError(
                f"its core:datatype {checks.shown(datatype)} is not one of SigMF's, "
                "such as cf32_le, ci16_be or cu8"
            )
        kind, bits = form[2][0], int(form[2][1:])
        self.datatype, self.is_real = datatype, form[1] == "r"
        self._part = np.dtype(f"{'>' if form[3] == 'b' else '<'}{kind}{bits // 8}")
        self.full_scale = 1 if kind == "f" else 2 ** (bits - 1)

    def _lay_out(self, offset: int, end: int) -> None:
        listed = self.meta.get("captures") or [{}]
        if not isinstance(listed, list) or not all(isinstance(each, dict) for each in listed):
            raise ValueError("its captures are not a list of objects")
        starts = [_count(fields, "core:sample_start") for fields in listed]
        if starts != sorted(starts):
            raise ValueError("its captures are not in the order of their core:sample_start")
        if starts[0] >= (first := _count(self.meta["global"], "core:offset")):
            starts = [start - first for start in starts]  # one file of a longer recording
        if starts[0]:
            listed, starts = [{}, *listed], [0, *starts]
        self.captures: list[Capture] = []
        for fields, start, stop in zip(listed, starts, [*starts[1:], sys.maxsize], strict=True):
            offset += _count(fields, "core:header_bytes")
            rows = min(stop - start, max(0, end - offset) // self.row_bytes)
            if rows:
                self.captures.append(Capture(start, start + rows, offset, fields))
            offset += rows * self.row_bytes
            if rows < stop - start:
                break
        self.rows = self.captures[-1].stop if self.captures else 0
        self.spare_bytes = max(0, end - offset)
        self._starts = np.array([capture.start for capture in self.captures])

    def mapped(self) -> Array | None:
        """All the samples, (rows, channels), if they can be used where they lie."""
        first, last = self.captures[0], self.captures[-1]
        together = last.offset - first.offset == last.start * self.row_bytes
        if self.is_real or self._part.kind != "f" or not together:
            return None
        dtype = f"{self._part.str[0]}c{2 * self._part.itemsize}"
        return np.memmap(self.path, dtype, "r", first.offset, (self.rows, self.channels))

    def read(self, start: int, stop: int) -> Array:
        """Those rows, as complex doubles. Integers are centred on 0, and not rescaled."""
        pieces = []
        with open(self.path, "rb") as file:
            for capture in self.captures[np.searchsorted(self._starts, start, "right") - 1 :]:
                first, last = max(start, capture.start), min(stop, capture.stop)
                if first >= last:
                    break
                file.seek(capture.offset + (first - capture.start) * self.row_bytes)
                pieces.append(file.read((last - first) * self.row_bytes))
        parts = np.frombuffer(b"".join(pieces), self._part).astype(float)
        if self._part.kind == "u":
            parts -= self.full_scale
        samples = parts.astype(complex) if self.is_real else parts.view(complex)
        return samples.reshape(-1, self.channels)
