"""Models with subcarriers: their taps, their fit and their file."""

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import DATA, normal, wideband_trace

DELAYS, POWERS = [0.02, 0.11, 0.2], [0.6, 0.3, 0.1]


def across_subcarriers(model):
    powers = np.einsum("tii->t", model.tap_covariances).real / model.antennas
    return model.taps * powers @ model.taps.conj().T


def echo(delay, subcarriers):
    return np.exp(-2j * np.pi * delay * np.arange(subcarriers))


@pytest.mark.parametrize("subcarriers", [2, 12, 48, 192])
def test_the_default_taps_hold_any_echo_within_a_quarter_of_a_symbol(subcarriers):
    model = pl.ChannelModel(np.eye(3), 0.9, subcarriers=subcarriers)
    assert np.allclose(model.tap_covariances.sum(axis=0), np.eye(3))
    for delay in np.linspace(0, 0.25, 23):
        held = np.linalg.norm(model.taps.conj().T @ echo(delay, subcarriers)) / subcarriers
        assert 0.995 < held**2 < 1 + 1e-9


@pytest.mark.parametrize("disturbed", [False, True])
def test_a_fit_finds_the_echoes_and_the_fading(rng, disturbed):
    trace = wideband_trace(rng, 1200, 24, 4, DELAYS, POWERS, correlation=0.95)
    if disturbed:  # as a receiver records it
        timing = np.array([echo(delay, 24) for delay in rng.uniform(-0.03, 0.03, len(trace))])
        trace = trace * (timing * np.exp(2j * np.pi * rng.random((len(trace), 1))))[:, :, None]
        trace += 0.03 * normal(rng, *trace.shape)
    model = pl.ChannelModel.fit(trace)
    assert model.subcarriers == 24 and model.taps.shape[1] <= (8 if disturbed else 3)
    assert abs(model.time_correlation) == pytest.approx(0.95, abs=0.02)
    assert ("phase jumps" in model.description) == disturbed
    if not disturbed:
        wanted = sum(
            power * np.outer(echo(delay, 24), echo(delay, 24).conj())
            for delay, power in zip(DELAYS, POWERS, strict=True)
        )
        assert np.abs(across_subcarriers(model) - wanted).max() < 0.2


@pytest.mark.filterwarnings("error")
def test_a_nulled_subcarrier_is_no_cause_for_alarm(rng):
    trace = wideband_trace(rng, 200, 12, 4, DELAYS, POWERS, correlation=0.99)
    trace[:, 6] = 0
    model = pl.ChannelModel.fit(trace, select="subcarriers=:")
    assert "jumps" not in model.description and np.abs(model.taps[6]).max() < 1e-9


def test_a_trace_of_one_subcarrier_is_a_flat_one(rng):
    trace = wideband_trace(rng, 100, 1, 4, [0], [1], correlation=0.9)
    flat, wide = pl.ChannelModel.fit(trace[:, 0]), pl.ChannelModel.fit(trace)
    assert wide.subcarriers == 1 and np.array_equal(flat.covariance, wide.covariance)


def test_a_file_keeps_the_taps(tmp_path):
    model = pl.ChannelModel(pl.one_ring_covariance(4, 20, 15), 0.9j, subcarriers=16)
    model.save(tmp_path / "model.npz")
    for loaded in map(pl.ChannelModel.load, [tmp_path / "model.npz", DATA / "model_v2.npz"]):
        assert loaded.subcarriers == 16 and loaded.time_correlation == pytest.approx(0.9j)
        assert np.allclose(loaded.covariance, model.covariance)
    assert np.array_equal(pl.ChannelModel.load(tmp_path / "model.npz").taps, model.taps)


@pytest.mark.parametrize(
    ("covariance", "options", "cause"),
    [
        (np.eye(2), {"subcarriers": 0}, "subcarriers"),
        (np.eye(2), {"taps": np.ones((4, 1))}, r"\(taps, antennas, antennas\)"),
        ([np.eye(2)] * 2, {"taps": np.ones((4, 2))}, "orthogonal"),
        ([np.eye(2)] * 2, {"taps": np.ones((4, 1))}, "2 covariances"),
        ([np.eye(2)], {"taps": np.ones((4, 1)), "subcarriers": 5}, "4 rows"),
        ([np.eye(2), -np.eye(2)], {"taps": [[1, 1], [1, -1]]}, "tap 1 is not positive"),
        ([np.eye(2), 0 * np.eye(2)], {"taps": [[1, 1], [1, -1]]}, "tap 1 has no power"),
    ],
)
def test_bad_taps_are_refused(covariance, options, cause):
    with pytest.raises(ValueError, match=cause):
        pl.ChannelModel(covariance, 0.9, **options)
