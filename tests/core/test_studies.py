"""compare() and its Study: axes, results for each run, intervals, and several users."""

import asyncio
import multiprocessing
import time
from concurrent import futures

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import db, normal, shared_file, simulate
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

SMALL = {"antennas": 4, "blocks": 6, "runs": 3}


def test_each_point_of_a_grid_is_the_study_of_its_own_settings():
    sweep = {"covariance": ["identity", "one-ring"], "snr": np.arange(0, 30, 10)}
    grid = pl.compare(["snr", "mse"], sweep=sweep, **SMALL)
    alone = pl.compare("mse", covariance="identity", pilot_snr_db=20, data_snr_db=20, **SMALL)
    assert grid.sweep == {"covariance": ["identity", "one-ring"], "snr": [0, 10, 20]}
    assert grid.per_run["ber"].shape == (2, 2, 3, 3)
    for part in ("summary", "intervals", "per_run", "curves", "curve_intervals", "samples"):
        for name, values in getattr(alone, part).items():
            assert_array_equal(getattr(grid, part)[name][1, 0, 2], values[0])


def test_a_sweep_pads_the_axes_that_it_changes():
    study = pl.compare(sweep={"users": [1, 2], "blocks": [2, 3]}, antennas=4, runs=2)
    assert "rate" in study.designs
    assert np.isnan(study.users["rate"][0, :, 0]).tolist() == [[False, True], [False, False]]
    assert np.isnan(study.curves["sum_rate"][0, 0, :, 2]).tolist() == [True, False]


def test_designs_may_be_functions_and_have_names_of_ones_own():
    def first_antennas(state):
        return np.eye(state.pilots, len(state.mean))

    assert pl.compare(["snr", first_antennas], **SMALL).designs == ["snr", "first_antennas"]
    study = pl.compare({"a": "mse", "b": first_antennas}, **SMALL)
    assert study.designs == ["a", "b"]
    assert study.summary["nmse_db"][0] < study.summary["nmse_db"][1]


def test_paired_intervals_are_those_of_a_t_test_on_the_runs():
    study = pl.compare(["snr", "mse"], sweep={"pilots": [1, 2]}, users=2, **SMALL | {"runs": 12})
    rates = study.per_run["sum_rate"]
    differences, widths = (part["sum_rate"] for part in study.differences("mse"))
    low, high = stats.t.interval(0.95, 11, scale=stats.sem(rates[0] - rates[1], axis=-1))
    assert_allclose(differences[0], np.mean(rates[0] - rates[1], axis=-1))
    assert_allclose(widths[0], (high - low) / 2)
    assert not differences[1].any()
    assert np.all(widths[0] < 0.6 * study.intervals["sum_rate"][0])


def test_outage_and_samples_follow_the_law_of_the_channel():
    """A beam that knows a white channel has the SNR of a sum of unit exponentials."""
    white = {"covariance": "identity", "time_correlation": 0, "pilot_snr_db": 60, "antennas": 2}
    study = pl.compare("orthogonal", runs=40, blocks=50, outage_db=10, pilots=2, **white)
    law, samples = stats.gamma(2, scale=10), study.samples["beam_snr_db"][0]
    assert stats.kstest(10 ** (samples.ravel() / 10), law.cdf).pvalue > 0.01
    assert study.summary["outage"][0] == pytest.approx(law.cdf(10), abs=0.03)
    assert_allclose(study.per_run["outage"][0], np.mean(samples < 10, axis=(1, 2)))
    a_block = stats.t.ppf(0.975, 39) * 10 / np.log(10) / np.sqrt(2 * 40)
    assert study.curve_intervals["beam_snr_db"].mean() == pytest.approx(a_block, rel=0.1)


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_a_traces_interval_covers_the_mean_of_its_channel(rng, correlation):
    model, hits, widths, means = pl.ChannelModel(np.eye(2), correlation), [], [], []
    for _ in range(50):
        trace = simulate(rng, np.eye(2), [correlation], 160)
        study = pl.compare("eigen", trace=trace, model=model, runs=1, pilots=1)
        # The trace is scaled to unit gain, which hides its own mean.
        means.append(study.summary["perfect_snr_db"][0] + db(np.mean(np.abs(trace) ** 2)))
        widths.append(study.intervals["perfect_snr_db"][0])
        hits.append(abs(means[-1] - db(20)) < widths[-1])
    assert np.mean(hits) >= 0.88
    assert np.median(widths) < 4 * np.std(means)


