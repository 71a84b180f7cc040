"""Files that grow while a link runs. Each is valid at every moment, so a kill loses nothing."""

import json
import math
import os
import re
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from numpy.lib import format as npy

from .. import _checks as checks
from .._checks import Array
from .._config.settings import FRAME_SETTINGS
from .._storage import atomic_write, require_writable
from .._version import __version__
from .playback import CAPTURE_RATE

SIGMF_VERSION = 1  # of the pilotloop: fields
_USER = "pilotloop:user"
_CALENDAR_TIMES = range(10**9, 10**10)  # seconds: a radio's clock that was set to UNIX time
_NPY_HEADER = 128  # bytes, whatever the row count


def sigmf_stem(path: str) -> str:
    return re.sub(r"\.sigmf(-meta|-data)?$", "", os.fspath(path))


def _datetime(seconds: int, fraction: float) -> str:
    seconds, nanoseconds = divmod(seconds * 10**9 + round(fraction * 1e9), 10**9)
    return f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09}Z"


class SigmfRecording:
    """Received samples, with the settings that it takes to decode them."""

    def __init__(self, path: str, settings: dict[str, Any], user: int) -> None:
        stem = sigmf_stem(path)
        self._meta_path, self._data_path = Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")
        require_writable(self._data_path)
        self._settings, self._user = settings, user
        self._captures: dict[int, dict[str, Any]] = {}
        self._samples = self._lost = 0
        self._frequency, self._rate = settings["carrier_hz"], settings["sample_rate"]
        self._first_rate = self._rate

    def start_capture(
        self,
        ahead: int = 0,
        lost: int = 0,
        time: tuple[int, float] | None = None,
        rate: float | None = None,
        frequency: float | None = None,
    ) -> None:
        """Marks a break or a change, `ahead` samples after those written so far.

        `lost` samples are missing there. `time` is the radio's, in whole seconds and a fraction.
        A rate or a frequency of None stays as it was.
        """
        if not self._captures:
            self._data_path.write_bytes(b"")
        start = self._samples + ahead
        self._lost += lost
        self._rate = rate or self._rate
        self._frequency = self._frequency if frequency is None else frequency
        if start == 0:
            self._first_rate = self._rate
        capture = {"core:global_index": start + self._lost, "core:frequency": self._frequency}
        if self._rate != self._first_rate:  # SigMF itself has one rate a recording
            capture[CAPTURE_RATE] = self._rate
        if time is not None:
            capture["pilotloop:radio_time"] = list(time)
            if time[0] in _CALENDAR_TIMES:
                capture["core:datetime"] = _datetime(*time)
        self._captures[start] = capture
        self._write_meta()

    def write(self, samples: Array) -> None:
        """`samples` has a column for each receive antenna."""
        with self._data_path.open("ab") as file:
            file.write(samples.astype("<c8").tobytes())
        self._samples += len(samples)

    def _write_meta(self) -> None:
        import sigmf

        settings = self._settings
        recording = sigmf.SigMFFile(
            global_info={
                "core:datatype": "cf32_le",
                "core:sample_rate": self._first_rate,
                "core:num_channels": settings["receive_antennas"],
                "core:recorder": f"gr-pilotloop {__version__}",
                "core:extensions": [{"name": "pilotloop", "version": "1.0.0", "optional": True}],
                "pilotloop:format_version": SIGMF_VERSION,
                _USER: self._user,
                "pilotloop:settings": {
                    name: settings[name] for name in FRAME_SETTINGS if settings[name] is not None
                },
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
    if not isinstance(stored, dict):
        raise ValueError("its pilotloop:settings is not an object")
    return {name: stored[name] for name in FRAME_SETTINGS if name in stored}


def recorded_user(meta: dict[str, Any]) -> int:
    return checks.integer(_USER, meta["global"].get(_USER, 0), 0, checks.MAX_USERS - 1)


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
