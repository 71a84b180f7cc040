"""SigMF recordings of a running link. Each is valid at every moment, so a kill spoils none."""

import os
import re
from datetime import datetime, timezone
from typing import Any

from .._config.settings import FRAME_SETTINGS
from .._support import checks
from .._support.checks import Array
from .._support.own_files import GrowingFile, OwnFiles
from .._version import __version__
from .playback import CAPTURE_RATE
from .sigmf_metadata import MetadataFile

SIGMF_VERSION = 1  # of the pilotloop: fields
_EXTENSION = {"name": "pilotloop", "version": "1.0.0", "optional": True}  # see its file in docs/
_USER = "pilotloop:user"
_CALENDAR_TIMES = range(10**9, 10**10)  # seconds: a radio's clock that was set to UNIX time


def sigmf_stem(path: str) -> str:
    return re.sub(r"\.sigmf(-meta|-data)?$", "", os.fspath(path))


def _datetime(seconds: int, fraction: float) -> str:
    seconds, nanoseconds = divmod(seconds * 10**9 + round(fraction * 1e9), 10**9)
    return f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09}Z"


class SigmfRecording:
    """Received samples, with the settings that it takes to decode them."""

    def __init__(self, path: str, settings: dict[str, Any], user: int) -> None:
        self._files = OwnFiles(
            f"{sigmf_stem(path)}.sigmf-data", lambda name: [name, f"{sigmf_stem(name)}.sigmf-meta"]
        )
        self._settings, self._user = settings, user
        self._data: GrowingFile | None = None

    def start(self) -> None:
        """After a restart the recording goes on, unless its user has taken it away."""
        if not (self._data and self._data.is_in_place()):
            data_path, *meta_paths = self._files.create()
            self._metadata = list(map(MetadataFile, meta_paths))  # a device has none
            self._data = GrowingFile(data_path)
            self._captures: dict[int, dict[str, Any]] = {}
            self._samples, self._lost, self._last_start = 0, 0, -1
            self._frequency = self._settings["carrier_hz"]
            self._rate = self._first_rate = self._settings["sample_rate"]
        self.start_capture()

    def finish(self) -> None:
        """Raises OSError if the samples have gone. Metadata that has gone is written again."""
        if self._data:
            self._data.require_in_place()
            for file in self._metadata:
                file.finish()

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
        start = self._samples + ahead
        self._lost += lost
        self._rate = rate or self._rate
        self._frequency = self._frequency if frequency is None else frequency
        if start == 0:
            self._first_rate = self._rate
        capture: dict[str, Any] = {"core:sample_start": start}
        capture |= {"core:global_index": start + self._lost, "core:frequency": self._frequency}
        if self._rate != self._first_rate:  # SigMF itself has one rate a recording
            capture[CAPTURE_RATE] = self._rate
        if time is not None:
            capture["pilotloop:radio_time"] = list(time)
            if time[0] in _CALENDAR_TIMES:
                capture["core:datetime"] = _datetime(*time)
        is_last = start > self._last_start >= 0
        self._captures[start], self._last_start = capture, max(start, self._last_start)
        if not is_last:
            return self._write_meta()
        for file in self._metadata:
            file.append(capture)

    def correct_rate(self, rate: float) -> None:
        """For a recording that has had one rate so far, and that was wrong."""
        self._rate = self._first_rate = rate
        self._lost = 0  # they were counted at the wrong rate
        for start, capture in self._captures.items():
            capture["core:global_index"] = start
            capture.pop(CAPTURE_RATE, None)
        self._write_meta()

    def write(self, samples: Array) -> None:
        """`samples` has a column for each receive antenna."""
        assert self._data
        self._data.append(samples.astype("<c8").tobytes())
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
                "core:extensions": [_EXTENSION],
                "pilotloop:format_version": SIGMF_VERSION,
                _USER: self._user,
                "pilotloop:settings": {
                    name: settings[name] for name in FRAME_SETTINGS if settings[name] is not None
                },
            }
        )
        captures = [self._captures[start] for start in sorted(self._captures)]
        for file in self._metadata:
            file.replace(recording.get_global_info(), captures)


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
