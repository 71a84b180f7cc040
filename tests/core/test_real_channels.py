"""The targets on channels that no one here modelled."""

import functools
import itertools

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import beam_gap, command_json, shared_file

NAMES = [f"{kind}_32ant_{speed}kmh" for kind in ("uma", "tgnb") for speed in (3, 30)]
IGNORANT = pl.ChannelModel(np.eye(32), 0.999)


def trace(name):
    return np.load(shared_file(f"traces/{name}.npy")).astype(complex)


@functools.cache
def fitted(name):
    return pl.ChannelModel.fit(trace(name)[:1000])


def papers_recipe(name):
    rows = trace(name)[:1000]
    lag_one = np.vdot(rows[:-1], rows[1:]).real / np.vdot(rows[:-1], rows[:-1]).real
    return pl.ChannelModel(rows.T @ rows.conj() / 1000, min(lag_one, 1))


def mean_gap(model_of, start=1000, **settings):
    loops = {name: pl.Loop(model_of(name), **settings) for name in NAMES}
    return np.mean(
        [beam_gap(loop, trace(name)[:1500], 1100, start) for name, loop in loops.items()]
    )


@pytest.mark.parametrize(("delay", "most"), [(0, 0.8), (4, 1.8)])
def test_a_fitted_model(delay, most):
    assert mean_gap(fitted, design="mse", delay=delay) < most


def test_a_learned_model():
    assert mean_gap(lambda name: IGNORANT, start=0, design="mse", learn=True) < 0.9


@pytest.mark.slow
@pytest.mark.parametrize("design", ["snr", "lookahead"])
def test_the_snr_designs_beat_the_papers_recipe(design):
    bar = mean_gap(papers_recipe, design="sdr") - 2.5
    assert mean_gap(fitted, design=design) < bar
    assert mean_gap(lambda name: IGNORANT, start=0, design=design, learn=True) < bar


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_fitted_model_predicts_its_snr(name):
    path = shared_file(f"traces/{name}.npy")
    rows = ["--fit-rows", "0:1000", "--warmup", 1100, "--blocks", 1500]
    result = command_json(
        "compare", "--trace", path, *rows, "--runs", 1, "--designs", "snr,lookahead"
    )
    for figures in result["summary"].values():
        assert abs(figures["predicted_snr_db"] - figures["measured_snr_db"]) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("design", ["mse", "snr"])
def test_learning_follows_a_sudden_change(design):
    gaps = [
        beam_gap(
            pl.Loop(IGNORANT, design=design, learn=True),
            np.vstack([trace(before)[:1000], trace(after)[:900]]),
            first=1500,
        )
        for before, after in itertools.permutations(NAMES, 2)
    ]
    assert np.mean(gaps) < 1.5
    assert max(gaps) < 2.5


def test_phase_tracking_on_the_measured_trace():
    measured, model = trace("measured_intel5300_3ant"), pl.ChannelModel(np.eye(3), 0.999)
    assert beam_gap(pl.Loop(model, pilots=1, track_phase=True), measured) < 0.7
    assert beam_gap(pl.Loop(model, pilots=1), measured) > 2


@pytest.mark.parametrize(("design", "delay", "most"), [("mse", 0, 0.3), ("snr", 4, 1)])
def test_a_tracked_common_phase_on_a_fast_channel(rng, design, delay, most):
    """With delay, a filter that took its phase for exact would lose 3 dB here."""
    name = "uma_32ant_30kmh"
    jumping = trace(name) * np.exp(2j * np.pi * rng.random((3000, 1)))
    steady, tracked = (
        beam_gap(
            pl.Loop(fitted(name), design=design, delay=delay, track_phase=on), rows, 1100, 1000
        )
        for on, rows in ((False, trace(name)), (True, jumping))
    )
    assert tracked < steady + most
