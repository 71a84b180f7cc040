"""Several users in one subspace."""

import pickle

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import db, normal, random_covariance
from numpy.testing import assert_allclose

ANTENNAS, DOPPLER = 72, 0.02  # radians a block
RADIO = {"beam": "gain", "delay": 4, "track_phase": True}
FADING = -np.poly(np.exp(DOPPLER * np.array([-0.25 + 0.7j, -0.25 - 0.7j])))[1:].real


def steering(sines):
    return np.exp(1j * np.pi * np.multiply.outer(sines, np.arange(ANTENNAS)))


def three_users(blocks, gains=(1, 1, 1), seed=0):
    """Their rows (blocks, users, antennas) and models. Each has four paths."""
    rng, time = np.random.default_rng(seed), np.arange(blocks)[:, None, None]
    paths = steering(rng.uniform(-0.7, 0.7, (3, 4))) * np.reshape(gains, (3, 1, 1)) / 2
    phases = DOPPLER * np.cos(rng.uniform(0, np.pi, (3, 4))) * time + rng.uniform(0, 7, (3, 4))
    models = [pl.ChannelModel(own.T @ own.conj(), coefficients=FADING) for own in paths]
    return np.einsum("bup,upa->bua", np.exp(1j * phases), paths), models


def radio_loop(models, learn=False, **changes):
    guesses = [pl.ChannelModel(np.eye(ANTENNAS), 0.999)] * len(models)
    return pl.Loop(guesses if learn else models, learn=learn, **RADIO | changes)


def play(loop, rows, first=0, silent=()):
    """Each user's SINR in each block."""
    sinrs = []
    for block, h in enumerate(rows, first):
        rng = np.random.default_rng(block)
        samples = h @ loop.pilots(block).T * np.exp(2j * np.pi * rng.random((len(h), 1)))
        for user, own in enumerate(samples + normal(rng, *samples.shape)):
            if user not in silent:
                loop.observe(block, own, user=user)
        powers = 10 * abs(h @ loop.beam(block).T) ** 2
        sinrs.append(np.diag(powers) / (1 + powers.sum(axis=1) - np.diag(powers)))
    return np.array(sinrs)


def mean_db(sinrs):
    return db(sinrs.mean(axis=0))


def directions_of(loop, block):
    """The error has one and the same variance in every direction outside."""
    variances = np.linalg.eigvalsh(loop.estimate(block, user=0).covariance)
    alike = np.isclose(variances[:, None], variances, rtol=0, atol=1e-12).sum(axis=0)
    return len(variances) - alike.max()


def test_each_user_has_a_textbook_filter_where_the_subspace_holds_them_all(rng):
    a, spans = 0.98, np.linalg.qr(normal(rng, 2, 40, 3))[0]
    covariances = [span @ random_covariance(rng, 3) @ span.conj().T for span in spans]
    loop = pl.Loop([pl.ChannelModel(each, a) for each in covariances], rank=4)
    channels = spans @ np.full(3, 0.5)
    pilots = normal(rng, 10, 3, 6) @ np.hstack(list(spans)).conj().T
    samples = pilots @ channels.T + normal(rng, 10, 3, 2)
    for block, x in enumerate(pilots):
        loop.pilots(block)
        loop.sent(block, x)
        for user in range(2):
            loop.observe(block, samples[block, :, user], user=user)
    for user, covariance in enumerate(covariances):
        mean, error = np.zeros(40, complex), covariance
        for x, y in zip(pilots, samples[..., user], strict=True):
            mean, error = a * mean, a**2 * error + (1 - a**2) * covariance
            gain = error @ x.conj().T @ np.linalg.inv(x @ error @ x.conj().T + np.eye(3))
            mean, error = mean + gain @ (y - x @ mean), error - gain @ x @ error
        # A subspace gives each direction a floor of 1e-4.
        assert_allclose(loop.estimate(9, user=user).mean, mean, atol=1e-3)
        assert_allclose(loop.estimate(9, user=user).covariance, error, atol=1e-3)


