"""The metadata of our recordings while they grow, and the file that defines our extension."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._config.settings import FRAME_SETTINGS
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._recordings import sigmf_metadata
from gnuradio.pilotloop._recordings.recordings import SigmfRecording
from helpers import ROOT

EXTENSION = ROOT / "docs/pilotloop.sigmf-ext.md"


@pytest.fixture
def meta_path(tmp_path):
    return tmp_path / "r.sigmf-meta"


@pytest.fixture
def recording(meta_path):
    settings = resolved(pl.link_config(waveform=True, subcarriers=48, antennas=4)).record()
    started = SigmfRecording(str(meta_path), settings, 0)
    started.start()
    return started


def overflow(recording, **stamp):
    recording.write(np.ones((4, 1)))
    recording.start_capture(lost=6, time=(1_700_000_000, 0.25), **stamp)


def starts_in(path):
    return [each["core:sample_start"] for each in json.loads(path.read_text())["captures"]]


def test_a_kill_at_any_moment_would_leave_every_capture(recording, meta_path):
    for count in range(2, 150):
        overflow(recording)
        assert starts_in(meta_path) == list(range(0, 4 * count, 4))
    recording.write(np.ones((4, 1)))
    sigmf.fromfile(str(meta_path)).validate()
    killed = json.loads(meta_path.read_text())
    recording.finish()
    assert json.loads(meta_path.read_text()) == killed
    assert " " * 20 not in meta_path.read_text()


def test_the_work_of_an_overflow_does_not_grow_with_the_recording(recording, monkeypatch):
    """In place of the time, it counts the captures encoded and the files replaced."""
    encoded, replaced, places = [], [], []
    line, replace, pwrite = sigmf_metadata._line, os.replace, os.pwrite
    monkeypatch.setattr(sigmf_metadata, "_line", lambda each: encoded.append(each) or line(each))
    monkeypatch.setattr(os, "replace", lambda *paths: replaced.append(paths) or replace(*paths))
    monkeypatch.setattr(os, "pwrite", lambda *call: places.append(call[1:]) or pwrite(*call))
    for _ in range(3000):
        overflow(recording)
    assert len(encoded) == len(places) + len(replaced) == 3000
    assert len(replaced) < 10
    assert all(place % 4096 + len(entry) <= 4096 for entry, place in places)


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_text("{")])
def test_metadata_that_has_gone_is_written_again(recording, meta_path, harm):
    overflow(recording)
    harm(meta_path)
    overflow(recording)
    assert starts_in(meta_path) == [0, 4, 8]


def test_a_restart_goes_on_after_the_captures_so_far(recording, meta_path):
    overflow(recording)
    recording.write(np.ones((4, 1)))
    recording.finish()
    recording.start()
    recording.start_capture(frequency=1e9)  # the radio's tag on the same sample
    overflow(recording)
    assert starts_in(meta_path) == [0, 4, 8, 12]
    assert json.loads(meta_path.read_text())["captures"][2]["core:frequency"] == 1e9


def test_the_extensions_file_defines_just_the_fields_that_we_write(recording, meta_path):
    overflow(recording, rate=1e6)
    meta, text = json.loads(meta_path.read_text()), EXTENSION.read_text(encoding="utf-8")
    (declared,) = meta["global"]["core:extensions"]
    assert EXTENSION.name == f"{declared['name']}.sigmf-ext.md"
    assert text.splitlines()[0].endswith(f"v{declared['version']}")
    sections = dict(re.findall(r"^#+ [\d.]+ (.*)\n((?:(?!#).*\n)*)", text, re.MULTILINE))
    for title, written in (
        ("Global", meta["global"]),
        ("The settings", [*meta["global"]["pilotloop:settings"], *FRAME_SETTINGS]),
        ("Captures", meta["captures"][0] | meta["captures"][1]),
    ):
        defined = set(re.findall(r"^\| `(.*?)`", sections[title], re.MULTILINE))
        assert defined == {name for name in written if not name.startswith("core:")}
    sigmf.SigMFFile(json.loads(sections["Example"].split("```")[1].removeprefix("json"))).validate()
