"""Several users on one Loop."""

import pickle

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import normal, shared_file, simulate, wideband_trace
from numpy.testing import assert_allclose
from scipy import linalg, optimize

ANTENNAS, FADING = 12, 0.998


def models(gains=(1, 1, 1)):
    shapes = (pl.one_ring_covariance(ANTENNAS, 30 * user - 40, 25) for user in range(len(gains)))
    return [
        pl.ChannelModel(gain * shape, FADING) for gain, shape in zip(gains, shapes, strict=True)
    ]


def channels(users, blocks, seed=0):
    """(blocks, users, antennas)"""
    rng = np.random.default_rng(seed)
    return np.stack([simulate(rng, user.covariance, [FADING], blocks) for user in users], axis=1)


def play(loop, trace, first=0, snr=10.0, reports=lambda block, user: True, turn=False):
    """Each block's rate and power for each user. A trace may have subcarriers after its users."""
    rng, rates, powers = np.random.default_rng(1), [], []
    for block, h in enumerate(trace, first):
        pilots = loop.pilots(block)
        for user, own in enumerate(h):
            samples = (pilots * own).sum(axis=-1) + normal(rng, *pilots.shape[:-1])
            if reports(block, user):
                loop.observe(block, samples * np.exp(2j * np.pi * rng.random() * turn), user=user)
        beams = loop.beam(block)
        heard = snr * np.abs(np.einsum("u...n,v...n->uv...", h, beams)) ** 2
        signal = np.einsum("uu...->u...", heard)
        rate = np.log2(1 + signal / (1 + heard.sum(axis=1) - signal))
        rates.append(rate.reshape(len(h), -1).mean(axis=1))
        powers.append(np.sum(np.abs(beams) ** 2, axis=-1))
    return np.array(rates), np.array(powers)


def known_channel_rates(trace, snr=10.0):
    """Regularised zero forcing at equal power, with perfect knowledge."""
    rates = []
    for h in trace:
        beams = np.linalg.solve(h.conj().T @ h + len(h) / snr * np.eye(h.shape[1]), h.conj().T)
        heard = snr / len(h) * np.abs(h @ (beams / np.linalg.norm(beams, axis=0))) ** 2
        rates.append(np.log2(1 + np.diag(heard) / (1 + heard.sum(axis=1) - np.diag(heard))))
    return np.array(rates)


def test_the_beams_count_what_the_filters_do_not_know():
    users = [models()[0]] * 3  # with one error covariance, all users weigh the same
    loop = pl.Loop(users, pilot_snr_db=0)
    play(loop, channels(users, 4))
    known = [loop.estimate(3, user=user) for user in range(3)]
    rows = np.array([each.mean for each in known])
    doubt = sum(each.covariance.conj() for each in known) + 3 / 10 * np.eye(ANTENNAS)
    wanted = np.linalg.solve(rows.conj().T @ rows + doubt, rows.conj().T)
    assert_allclose(loop.beam(3), (wanted / np.linalg.norm(wanted, axis=0)).T / 3**0.5, atol=1e-9)


def test_rate_nearly_maximises_its_objective():
    users = [models()[0]] * 3
    loop = pl.Loop(users, pilots=2)
    play(loop, channels(users, 6))
    known, beams = [loop.estimate(6, user=user) for user in range(3)], loop.beam(6)

    def objective(rows):
        total = 0.0
        for user, (mean, error) in enumerate(known):
            others = np.delete(beams, user, axis=0)
            leakage = 10 * np.trace(others @ error @ others.conj().T).real
            worth = 10 * others.conj().T @ others / (1 + leakage)
            worth += 5 * np.eye(ANTENNAS) / (np.vdot(mean, mean).real + np.trace(error).real)
            spread = rows @ error
            heard = np.eye(2) + spread @ rows.conj().T
            total += np.trace(np.linalg.solve(heard, spread @ worth @ spread.conj().T)).real
        return total

    def loss(parts):
        return -objective(parts.view(complex).reshape(2, -1) * 20**0.5 / np.linalg.norm(parts))

    best = optimize.minimize(loss, np.random.default_rng(0).normal(size=4 * ANTENNAS)).fun
    assert objective(loop.pilots(6)) > -0.97 * best


@pytest.mark.parametrize("design", [None, "mse", "lookahead", "snr", "sdr", "random"])
@pytest.mark.parametrize("options", [{}, {"delay": 2, "learn": True, "track_phase": True}])
def test_each_design_serves_all_the_users(design, options):
    reached = perfect = 0
    for seed in range(3):
        trace = channels(models(), 200, seed)
        loop = pl.Loop(models(), design=design, **options)
        rates, powers = play(loop, trace, turn=bool(options))
        assert_allclose(powers, 1 / 3)
        reached += rates[60:].mean(axis=0)
        perfect += known_channel_rates(trace[60:]).mean(axis=0)
    assert np.all(reached > 0.8 * perfect)


