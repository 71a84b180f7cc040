"""Finding the phases of uncalibrated antennas."""

import pickle

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop import _native
from helpers import normal
from numpy.testing import assert_allclose, assert_array_equal


def plane_waves(rng, count, lines, length):
    """A row for each, from a cluster of angles."""
    line, place = np.divmod(np.arange(lines * length), length)
    across, up = rng.uniform(-0.6, 0.6, (2, 1, 1)) + rng.uniform(-0.25, 0.25, (2, count, 1))
    return np.exp(1j * np.pi * (across * place + up * line))


def covariance_of(rows):
    return rows.T @ rows.conj() / len(rows)


def random_phasors(rng, antennas):
    return np.exp(2j * np.pi * rng.random(antennas))


def phase_error(found, truth, lines=1):
    """The rms in radians, less the offset and the slopes, which nothing can show."""
    ratios = (found * truth.conj()).reshape(lines, -1)
    for axis in (0, 1):
        along = ratios.swapaxes(0, axis)
        slope = np.angle(np.vdot(along[:-1], along[1:]))
        along *= np.exp(-1j * slope * np.arange(len(along)))[:, None]
    angles = np.angle(ratios / ratios.sum()).ravel()
    plane = np.c_[np.ones(ratios.size), np.indices(ratios.shape).reshape(2, -1).T]
    return np.std(angles - plane @ np.linalg.lstsq(plane, angles, rcond=None)[0])


@pytest.mark.parametrize("shape", [(1, 8), (1, 33), (4, 8), (8, 8)])
@pytest.mark.parametrize("taps", [1, 3])
def test_exact_covariances_give_the_phases(shape, taps):
    errors = []
    for rng in map(np.random.default_rng, range(10)):
        truth = random_phasors(rng, np.prod(shape))
        covariances = [covariance_of(plane_waves(rng, 12, *shape) * truth) for _ in range(taps)]
        found = _native.find_phasors(covariances)
        assert_allclose(abs(found), 1)
        errors.append(phase_error(found, truth, shape[0]))
    assert np.sort(errors)[-2] < 0.05


@pytest.mark.parametrize("shape", [(1, 3), (1, 16), (4, 8)])
def test_calibrated_antennas_keep_phasors_of_exactly_one(shape):
    for rng in map(np.random.default_rng, range(10)):
        rows = normal(rng, 30, 12) @ plane_waves(rng, 12, *shape)
        assert_array_equal(_native.find_phasors([covariance_of(rows)]), 1)


@pytest.mark.parametrize("scale", [0, 1e-90, 1e90])
def test_a_white_covariance_shows_no_phases(scale):
    assert_array_equal(_native.find_phasors([scale * np.eye(16), np.zeros((16, 16))]), 1)


@pytest.mark.parametrize("covariances", [[], [np.eye(4), np.eye(5)]])
def test_covariances_of_no_one_size_are_refused(covariances):
    with pytest.raises(ValueError, match="of one size"):
        _native.find_phasors(covariances)


def fading_rows(rng, blocks, waves, doppler):
    shifts = doppler * np.cos(rng.uniform(0, 2 * np.pi, len(waves)))
    gains = normal(rng, len(waves)) * np.exp(1j * np.outer(np.arange(blocks), shifts))
    rows = gains @ waves
    return rows / np.sqrt(np.mean(abs(rows) ** 2))


def learner(antennas, **changes):
    options = {"design": "mse", "beam": "gain", "delay": 8, "track_phase": True, "learn": True}
    return pl.Loop(pl.ChannelModel(np.eye(antennas), 0.99), **options | changes)


def play(loop, rows, first=0):
    """The beam gap in dB."""
    gain = 0
    for block, h in enumerate(rows, first):
        rng = np.random.default_rng(block)
        samples = np.exp(2j * np.pi * rng.random()) * loop.pilots(block) @ h
        loop.observe(block, samples + normal(rng, len(samples)))
        gain += abs(loop.beam(block) @ h) ** 2
    return 10 * np.log10(np.vdot(rows, rows).real / gain)


def phasors_of(loop):
    return loop._controller.antenna_phasors(0)


def test_a_learner_finds_the_phases_and_keeps_their_slope():
    errors, moves = [], []
    for rng in map(np.random.default_rng, range(6)):
        truth, loop = random_phasors(rng, 24), learner(24)
        rows = fading_rows(rng, 900, plane_waves(rng, 20, 1, 24), 0.1) * truth
        play(loop, rows[:600])
        earlier = phasors_of(loop)
        play(loop, rows[600:], 600)
        errors.append(phase_error(phasors_of(loop), truth))
        moves.append(np.std(np.angle(phasors_of(loop) / earlier)))
    assert np.median(errors) < 0.2
    assert np.median(moves) < 0.2