@pytest.mark.parametrize("gains", [(1, 1, 1), (10, 1, 0.3)])
def test_auto_takes_a_subspace_that_is_as_good_as_the_exact_filter(gains):
    rows, models = three_users(300, gains)
    auto, exact = (radio_loop(models, rank=rank) for rank in ("auto", "full"))
    assert mean_db(play(auto, rows)[50:]).mean() > mean_db(play(exact, rows)[50:]).mean() - 0.15
    assert directions_of(auto, 299) == 3 * (4 + 8)


def test_learners_in_a_subspace_come_near_filters_that_know_the_models():
    rows, models = three_users(700)
    known = mean_db(play(radio_loop(models, rank=8), rows[500:], 500)[50:])
    assert (mean_db(play(radio_loop(models, True, rank=12), rows)[550:]) > known - 1).all()


def test_learners_find_the_antennas_phases_together():
    rows, models = three_users(1200)
    phasors = np.exp(2j * np.pi * np.random.default_rng(1).random(ANTENNAS))
    play(loop := radio_loop(models, True, rank=8), rows * phasors)
    found = np.exp(1j * np.array([model.antenna_phases for model in loop.model]))
    assert_allclose(found, found[[0, 0, 0]])
    ratios = found[0] / phasors  # a slope cannot be found
    assert abs(np.mean(ratios[1:] / ratios[:-1])) > 0.8


@pytest.mark.parametrize("user", [0, 2])
def test_a_weak_users_new_path_is_found_beside_strong_ones(user):
    gains = np.where(np.arange(3) == user, 1, 10)
    rows, models = three_users(700, gains)
    rows[100:, user] += 1.5 * steering(0.85)
    play(loop := radio_loop(models, rank=8), rows)
    mean, h = loop.estimate(699, user=user).mean, rows[-1, user]
    assert abs(np.vdot(mean, h)) ** 2 > 0.85 * np.vdot(mean, mean).real * np.vdot(h, h).real


def test_a_silent_user_keeps_its_directions_while_the_subspace_moves():
    rows, models = three_users(700)
    rows[100:, 1] += 1.5 * steering(0.85)
    loop = radio_loop(models, rank=8)
    before = mean_db(play(loop, rows[:100])[50:])
    away = play(loop, rows[100:600], 100, silent=[0])[400:].mean(axis=0)
    assert away[0] == 0
    assert db(away[1]) > before[1] + 4
    assert mean_db(play(loop, rows[600:], 600)[50:])[0] > before[0] - 1


@pytest.mark.parametrize("learn", [False, True])
def test_a_pickled_loop_goes_on_in_the_same_subspace(learn):
    rows, models = three_users(200)
    rows[20:, 1] += steering(0.85)
    play(loop := radio_loop(models, learn, rank=6), rows[:100])
    twin = pickle.loads(pickle.dumps(loop))
    assert_allclose(play(twin, rows[100:], 100), play(loop, rows[100:], 100), rtol=1e-6)


def test_learned_models_serve_the_next_run(tmp_path):
    rows, models = three_users(560)
    learned = mean_db(play(loop := radio_loop(models, True, rank=12), rows[:500])[450:])
    for user, model in enumerate(loop.model):
        model.save(tmp_path / f"{user}.npz")
    saved = [pl.ChannelModel.load(tmp_path / f"{user}.npz") for user in range(3)]
    assert (mean_db(play(radio_loop(saved, rank=12), rows[500:])[30:]) > learned - 1).all()


def test_a_users_design_works_over_the_antennas():
    def most_doubt(state):
        vectors = np.linalg.eigh(state.covariance)[1][:, -state.pilots :]
        return vectors.conj().T * np.sqrt(state.energy / state.pilots)

    rows, models = three_users(60)
    options = {"design": most_doubt, "delay": 0}
    small, exact = (play(radio_loop(models, rank=r, **options), rows)[30:] for r in (5, "full"))
    assert_allclose(mean_db(small), mean_db(exact), atol=0.3)


def test_a_rank_that_reaches_the_antennas_is_the_exact_filter():
    rows, models = three_users(10)
    large, exact = (play(radio_loop(models, rank=r), rows) for r in (ANTENNAS // 3, "full"))
    assert_allclose(large, exact)
