import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._model import fitting
from helpers import DATA, EXAMPLE_TRACE, beam_gap, normal, random_covariance, simulate
from numpy.testing import assert_allclose

SECOND_ORDER = -np.poly([0.95 * np.exp(0.3j), 0.9 * np.exp(-0.1j)])[1:]


@pytest.mark.parametrize("coefficients", [[0.0], [0.9j], [0.999], SECOND_ORDER])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_recovers_order_coefficients_covariance_and_noise(rng, coefficients, noise):
    covariance = random_covariance(rng, 8)
    trace = simulate(rng, covariance, coefficients, 4000) + np.sqrt(noise) * normal(rng, 4000, 8)
    fit = fitting.fit(1e-6 * trace)
    assert_allclose(fit.coefficients, coefficients, atol=0.04)
    assert not fit.phase_jumps
    if coefficients[0]:  # white fading cannot be told from noise
        assert 1e12 * fit.noise_variance == pytest.approx(noise, abs=0.02)
    if coefficients[0] != 0.999:  # too few independent rows
        assert np.linalg.norm(1e12 * fit.covariance - covariance) < 0.2 * np.linalg.norm(covariance)


def test_a_slow_channels_rate_survives_noise(rng):
    trace = simulate(rng, np.eye(32), [0.999], 2000) + 0.3 * normal(rng, 2000, 32)
    assert 1 - abs(pl.ChannelModel.fit(trace).time_correlation) == pytest.approx(0.001, rel=0.4)


def test_sees_through_phase_jumps(rng):
    trace = simulate(rng, random_covariance(rng, 8), [0.99], 1500)
    model = pl.ChannelModel.fit(trace * np.exp(2j * np.pi * rng.random((1500, 1))))
    assert abs(model.time_correlation) == pytest.approx(0.99, abs=0.005)
    assert "phase tracking" in model.description


@pytest.mark.parametrize(
    "trace",
    [
        np.ones((50, 3)),
        np.exp(0.5j * np.arange(8))[:, None],
        1.05 ** np.arange(200)[:, None] * [1, 1j],
        normal(np.random.default_rng(1), 10, 40),
    ],
)
def test_any_trace_gives_a_stable_model_with_a_floor(trace):
    model = pl.ChannelModel.fit(trace, axes="blocks,antennas", columns=":")
    assert max(abs(np.roots([1, *-model.coefficients]))) < 1
    assert np.linalg.eigvalsh(model.covariance)[0] > 0


def test_too_short_a_trace_is_refused():
    with pytest.raises(ValueError, match="at least 8 rows"):
        pl.ChannelModel.fit(np.ones((3, 2)))


def test_a_model_file_keeps_everything(rng, tmp_path):
    model = pl.ChannelModel.fit(simulate(rng, np.eye(3), SECOND_ORDER, 300), block_duration=2e-3)
    model.save(tmp_path / "model")
    loaded = pl.ChannelModel.load(tmp_path / "model")
    assert np.array_equal(loaded.covariance, model.covariance)
    assert np.array_equal(loaded.coefficients, model.coefficients)
    assert (loaded.block_duration, loaded.description) == (2e-3, model.description)
    with pytest.raises(ValueError, match=r"block duration of 0\.002 s"):
        pl.link_config(model=loaded)


def test_a_version_1_model_file_opens():
    model = pl.ChannelModel.load(DATA / "model_v1.npz")
    assert_allclose(model.covariance, [[1, -0.5j], [0.5j, 1]])
    assert_allclose(model.coefficients, [1.2 + 0.6j, -0.3 - 0.5j])
    assert model.block_duration == 1e-3


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "model.npz"
    path.write_bytes(b"old")

    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(OSError, match=r"No space.*model\.npz"):
        pl.ChannelModel(np.eye(2), 0.9).save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 3}, "version 3"),
        ({"format_version": 2}, "has no taps"),
        ({"covariance": np.array([{}], dtype=object)}, "pickle"),
        ({"coefficients": [2.0]}, "not stable"),
    ],
)
def test_bad_model_files_are_refused(tmp_path, change, cause):
    with np.load(DATA / "model_v1.npz") as stored:
        np.savez(tmp_path / "bad.npz", **dict(stored) | change)
    with pytest.raises(ValueError, match=rf"bad\.npz: .*{cause}"):
        pl.ChannelModel.load(tmp_path / "bad.npz")


def test_finds_the_noise_on_a_fast_smooth_channel(rng):
    trace = np.load(EXAMPLE_TRACE)[::8]
    fit = fitting.fit(trace + np.sqrt(0.1) * normal(rng, *trace.shape))
    assert fit.noise_variance == pytest.approx(0.1, rel=0.2)


def test_independent_rows_are_not_taken_for_phase_jumps(rng):
    trace = simulate(rng, pl.exponential_covariance(4, 0.9j), [0], 2000)
    assert abs(pl.ChannelModel.fit(trace).time_correlation) < 0.1


def test_a_short_trace_gives_a_cautious_model():
    trace = np.load(EXAMPLE_TRACE)
    loop = pl.Loop(pl.ChannelModel.fit(trace[:30]), design="mse")
    assert beam_gap(loop, trace[:1000], first=500) < 1.2