def test_a_learner_leaves_calibrated_antennas_alone():
    for rng in map(np.random.default_rng, range(6)):
        play(loop := learner(24), fading_rows(rng, 400, plane_waves(rng, 20, 1, 24), 0.1))
        assert_array_equal(phasors_of(loop), 1)


def test_a_pickled_learner_keeps_its_phases(rng):
    rows = fading_rows(rng, 400, plane_waves(rng, 20, 1, 16), 0.1) * random_phasors(rng, 16)
    play(loop := learner(16), rows[:250])
    twin = pickle.loads(pickle.dumps(loop))
    assert play(twin, rows[250:], 250) == pytest.approx(play(loop, rows[250:], 250))
    assert_allclose(phasors_of(twin), phasors_of(loop))
    assert (phasors_of(twin) != 1).any()


def large_channel(seed, blocks, calibrated=False):
    """Six paths on a line of 128, and the antennas' phasors."""
    rng = np.random.default_rng(seed)
    rows = fading_rows(rng, blocks, plane_waves(rng, 6, 1, 128), 0.03)
    truth = np.ones(128) if calibrated else random_phasors(rng, 128)
    return rows * truth, truth


def test_a_subspace_finds_the_phases_and_then_the_channel():
    gaps, errors = [], []
    for seed in range(5):
        (rows, truth), loop = large_channel(seed, 1500), learner(128, rank=32)
        play(loop, rows[:1200])
        gaps.append(play(loop, rows[1200:], 1200))
        # Few paths leave a smooth error, which only blurs their angles.
        ratios = phasors_of(loop) / truth
        errors.append(1 - abs(np.mean(ratios[1:] / ratios[:-1])))
    assert np.median(gaps) < 1
    assert np.median(errors) < 0.15


def test_a_subspace_leaves_calibrated_antennas_alone():
    for seed in range(8):
        play(loop := learner(128, rank=32), large_channel(seed, 400, calibrated=True)[0])
        assert_array_equal(phasors_of(loop), 1)


def test_a_subspace_finds_the_phases_again_after_they_change():
    gaps = []
    for seed in range(5):
        rows, truth = large_channel(seed, 2200, calibrated=True)[0], large_channel(seed, 1)[1]
        play(loop := learner(128, rank=32), rows[:400])
        play(loop, rows[400:1900] * truth, 400)
        gaps.append(play(loop, rows[1900:] * truth, 1900))
    assert np.median(gaps) < 1.5


def test_a_subspace_follows_a_few_paths_on_scattered_antennas():
    gaps = []
    for rng in map(np.random.default_rng, range(5)):
        rows = fading_rows(rng, 1500, random_phasors(rng, (3, 128)), 0.03)
        play(loop := learner(128, rank=32), rows[:1200])
        gaps.append(play(loop, rows[1200:], 1200))
    assert np.median(gaps) < 1.5


@pytest.mark.parametrize("first", [110, 500])
def test_a_search_for_the_phases_goes_on_after_pickling(first):
    rows, _ = large_channel(0, first + 60)
    play(loop := learner(128, rank=32), rows[:first])
    twin = pickle.loads(pickle.dumps(loop))
    assert play(twin, rows[first:], first) == pytest.approx(play(loop, rows[first:], first))
    assert_allclose(phasors_of(twin), phasors_of(loop))


@pytest.mark.parametrize("rank", [1, 2, 4, 15])
@pytest.mark.parametrize("pilots", [1, 3])
def test_a_search_for_the_phases_keeps_the_pilots_energy_at_any_rank(rng, rank, pilots):
    rows = fading_rows(rng, 500, random_phasors(rng, (30, 40)), 0.03)
    assert np.isfinite(play(loop := learner(40, rank=rank, pilots=pilots), rows))
    assert np.linalg.norm(loop.pilots(500)) ** 2 == pytest.approx(10 * pilots)


def test_a_search_gives_up_on_a_channel_with_no_strong_directions():
    for rng in map(np.random.default_rng, range(3)):
        rows = fading_rows(rng, 1800, random_phasors(rng, (200, 128)), 0.035)
        play(loop := learner(128, rank=32), rows[:500])
        assert (phasors_of(loop) != 1).any()
        play(loop, rows[500:], 500)
        assert_array_equal(phasors_of(loop), 1)