@pytest.mark.parametrize("learn", [False, True])
@pytest.mark.parametrize("delay", [0, 64])
def test_a_silent_user_loses_its_power_until_it_returns(learn, delay):
    returned, steady = [], []
    for seed in range(4):
        trace = channels(models(), 420, seed)
        loop, twin = (pl.Loop(models(), learn=learn, delay=delay) for _ in range(2))
        rates, powers = play(loop, trace, reports=lambda at, user: user != 1 or at // 150 != 1)
        assert_allclose(powers[250:300], [[0.5, 0, 0.5]] * 50, atol=1e-12)
        assert_allclose(powers[301 + delay :], 1 / 3)
        returned.append(rates[390:, 1])
        steady.append(play(twin, trace)[0][390:, 1])
    assert np.mean(returned) > 0.85 * np.mean(steady)


@pytest.mark.parametrize("learn", [False, True])
def test_if_all_fall_silent_all_keep_their_beams(learn):
    loop = pl.Loop(models(), learn=learn)
    trace = channels(models(), 100)
    before = play(loop, trace)[0][-1]
    still = np.repeat(trace[-1:], 600, axis=0)
    rates, powers = play(loop, still, first=100, reports=lambda block, user: False)
    assert_allclose(powers, 1 / 3)
    assert np.all(rates[-1] > before - 0.3)


@pytest.mark.parametrize("odd", ["twins", "loud", "faint"])
def test_odd_users_do_not_spoil_the_rest(odd):
    usual = models((1, 1, 1, 1))
    trace = channels(usual, 150)
    before = play(pl.Loop(usual), trace)[0][50:].mean(axis=0)
    gain = {"twins": 1, "loud": 1e3, "faint": 1e-3}[odd]
    users = models((gain, 1, 1, 1))
    trace[:, 0] *= gain**0.5
    if odd == "twins":
        users[0], trace[:, 0] = users[1], trace[:, 1]
    after = play(pl.Loop(users), trace)[0][50:].mean(axis=0)
    assert np.all(after[2:] > 0.9 * before[2:])


def test_users_with_subcarriers_and_taps_of_their_own(rng):
    trace = np.stack(
        [
            wideband_trace(rng, 200, 16, 8, delays, [0.7, 0.3], 0.9995, spread=60)
            for delays in ([0, 0.1], [0.05, 0.2])
        ],
        axis=1,
    )
    loop = pl.Loop([pl.ChannelModel(np.eye(8), 0.99, subcarriers=16)] * 2, pilots=1, learn=True)
    rates, powers = play(loop, trace)
    assert_allclose(powers, np.full((200, 2, 16), 0.5))
    perfect = np.mean([known_channel_rates(trace[150:, :, k]) for k in range(16)])
    assert rates[150:].mean() > 0.93 * perfect
    assert [model.subcarriers for model in loop.model] == [16, 16]


def test_users_with_receive_antennas_get_nothing_of_each_other(rng):
    users = [pl.ChannelModel(np.eye(8), 1)] * 2
    h = normal(rng, 2, 2, 8)
    loop = pl.Loop(users, design="orthogonal", receive_antennas=2, pilot_snr_db=50, data_snr_db=50)
    for block in range(12):
        for user in (0, 1):
            loop.observe(block, h[user] @ loop.pilots(block).T + normal(rng, 2, 3), user=user)
    for user, beam in enumerate(loop.beam(11)):
        unheard = linalg.null_space(h[1 - user])  # block diagonalisation
        best = np.linalg.norm(h[user] @ unheard, 2) / 2**0.5
        assert np.linalg.norm(h[user] @ beam) == pytest.approx(best, rel=0.01)
        assert np.linalg.norm(h[1 - user] @ beam) < 0.01


def test_a_pickled_loop_goes_on_as_the_original_does():
    trace, loop = channels(models(), 60), pl.Loop(models(), learn=True, delay=2)
    play(loop, trace[:40])
    twin = pickle.loads(pickle.dumps(loop))
    assert np.array_equal(play(loop, trace[40:], 40)[0], play(twin, trace[40:], 40)[0])


def test_a_list_of_one_is_the_single_link_with_an_axis_of_users():
    trace, model = channels(models((1,)), 20), models()[0]
    alone, listed = pl.Loop(model), pl.Loop([model])
    for block, (h,) in enumerate(trace):
        for loop in (alone, listed):
            loop.observe(block, loop.pilots(block) @ h)
        assert np.array_equal(listed.beam(block), [alone.beam(block)])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pl.Loop([pl.ChannelModel(np.eye(2), 0.9)] * 3), "3 users need as many antennas"),
        (lambda: pl.Loop([pl.ChannelModel(np.eye(32), 0.9)] * 17), "users is 17"),
        (lambda: pl.Loop([*models(), pl.ChannelModel(np.eye(4), 0)]), "user 3 has 4 antennas"),
        (lambda: pl.Loop([*models(), None]), "must be a ChannelModel"),
        (lambda: pl.Loop([]), "must be a ChannelModel"),
        (lambda: pl.Loop(models()).observe(0, np.ones(3)), "user must be given"),
        (lambda: pl.Loop(models()).observe(0, np.ones(3), user=3), "user is 3"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize(
    ("name", "targets"), [("uma_4x32_3kmh", (25.2, 38.3)), ("umi_4x32_15kmh", (20.8, 33.2))]
)
def test_3gpp_channels(name, targets):
    trace = np.load(shared_file(f"traces/users_{name}.npy"))[:1300]
    fitted = [pl.ChannelModel.fit(trace[:1000, user]) for user in range(4)]
    for snr_db, target in zip((10, 20), targets, strict=True):
        loop = pl.Loop(fitted, pilot_snr_db=snr_db, data_snr_db=snr_db)
        assert play(loop, trace[1000:], snr=10 ** (snr_db / 10))[0][100:].sum(1).mean() > target
    learner = pl.Loop([pl.ChannelModel(np.eye(32), 0.999)] * 4, learn=True)
    assert play(learner, trace)[0][1100:].sum(1).mean() > 0.9 * targets[0]
