"""The defaults that depend on other settings, and what a configuration promises."""

import json

import cloudpickle
import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._link.link import resolved
from helpers import DATA, EXAMPLE_TRACE, command_json


@pytest.mark.parametrize(
    ("given", "design", "beam"),
    [
        ({}, "snr", "snr"),
        ({"realtime": True}, "snr", "snr"),
        ({"track_phase": True}, "mse", "gain"),
        ({"gain": "reference"}, "mse", "gain"),
        ({"reference_symbols": 2}, "mse", "gain"),
        ({"reference_symbols": 2, "gain": "told"}, "snr", "snr"),
        ({"waveform": True}, "mse", "gain"),
        ({"learn": True}, "lookahead", "snr"),
        ({"trace": EXAMPLE_TRACE}, "lookahead", "snr"),
        ({"trace": np.ones((9, 4))}, "lookahead", "snr"),
        ({"waveform": True, "learn": True, "design": "snr", "beam": "snr"}, "snr", "snr"),
        ({"beam": "gain", "design": "mse"}, "mse", "gain"),
        ({"sounding": True, "waveform": True}, "orthogonal", "gain"),
        ({"users": 2, "learn": True}, "rate", "snr"),
        ({"receive_antennas": 2}, "snr", "snr"),
    ],
)
def test_the_design_and_the_beam_follow_the_link(given, design, beam):
    config = pl.link_config(**given)
    for holder in (config.settings, resolved(config).loop):
        assert (holder.design, holder.beam) == (design, beam)


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"users": 5, "antennas": 4}, "5 users need as many antennas, not 4"),
        ({"users": 17, "antennas": 32}, "users is 17, past the limit of 16"),
        ({"receive_antennas": 9}, "receive_antennas is 9, past the limit of 8"),
        ({"users": 2, "waveform": True}, "users 2 does not work with the single-carrier"),
        ({"receive_antennas": 2, "waveform": True}, "receive_antennas 2 .* single-carrier"),
        ({"users": 2, "sounding": True}, "users 2 does not work with sounding"),
        ({"receive_antennas": 3, "sounding": True}, "receive_antennas 3 .* sounding"),
    ],
)
def test_users_and_receive_antennas_that_cannot_be_served_are_refused(given, reason):
    with pytest.raises(ValueError, match=reason):
        pl.link_config(**given)


def test_sounding_is_judged_by_its_own_frame():
    """Without sounding, neither of these links would have room for data."""
    assert pl.link_config(sounding=True, pilots=20).settings.pilots == 16
    slow = pl.link_config(sounding=True, waveform=True, sample_rate=250e3)
    assert slow.settings.data_symbols > 0


def test_an_unknown_beam_is_refused():
    with pytest.raises(
        ValueError, match="beam must be one of snr, gain, off, sweep, not 'matched'"
    ):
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
    now = resolved(pl.link_config(**recorded)).record()
    assert now.items() >= (recorded | {"beam": "snr"}).items()


def test_the_released_derived_values():
    settings = pl.link_config(waveform=True, realtime=True, data_snr_db=20).settings
    assert (settings.data_symbols, settings.frame_items, settings.batch) == (109, 500, 6)
    assert settings.block_duration == 1e-3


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


@pytest.mark.parametrize(
    ("given", "filled"),
    [
        ({}, (500e3, 250e3, 2, 250)),
        ({"symbol_rate": 1e5, "samples_per_symbol": 3}, (3e5, 1e5, 3, 250)),
        ({"sample_rate": 2e6}, (2e6, 1e6, 2, 1000)),
        ({"sample_rate": 1.92e6, "samples_per_symbol": 4}, (1.92e6, 480e3, 4, 480)),
        ({"sample_rate": 1e6, "samples_per_symbol": 3}, (1e6, 1e6 / 3, 3, 333)),
        ({"sample_rate": 1e6, "symbol_rate": 2e5}, (1e6, 2e5, 5, 200)),
        ({"sample_rate": 1e6, "block_length": 300}, (1e6, 5e5, 2, 300)),
        ({"sample_rate": 2e6, "sounding": True}, (2e6, 1e6, 2, 1000)),
    ],
)
def test_the_rates_follow_each_other_and_a_record_repeats_them(given, filled):
    link = resolved(pl.link_config(waveform=True, **given))
    again = resolved(pl.link_config(**json.loads(json.dumps(link.record()))))
    for holder in (link.settings, link.frame):
        rates = holder.sample_rate, holder.symbol_rate, holder.samples_per_symbol
        assert (*rates, holder.block_length) == filled
    assert again.frame == link.frame


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"waveform": False}, "sample_rate needs waveform"),
        ({"symbol_rate": 4e5}, "over symbol_rate 400000 is 2.5, not a whole number from 2 to 16"),
        ({"symbol_rate": 1e6}, "is 1, not a whole number"),
        ({"symbol_rate": 1e4}, "is 100, not a whole number"),
        ({"symbol_rate": 25e4, "samples_per_symbol": 2}, "is 4, not samples_per_symbol 2"),
        ({"sample_rate": 2e5}, "1 ms at sample_rate 200000: set a longer block_length"),
        ({"sample_rate": 0}, "sample_rate must be"),
    ],
)
def test_rates_that_disagree_are_refused(given, complaint):
    with pytest.raises(ValueError, match=complaint):
        pl.link_config(**{"waveform": True, "sample_rate": 1e6} | given)
