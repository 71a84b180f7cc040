"""Panels, channels made of paths, and large emulated channels."""

import itertools

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop import _native
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._sim.channels import Channel
from gnuradio.pilotloop._support.randomness import complex_normal
from helpers import command_json
from numpy.testing import assert_allclose

PATHS = {"array": "4x8x2", "paths": 6, "spread_deg": 40}


def rows(blocks, **settings):
    channel = Channel(resolved(pl.link_config(**settings)).channel, 1)
    return np.array([channel.at(block) for block in range(blocks)])


def steps_in_phase(h):
    """From one polarisation's row to the next, and from one column to the next, over pi."""
    grid = h.reshape(2, 4, 8)
    pairs = (grid[:, 1:] / grid[:, :-1], grid[:, :, 1:] / grid[:, :, :-1])
    for ratios in pairs:
        assert_allclose(ratios, ratios.flat[0], atol=1e-9)
    return [np.angle(ratios.flat[0]) / np.pi for ratios in pairs]


def test_the_array_gives_the_antenna_count():
    assert pl.link_config(array="8x16x2").antennas == 256
    assert pl.link_config(array="2x3", sounding=True).settings.pilots == 6
    with pytest.raises(ValueError, match="antennas says 8, the array says 6"):
        pl.link_config(array="2x3", antennas=8)


@pytest.mark.parametrize("array", ["8", "0x4", "2x2x3", "64x64", "2 by 2", 16])
def test_a_bad_array_is_refused(array):
    with pytest.raises(ValueError, match=r"array (must be|is 4096)"):
        pl.link_config(array=array)


def test_the_named_covariances_follow_the_panel():
    exponential = pl.link_config(array="2x3x2", antenna_correlation=0.5).model.covariance
    assert_allclose(exponential[0], [1, 0.5, 0.25, 0.5, 0.25, 0.125] + 6 * [0])
    ring = pl.link_config(array="3x4", covariance="one-ring", angle_deg=20).model.covariance
    assert_allclose(ring[4:8, 4:8], pl.one_ring_covariance(4, 20, 10))
    assert_allclose(ring[::4, ::4], pl.one_ring_covariance(3, 0, 5))


def test_one_path_is_a_plane_wave_from_its_angle():
    (h,) = rows(1, array="4x8x2", paths=1, angle_deg=30, spread_deg=0)
    assert_allclose(steps_in_phase(h), [0, 0.5], atol=1e-9)
    assert np.mean(abs(h) ** 2) == pytest.approx(1)


def test_a_path_drifts_steadily_and_within_the_rate():
    trace = rows(1001, array="4x8x2", paths=1, spread_deg=0, drift_deg_per_s=20, speed_kmh=0)
    up, across = np.transpose([steps_in_phase(h) for h in trace[::500]])
    angles = np.degrees([np.arcsin(up), np.arcsin(across / np.sqrt(1 - up**2))])
    assert_allclose(angles, np.outer(angles[:, 2], [0, 0.5, 1]), atol=0.01)
    assert 1 < abs(angles).max() <= 20


def test_the_tracker_starts_from_the_paths_covariance():
    trace = rows(20_000, speed_kmh=100, **PATHS)
    model = pl.link_config(**PATHS).model
    assert_allclose(trace.T @ trace.conj() / len(trace), model.covariance, atol=0.03)
    assert_allclose(pl.link_config(learn=True, **PATHS).model.covariance, np.eye(64))
    assert not np.allclose(pl.link_config(seed=2, **PATHS).model.covariance, model.covariance)


def test_the_paths_follow_a_change_of_speed():
    config = pl.link_config(paths=1)
    channel = Channel(resolved(config).channel, 1)
    slow = np.angle(channel.at(0) / channel.at(1))
    channel.set_speed(resolved(config.adjusted(speed_kmh=30)).channel)
    assert_allclose(np.angle(channel.at(2) / channel.at(3)), 10 * slow)
    assert 0 < abs(slow[0]) <= 2 * np.pi * 3 / 3.6 * 2e9 / 299_792_458 * 1e-3


@pytest.mark.parametrize("speed", [0, 0.001, 3, 10])
def test_the_paths_model_fits_their_channel(speed):
    result = command_json(
        *("compare", "--array", "4x8x2", "--paths", 12, "--speed-kmh", speed, "--delay", 2),
        *("--designs", "lookahead", "--runs", 4, "--blocks", 300, "--warmup", 100, "--jobs", 1),
    )
    assert not result["model_misfits"]["lookahead"]
    assert result["summary"]["lookahead"]["beam_gap_db"] < 0.5


