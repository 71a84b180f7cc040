"""The defaults that depend on other settings, and what a configuration promises."""

import json

import cloudpickle
import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._config.link import resolved
from helpers import DATA, EXAMPLE_TRACE, command_json


@pytest.mark.parametrize(
    ("given", "design", "beam"),
    [
        ({}, "snr", "snr"),
        ({"realtime": True, "track_phase": True}, "snr", "snr"),
        ({"gain": "reference"}, "snr", "gain"),
        ({"reference_symbols": 2}, "snr", "gain"),
        ({"reference_symbols": 2, "gain": "told"}, "snr", "snr"),
        ({"waveform": True}, "lookahead", "gain"),
        ({"learn": True}, "lookahead", "snr"),
        ({"trace": EXAMPLE_TRACE}, "lookahead", "snr"),
        ({"trace": np.ones((9, 4))}, "lookahead", "snr"),
        ({"waveform": True, "learn": True, "design": "snr", "beam": "snr"}, "snr", "snr"),
        ({"beam": "gain", "design": "mse"}, "mse", "gain"),
        ({"sounding": True, "waveform": True}, "orthogonal", "gain"),
    ],
)
def test_the_design_and_the_beam_follow_the_link(given, design, beam):
    config = pl.link_config(**given)
    for holder in (config.settings, resolved(config).loop):
        assert (holder.design, holder.beam) == (design, beam)


def test_an_unknown_beam_is_refused():
    with pytest.raises(ValueError, match="beam must be one of snr, gain, not 'matched'"):
        pl.link_config(beam="matched")


def test_the_beam_may_change_while_running_but_not_the_gain():
    transmitter = pl.transmitter(pl.link_config())
    transmitter.set_config(pl.link_config(beam="gain", design="mse"))
    with pytest.raises(ValueError, match=r"^gain, reference_symbols cannot change"):
        transmitter.set_config(pl.link_config(gain="reference"))


def test_compare_runs_every_design_and_records_the_defaults():
    result = command_json("compare", "--learn", "--gain", "reference", "--runs", 1, "--blocks", 3)
    assert len(result["designs"]) == 8
    assert result["settings"]["beam"] == "gain"


def test_the_first_releases_recorded_settings_still_hold():
    recorded = json.loads((DATA / "run_v1.json").read_text())["settings"]
    now = pl.link_config(**recorded).settings.as_record()
    assert now.items() >= (recorded | {"beam": "snr"}).items()


def test_the_released_derived_values():
    settings = pl.link_config(waveform=True, realtime=True, data_snr_db=20).settings
    assert (settings.data_symbols, settings.frame_items, settings.batch) == (109, 500, 6)
    assert (settings.block_duration, settings.data_snr) == (1e-3, 100)
    assert settings.fading_correlation == pl.jakes_correlation(3, 2e9, 1e-3)


def test_a_configuration_reaches_a_worker_with_its_fit():
    config = pl.link_config(trace=EXAMPLE_TRACE, fit_rows="0:100", design=lambda state: 7)
    fitted = config.model.covariance
    copy = cloudpickle.loads(cloudpickle.dumps(config))
    assert np.array_equal(copy.model.covariance, fitted)
    assert np.array_equal(resolved(copy).channel.trace, np.load(EXAMPLE_TRACE))
    assert resolved(copy).loop.design(None) == 7


@pytest.mark.parametrize(
    ("given", "rank"),
    [
        ({}, "full"),
        ({"realtime": True}, "auto"),
        ({"realtime": True, "rank": "full"}, "full"),
        ({"realtime": True, "sounding": True, "rank": 4}, "full"),
        ({"rank": 8.0}, 8),
        ({"rank": "8"}, 8),
    ],
)
def test_the_rank_follows_the_link(given, rank):
    link = resolved(pl.link_config(**given))
    assert link.loop.rank == link.record()["rank"] == rank


@pytest.mark.parametrize("rank", [0, 2.5, 1025, True, "half", "nan", [8]])
def test_a_bad_rank_is_refused(rank):
    with pytest.raises(ValueError, match=r"^rank (must be|is)"):
        pl.link_config(rank=rank)


def test_the_rank_may_be_swept():
    result = command_json(
        "compare", "--designs", "mse", "--sweep", "rank=4,8", "--runs", 1, "--blocks", 3
    )
    assert result["sweep"] == {"setting": "rank", "values": [4, 8]}
