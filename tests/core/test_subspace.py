"""A filter of limited rank, and how its subspace follows the channel."""

import pickle

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import db, normal, random_covariance
from numpy.testing import assert_allclose

ANTENNAS, DOPPLER = 256, 0.01  # radians a block
RADIO = {"design": "lookahead", "beam": "gain", "delay": 8, "track_phase": True}
FADING = -np.poly(np.exp(DOPPLER * np.array([-0.25 + 0.7j, -0.25 - 0.7j])))[1:].real


def steering(sines, antennas=ANTENNAS):
    return np.exp(1j * np.pi * np.multiply.outer(sines, np.arange(antennas)))


def eight_paths(blocks, drift=0.0, new_from=None, calibrated=True):
    """The rows, and the model of block 0. A new path has twice the power of all the others."""
    rng, time = np.random.default_rng(3), np.arange(blocks)[:, None]
    sines, powers = rng.uniform(-0.5, 0.5, 8), rng.dirichlet(np.ones(8))
    shifts = DOPPLER * np.cos(rng.uniform(0, 2 * np.pi, 8))
    gains = np.sqrt(powers) * np.exp(1j * (shifts * time + rng.uniform(0, 2 * np.pi, 8)))
    rows = np.einsum("bp,bpa->ba", gains, steering(sines + drift * rng.normal(size=8) * time))
    if new_from:
        rows += (time >= new_from) * np.sqrt(2) * np.exp(1j * shifts[0] * time) * steering(0.83)
    errors = np.exp(2j * np.pi * rng.random(ANTENNAS) * (not calibrated))
    paths = steering(sines) * errors
    return rows * errors, pl.ChannelModel(paths.T * powers @ paths.conj(), coefficients=FADING)


def radio_loop(model, learn=False, **changes):
    guess = pl.ChannelModel(np.eye(model.antennas), 0.999) if learn else model
    return pl.Loop(guess, learn=learn, **RADIO | {"rank": "auto"} | changes)


def play(loop, rows, first=0, loss=0.0):
    """Each block's beam gain and perfect gain."""
    gains = []
    for block, h in enumerate(rows, first):
        rng, pilots = np.random.default_rng(block), loop.pilots(block)
        samples = np.exp(2j * np.pi * rng.random()) * pilots @ h + normal(rng, len(pilots))
        if rng.random() >= loss:
            loop.observe(block, samples)
        gains.append((abs(loop.beam(block) @ h) ** 2, np.vdot(h, h).real))
    return np.array(gains)


def gap(gains):
    return db(gains[:, 1].sum() / gains[:, 0].sum())


def test_a_subspace_that_holds_the_channel_matches_a_textbook_filter():
    rng, a = np.random.default_rng(0), 0.98
    directions = np.linalg.qr(normal(rng, 40, 5))[0]
    covariance = directions @ random_covariance(rng, 5) @ directions.conj().T
    loop = pl.Loop(pl.ChannelModel(covariance, a), rank=8)
    mean, error = np.zeros(40, complex), covariance
    for block in range(10):
        x = normal(rng, 3, 5) @ directions.conj().T
        y = x @ directions @ np.ones(5) * 0.5 + normal(rng, 3)
        loop.pilots(block)
        loop.sent(block, x)
        loop.observe(block, y)
        mean, error = a * mean, a**2 * error + (1 - a**2) * covariance
        gain = error @ x.conj().T @ np.linalg.inv(x @ error @ x.conj().T + np.eye(3))
        mean, error = mean + gain @ (y - x @ mean), error - gain @ x @ error
    # A subspace gives each direction a floor of 1e-4.
    assert_allclose(loop.estimate(9).mean, mean, atol=5e-4)
    assert_allclose(loop.estimate(9).covariance, error, atol=5e-4)


def test_searching_costs_a_right_model_little():
    rows, model = eight_paths(500)
    exact, auto = (gap(play(radio_loop(model, rank=r), rows)[100:]) for r in ("full", "auto"))
    assert auto < exact + 0.05


@pytest.mark.parametrize("learn", [False, True])
@pytest.mark.parametrize("calibrated", [True, False])
def test_a_new_path_is_found_within_500_blocks(learn, calibrated):
    rows, model = eight_paths(1550, new_from=1000, calibrated=calibrated)
    assert gap(play(radio_loop(model, learn), rows)[1450:]) < 1


@pytest.mark.parametrize("changes", [{"design": "mse"}, {"design": "snr"}, {"pilots": 1}])
def test_other_settings_find_a_new_path_despite_lost_feedback(changes):
    rows, model = eight_paths(1500, new_from=200)
    assert gap(play(radio_loop(model, **changes), rows, loss=0.1)[1300:]) < 1


@pytest.mark.parametrize("learn", [False, True])
def test_drifting_paths_are_followed(learn):
    rows, model = eight_paths(2000, drift=1e-5)
    assert gap(play(radio_loop(model, learn), rows)[1500:]) < 1
    assert gap(play(radio_loop(model, rank="full"), rows)[1500:]) > 3


def test_a_learned_model_is_over_the_antennas(tmp_path):
    rows, model = eight_paths(600)
    play(loop := radio_loop(model, learn=True), rows)
    loop.model.save(tmp_path / "model.npz")
    learned = pl.ChannelModel.load(tmp_path / "model.npz")
    strongest = np.linalg.eigh(learned.covariance)[1][:, -16:]
    assert np.linalg.norm(rows @ strongest.conj()) ** 2 > 0.85 * np.linalg.norm(rows) ** 2
    mean, error = loop.estimate(599)
    assert abs(np.vdot(mean, rows[-1])) > 0.9 * np.linalg.norm(mean) * np.linalg.norm(rows[-1])
    assert error.shape == (ANTENNAS, ANTENNAS)


def test_a_users_design_works_over_the_antennas():
    def most_doubt(state):
        vectors = np.linalg.eigh(state.covariance)[1][:, -state.pilots :]
        return vectors.conj().T * np.sqrt(state.energy / state.pilots)

    rows, model = eight_paths(40)
    assert gap(play(radio_loop(model, design=most_doubt, rank=12, delay=0), rows)[20:]) < 0.1


@pytest.mark.parametrize("learn", [False, True])
def test_a_pickled_loop_goes_on_in_the_same_subspace(learn):
    rows, model = eight_paths(300, new_from=50)
    play(loop := radio_loop(model, learn), rows[:150])
    twin = pickle.loads(pickle.dumps(loop))
    assert_allclose(play(twin, rows[150:], 150), play(loop, rows[150:], 150), rtol=1e-6)


@pytest.mark.parametrize("rank", [1, 2, 3, 15, 16, 100])
@pytest.mark.parametrize("learn", [False, True])
def test_any_rank_keeps_the_pilots_energy(rank, learn):
    loop = radio_loop(pl.ChannelModel(pl.exponential_covariance(16), 0.999), learn, rank=rank)
    assert gap(play(loop, np.tile(steering(0.25, 16), (300, 1)))[250:]) < 3
    assert np.linalg.norm(loop.pilots(300)) ** 2 == pytest.approx(30)


@pytest.mark.parametrize("rank", [0, -1, 2.5, "half", None, True])
def test_a_bad_rank_is_refused_by_name(rank):
    with pytest.raises(ValueError, match="rank"):
        pl.Loop(pl.ChannelModel(np.eye(4), 0.9), rank=rank)
