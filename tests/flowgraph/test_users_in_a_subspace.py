"""Flowgraphs whose users share a subspace."""

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import db
from links import run_link

LINK = {"antennas": 32, "users": 2, "paths": 3, "seed": 2, "blocks": 200}


@pytest.mark.parametrize(
    "settings",
    [
        {"subcarriers": 12},
        {"receive_antennas": 2, "streams": 2},
        {"design": "lookahead", "delay": 4, "feedback_loss": 0.2},
        {"design": "orthogonal"},
    ],
    ids=str,
)
def test_a_subspace_has_the_exact_filters_rate(settings):
    small, exact = (run_link(rank=rank, **LINK | settings) for rank in (8, "full"))
    assert small["sum_rate"] == pytest.approx(exact["sum_rate"], rel=0.01)
    assert small["predicted_snr_db"] == pytest.approx(exact["predicted_snr_db"], abs=0.3)


def test_users_on_ofdm_are_learned_from_nothing():
    summary = run_link(rank=8, subcarriers=48, waveform=True, learn=True, **LINK)
    assert summary["sum_rate"] > 0.8 * summary["perfect_sum_rate"]


def test_swept_beams_leak_through_the_directions_outside():
    """Nothing of this channel can be forecast, so each beam arrives with half of the SNR of 10."""
    white = pl.ChannelModel(np.eye(32), 0)
    summary = run_link(model=white, users=2, rank=3, beam="sweep", delay=1, blocks=200)
    assert summary["predicted_snr_db"] == pytest.approx(db(5 / (1 + 5)), abs=0.2)