def test_a_trace_too_short_to_show_its_spread_has_no_interval(rng):
    model = pl.ChannelModel(np.eye(2), 0)
    for blocks in (1, 7):
        study = pl.compare("mse", trace=normal(rng, blocks, 2), model=model, runs=3)
        assert np.isfinite(study.summary["beam_snr_db"]) & np.isnan(study.intervals["beam_snr_db"])


@pytest.mark.parametrize(
    ("settings", "share"),
    [
        ({}, 0.9),
        ({"subcarriers": 8, "receive_antennas": 2}, 0.9),
        ({"learn": True, "delay": 2, "feedback_loss": 0.2}, 0.8),
        ({"common_phase": True, "track_phase": True, "gain": "reference"}, 0.85),
        ({"feedback_bits": 48, "receive_antennas": 2}, 0.85),
    ],
)
def test_every_user_is_served(settings, share):
    study = pl.compare("rate", users=3, antennas=8, blocks=80, warmup=40, runs=2, **settings)
    users = {name: values[0] for name, values in study.users.items()}
    assert np.all(users["rate"] > share * users["perfect_rate"])
    assert_allclose(users["measured_snr_db"], users["beam_snr_db"], atol=2)
    assert study.summary["sum_rate"] == pytest.approx(users["rate"].sum())
    assert study.summary["achieved_rate"] == pytest.approx(users["achieved_rate"].sum())
    assert not study.model_misfits.any()


def test_each_users_figures_are_its_own():
    gains = pl.compare("mse", users=2, user_gains_db=[0, -20], runs=20, blocks=2).users
    assert -np.diff(gains["perfect_snr_db"][0]) == pytest.approx(20, abs=2)


@pytest.mark.parametrize(
    ("name", "least", "perfect"),
    [("uma_4x32_3kmh", [25.2, 38.3], [25.9, 39.2]), ("umi_4x32_15kmh", [20.8, 33.2], [23.3, 36.5])],
)
def test_sum_rates_on_3gpp_channels(name, least, perfect):
    trace = np.load(shared_file(f"traces/users_{name}.npy"))
    models = [pl.ChannelModel.fit(own) for own in trace[:1000].swapaxes(0, 1)]
    rows = {"trace": trace, "model": models, "warmup": 1100}
    summary = pl.compare("rate", sweep={"snr": [10, 20]}, runs=1, blocks=1300, **rows).summary
    assert np.all(summary["sum_rate"][0] >= least)
    assert_allclose(summary["perfect_sum_rate"][0], perfect, atol=0.06)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"designs": "type1", "users": 2}, "type1 does not work with users 2"),
        ({"designs": "type2", "sweep": {"receive_antennas": [1, 2]}}, "receive_antennas 2"),
        ({"designs": []}, "at least one design"),
        ({"designs": ["snr", "snr"]}, "snr twice"),
        ({"designs": 3}, "design must be one of"),
        ({"sweep": ["pilots"]}, "sweep must be like"),
        ({"sweep": {"pilots": 3}}, "needs a list for pilots"),
        ({"sweep": {"covariance": "identity"}}, "needs a list for covariance"),
        ({"sweep": {"pilots": []}}, "no values"),
        ({"sweep": {"design": ["snr"]}}, "list the designs"),
        ({"sweep": {"seed": range(10**12)}}, "limit of 10000 points"),
        ({"sweep": {"snr": [None]}}, "must be a finite number"),
        ({"runs": 0}, "^runs must be at least 1"),
        ({"outage_db": np.nan}, "outage_db"),
        ({"pilot": 2}, "did you mean pilots"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        pl.compare(**arguments)


def test_jobs_spare_the_callers_own_processes():
    own = multiprocessing.get_context("fork").Process(target=time.sleep, args=(60,))
    own.start()
    try:
        pl.compare("eigen", jobs=2, **SMALL)
        own.join(0.1)
        assert own.is_alive()
    finally:
        own.kill()


@pytest.mark.parametrize("module", [asyncio, futures])
def test_dasks_time_out_is_explained_where_it_is_not_the_built_in_one(monkeypatch, module):
    class AsInPython310(Exception):
        pass

    def client(*arguments, **options):
        raise AsInPython310

    monkeypatch.setattr("distributed.Client", client)
    monkeypatch.setattr(module, "TimeoutError", AsInPython310)
    with pytest.raises(ValueError, match=r"no Dask scheduler .*timed out"):
        pl.compare(scheduler="tcp://127.0.0.1:1", **SMALL)
