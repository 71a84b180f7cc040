"""Files that grow while a link runs. Each is valid at every moment, so a kill loses nothing."""

import json
import math
import os
import re
from pathlib import Path
from typing import Any

from numpy.lib import format as npy

from .._checks import Array
from .._config.settings import FRAME_SETTINGS
from .._storage import atomic_write, require_writable
from .._version import __version__

SIGMF_VERSION = 1  # of the pilotloop: fields
_NPY_HEADER = 128  # bytes, whatever the row count


def sigmf_stem(path: str) -> str:
    return re.sub(r"\.sigmf(-meta|-data)?$", "", os.fspath(path))


class SigmfRecording:
    """Received samples, with the settings that it takes to decode them."""

    def __init__(self, path: str, settings: dict[str, Any]) -> None:
        stem = sigmf_stem(path)
        self._meta_path, self._data_path = Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")
        require_writable(self._data_path)
        self._settings = settings
        self._captures: dict[int, dict[str, Any]] = {}
        self._samples = 0

    def start_capture(self, ahead: int = 0) -> None:
        """Marks a break in time, `ahead` samples after those written so far."""
        if not self._captures:
            self._data_path.write_bytes(b"")
        self._captures[self._samples + ahead] = {"core:frequency": self._settings["carrier_hz"]}
        self._write_meta()

    def write(self, samples: Array) -> None:
        with self._data_path.open("ab") as file:
            file.write(samples.astype("<c8").tobytes())
        self._samples += len(samples)

    def _write_meta(self) -> None:
        import sigmf

        settings = self._settings
        recording = sigmf.SigMFFile(
            global_info={
                "core:datatype": "cf32_le",
                "core:sample_rate": settings["symbol_rate"] * settings["samples_per_symbol"],
                "core:recorder": f"gr-pilotloop {__version__}",
                "core:extensions": [{"name": "pilotloop", "version": "1.0.0", "optional": True}],
                "pilotloop:format_version": SIGMF_VERSION,
                "pilotloop:settings": {name: settings[name] for name in FRAME_SETTINGS},
            }
        )
        for start, capture in self._captures.items():
            recording.add_capture(start, dict(capture))
        with atomic_write(self._meta_path) as file:
            file.write(json.dumps(json.loads(recording.dumps()), indent=1).encode())


def recorded_settings(meta: dict[str, Any]) -> dict[str, Any]:
    """Empty for a recording that another program made."""
    version = meta["global"].get("pilotloop:format_version", SIGMF_VERSION)
    if version != SIGMF_VERSION:
        raise ValueError(
            f"it has format version {version!r}, and this release reads {SIGMF_VERSION}"
        )
    stored = meta["global"].get("pilotloop:settings", {})
    return {name: stored[name] for name in FRAME_SETTINGS if name in stored}


class GrowingTrace:
    """A .npy of complex64 rows, whose header is brought up to date after each."""

    def __init__(self, path: str, row_shape: tuple[int, ...]) -> None:
        if Path(path).suffix.lower() != ".npy":
            raise ValueError(f"a sounded trace must end in .npy, not {path}")
        require_writable(path)
        self._path, self._row_shape = path, row_shape
        self.rows = 0

    def append(self, rows: Array) -> None:
        with open(self._path, "r+b" if self.rows else "wb") as file:
            file.seek(_NPY_HEADER + 8 * math.prod(self._row_shape) * self.rows)
            file.write(rows.astype("<c8").tobytes())
            file.seek(0)
            shape = (self.rows + len(rows), *self._row_shape)
            npy.write_array_header_1_0(
                file, {"descr": "<c8", "fortran_order": False, "shape": shape}
            )
        self.rows += len(rows)
