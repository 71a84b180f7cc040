"""Streams of samples, one antenna after another in each block: raw complex64, and SigMF."""

import contextlib
import json
import math
import re
import tarfile
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .._storage import LARGE, scratch_array
from .request import Request, require_whole


def _mapped_rows(path: Path, dtype: Any, columns: int, offset: int, size: int) -> Array:
    row_bytes = columns * np.dtype(dtype).itemsize
    rows = max(1, math.ceil(size / row_bytes))
    require_whole(size, rows * row_bytes, row_bytes)
    return np.memmap(path, dtype, "r", offset, (rows, columns))


def read_raw(path: Path, request: Request) -> Array:
    """What GNU Radio's File Sink writes for a complex vector stream."""
    size = path.stat().st_size
    antennas = max(1, math.isqrt(size // 8)) if request.square else request.antennas
    if antennas is None:
        raise ValueError("raw complex64 does not say how many antennas it has: give antennas")
    request.layout_is_known = True
    return _mapped_rows(path, np.complex64, antennas, 0, size)


def _partner(path: Path, suffix: str) -> Path:
    for candidate in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if candidate.exists():
            return candidate
    raise ValueError(f"its partner {path.with_suffix(suffix).name} is missing")


def _dataset(path: Path, meta: dict[str, Any]) -> Path:
    named = meta["global"].get("core:dataset")
    return path.parent / Path(named).name if named else _partner(path, ".sigmf-data")


def sigmf_files(path: Path) -> list[Path]:
    """All the files of a recording, written or yet to be, if `path` names one of a pair."""
    pair = ".sigmf-meta", ".sigmf-data"
    if path.suffix.lower() not in pair:
        return []
    files = [path.with_suffix(suffix) for suffix in pair]
    with contextlib.suppress(Exception):  # a missing or damaged file is for its reader to name
        files.append(meta := _partner(path, ".sigmf-meta"))
        files.append(_dataset(path, _parse(meta.read_bytes())))
    return files


def _from_archive(path: Path, request: Request) -> tuple[bytes, int, int]:
    with tarfile.open(path, "r:") as archive:
        members = {member.name: member for member in archive if member.isfile()}
        stems = [
            name.removesuffix(".sigmf-data") for name in members if name.endswith(".sigmf-data")
        ]
        stem = request.choose({stem: members[f"{stem}.sigmf-data"].size for stem in stems})
        meta = archive.extractfile(f"{stem}.sigmf-meta")
        assert meta is not None
        data = members[f"{stem}.sigmf-data"]
        return meta.read(), data.offset_data, data.size


def open_sigmf(path: Path, request: Request) -> tuple[Array, dict[str, Any]]:
    """The samples, (time, channels), and the metadata. Integers are not rescaled.

    The sigmf package would load the samples, and narrow doubles to single precision.
    """
    if path.suffix.lower() == ".sigmf":
        text, offset, size = _from_archive(path, request)
        meta = _parse(text)
    else:
        meta = _parse(_partner(path, ".sigmf-meta").read_bytes())
        path = _dataset(path, meta)
        offset, size = 0, path.stat().st_size
    described = meta["global"]
    headers = [capture.get("core:header_bytes", 0) for capture in meta.get("captures", [])] or [0]
    if any(headers[1:]):
        raise ValueError("it has header bytes between its captures: strip them first")
    offset += headers[0]
    size -= headers[0] + described.get("core:trailing_bytes", 0)
    form = re.fullmatch(r"c(f32|f64|i32|i16|i8)(?:_([lb])e)?", str(described.get("core:datatype")))
    if not form:
        raise ValueError(
            f"its core:datatype {described.get('core:datatype')} is not signed complex"
        )
    channels = checks.integer(
        "core:num_channels", described.get("core:num_channels", 1), 1, checks.MAX_ANTENNAS
    )
    order, kind, width = ">" if form[2] == "b" else "<", form[1][0], int(form[1][1:]) // 8
    if kind == "f":
        return _mapped_rows(path, f"{order}c{2 * width}", channels, offset, size), meta
    parts = _mapped_rows(path, f"{order}i{width}", 2 * channels, offset, size)
    samples = scratch_array((len(parts), channels), np.complex64)
    step = LARGE // (8 * channels)
    for first in range(0, len(parts), step):
        samples[first : first + step] = parts[first : first + step].astype("f4").view("c8")
    return samples, meta


def _parse(text: bytes) -> dict[str, Any]:
    try:
        meta = json.loads(text)
    except ValueError as error:
        raise ValueError(f"its SigMF metadata is cut off or not JSON ({error})") from None
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise ValueError("its SigMF metadata has no global section")
    return meta


def read_sigmf(path: Path, request: Request) -> Array:
    request.layout_is_known = True
    return open_sigmf(path, request)[0]