def test_the_paths_fading_beats_the_first_order_one():
    settings = {"speed_kmh": 30, **PATHS}
    config, trace = pl.link_config(**settings), rows(400, **settings)
    first_order = pl.ChannelModel(config.model.covariance, pl.jakes_correlation(30, 2e9, 1e-3))
    powers = []
    for model in (config.model, first_order):
        loop, rng, power = pl.Loop(model, design="lookahead", delay=2), np.random.default_rng(1), 0
        for block, h in enumerate(trace):
            loop.observe(block, loop.pilots(block) @ h + complex_normal(rng, 3))
            power += abs(loop.beam(block) @ h) ** 2
        powers.append(power / np.vdot(trace, trace).real)
    assert powers[0] > 1.2 * powers[1]


def test_settings_that_paths_leave_no_effect_are_named():
    unused = resolved(pl.link_config(paths=3, model=pl.ChannelModel(np.eye(4), 0.9))).unused
    assert {"channel", "covariance", "antenna_correlation"} <= unused.keys()
    assert not {"angle_deg", "spread_deg", "speed_kmh", "drift_deg_per_s"} & unused.keys()
    assert "drift_deg_per_s" in resolved(pl.link_config()).unused
    assert "paths" in resolved(pl.link_config(paths=3, trace=np.ones((9, 4)))).unused


@pytest.mark.parametrize("fading", ["gauss-markov", "jakes"])
@pytest.mark.parametrize(
    "variances",
    [np.r_[50, 20, 5, np.full(257, 0.5)], np.ones(260), np.geomspace(9, 0.1, 260)],
    ids=["floor", "white", "dense"],
)
def test_a_large_channel_has_its_models_statistics(rng, variances, fading):
    vectors = np.linalg.qr(complex_normal(rng, 260, 260))[0]
    model = pl.ChannelModel(vectors * variances @ vectors.conj().T, 0.9)
    trace = rows(3000, model=model, channel=fading, time_correlation=0.5) @ vectors.conj()
    assert_allclose(np.mean(abs(trace) ** 2, axis=0), variances / variances.mean(), rtol=0.25)
    lag_one = np.vdot(trace[:-1], trace[1:]) / np.vdot(trace, trace)
    assert lag_one == pytest.approx(0.5, abs=0.02)


def alternating(trace):
    return trace.reshape(len(trace), 2, -1).transpose(0, 2, 1).reshape(len(trace), -1)


@pytest.mark.parametrize(
    ("array", "reorder", "words"),
    [
        ("1x32", np.asarray, "a uniform line."),
        ("4x8", np.asarray, "a panel of 4 lines of 8."),
        ("3x6x2", np.asarray, "a panel of 3 lines of 6 in two polarisations, one after the other."),
        ("4x8x2", alternating, "a panel of 4 lines of 8 in two polarisations, alternating."),
    ],
)
def test_fit_names_the_layout(array, reorder, words):
    trace = reorder(rows(600, array=array, paths=40, spread_deg=50, angle_deg=20, speed_kmh=30))
    assert f"behave like {words}" in pl.ChannelModel.fit(trace).description


def test_fit_finds_no_layout_in_uncalibrated_antennas():
    trace = rows(600, antenna_phases=True, speed_kmh=30, **PATHS)
    description = pl.ChannelModel.fit(trace).description
    assert "behave like" not in description
    assert "Each antenna adds a phase" in description


def test_the_panels_form_is_its_definition_and_semidefinite():
    trace = rows(400, array="3x4x2", paths=30, spread_deg=60, speed_kmh=60)
    sample = trace.T @ trace.conj() / len(trace)
    seats = list(itertools.product(range(2), range(3), range(4)))
    kinds = np.array([[(p, q, r - s, c - d) for q, s, d in seats] for p, r, c in seats])
    expected = [[sample[(kinds == kind).all(axis=2)].sum() / 12 for kind in row] for row in kinds]
    form = _native.shrink(sample, 1, 0)
    assert_allclose(form, expected, atol=1e-12)
    assert np.linalg.eigvalsh(form)[0] > -1e-12


def test_a_drifting_path_is_one_plane_wave_along_a_long_line():
    h = rows(300, antennas=100, paths=1, angle_deg=30, drift_deg_per_s=50)[-1]
    assert_allclose(h[1:] / h[:-1], h[1] / h[0])
