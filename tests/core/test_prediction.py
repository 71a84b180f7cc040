"""Forecasts past a radio's delay, from a Doppler spectrum for each direction."""

import pickle

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop import _native
from helpers import DATA, db, normal, random_covariance, simulate
from numpy.testing import assert_allclose

ANTENNAS, DELAY, BLOCKS = 16, 12, 900
TIMES = np.arange(BLOCKS)


def waves(rng, travelled=TIMES, paths=8, subcarriers=1, drift=0.0, gains=1.0):
    """Plane waves of equal power. `travelled` is the way so far, in blocks at 30 km/h."""
    angles = rng.uniform(-2, 2, paths) + drift * np.outer(travelled, rng.uniform(-1, 1, paths))
    shifts = 0.35 * np.cos(np.pi * (np.arange(paths) + rng.random(paths)) / paths)
    phases = np.outer(travelled, shifts) + 2 * np.pi * rng.random(paths)
    places = np.arange(ANTENNAS) - ANTENNAS / 2
    each = (gains * np.exp(1j * phases))[..., None] * np.exp(1j * angles[..., None] * places)
    echoes = np.exp(-2j * np.pi * np.outer(np.arange(subcarriers), rng.uniform(0, 0.15, paths)))
    return np.squeeze(echoes @ each) / np.sqrt(paths)


def cluster(rng, angle, blocks, antennas=ANTENNAS):
    """Forty paths around one angle, at 30 km/h: too many to resolve."""
    shifts, phases = 0.35 * np.cos(np.pi * rng.random(40)), 2 * np.pi * rng.random(40)
    steering = np.exp(1j * np.outer(angle + rng.uniform(-0.4, 0.4, 40), np.arange(antennas)))
    return np.exp(1j * (np.outer(np.arange(blocks), shifts) + phases)) @ steering / np.sqrt(40)


def learner(subcarriers=1, users=None, antennas=ANTENNAS, **options):
    guess = pl.ChannelModel(np.eye(antennas), 0.99, subcarriers=subcarriers)
    usual = {"delay": DELAY, "learn": True, "track_phase": True, "beam": "gain"}
    pilots = 3 if subcarriers == 1 else 1
    return pl.Loop([guess] * users if users else guess, pilots, **usual | options)


def one_fading(model):
    """The same model without its spectra."""
    return pl.ChannelModel(model.covariance, coefficients=model.coefficients)


def play(loop, trace, rng, first=0, jumps=True, is_lost=lambda block: False):
    """Each block's perfect gain, the beam's, and the one that the estimate promised."""
    gains = []
    for block, h in enumerate(trace, first):
        clean = np.sum(loop.pilots(block) * h, axis=-1) * np.exp(2j * np.pi * rng.random() * jumps)
        if not is_lost(block):
            loop.observe(block, clean + normal(rng, *clean.shape))
        beam, (mean, error) = loop.beam(block), loop.estimate(block)
        doubt = np.sum(beam @ error * beam.conj()).real
        received = [np.sum(np.abs(np.sum(beam * each, axis=-1)) ** 2) for each in (h, mean)]
        gains.append((np.sum(np.abs(h) ** 2), received[0], received[1] + doubt))
    return np.array(gains)


def gap_and_excess(gains):
    """The beam's dB under perfect, and the promise's over the beam."""
    perfect, beam, promised = gains.sum(axis=0)
    return db(perfect / beam), db(promised / beam)


def over_six_draws(make_trace, first, **options):
    """gap_and_excess() of learners, from block `first` on."""
    draws = map(np.random.default_rng, range(6))
    gains = [play(learner(**options), make_trace(rng), rng)[first:] for rng in draws]
    return gap_and_excess(np.concatenate(gains))


def assert_keeps_the_beam(gains, most=1.0):
    gap, excess = gap_and_excess(gains[-300:])
    assert gap < most
    assert abs(excess) < 1


def test_correlations_are_those_of_the_past_under_a_window(rng, every_instruction_set):
    rows = normal(rng, 480, 4) + np.exp(1j * np.add.outer(0.3 * np.arange(480), np.arange(4)))
    [found] = _native.learn_correlations(rows, 1, 4, False)
    bins = np.fft.fft(rows, 8) * np.exp(-0.5 * np.arange(480)[::-1, None] / 1500)
    wanted = np.array([np.correlate(each, each, "full")[479 : 479 + 192] for each in bins.T]).T
    assert_allclose(found, wanted / wanted[0].mean(), atol=1e-4)


def test_a_fit_puts_each_path_at_its_angle_and_shift_despite_jumps_and_antenna_phases(rng):
    angles, shifts, powers = np.array([-1.9, 0.4, 1.6]), np.array([0.3, -0.2, 0.1]), [0.5, 0.3, 0.2]
    steering = np.exp(1j * np.outer(angles, np.arange(ANTENNAS)))
    trace = np.exp(1j * np.outer(TIMES, shifts)) * np.sqrt(powers) @ steering
    trace += 0.03 * normal(rng, *trace.shape)
    [spectra] = pl.ChannelModel.fit(trace).doppler_spectra
    directions = np.round(angles / np.pi * ANTENNAS).astype(int) + ANTENNAS
    peaks = (spectra[directions].argmax(axis=1) / 192 - 1) * np.pi
    assert_allclose(peaks, shifts, atol=np.pi / 192)
    assert spectra.sum() == pytest.approx(ANTENNAS, rel=0.02)

    # Each of these leaves a whole axis free to move, so only the paths' distances are known.
    phases = rng.random((BLOCKS, 1)) + rng.random(ANTENNAS)
    [moved] = pl.ChannelModel.fit(trace * np.exp(2j * np.pi * phases)).doppler_spectra
    overlaps = np.fft.ifft2(np.fft.fft2(moved) * np.fft.fft2(spectra).conj()).real
    assert overlaps.max() > 0.85 * np.sum(spectra**2)


def test_a_model_without_spectra_gives_every_direction_its_one_fading(rng):
    covariance, a = random_covariance(rng, 4), 0.8 * np.exp(0.7j)
    [spectra] = pl.ChannelModel(covariance, a).doppler_spectra
    steering = np.exp(1j * np.outer(np.linspace(-np.pi, np.pi, 8, endpoint=False), np.arange(4)))
    powers = np.sum(steering.conj() @ covariance * steering, axis=1).real
    shape = np.abs(1 - a * np.exp(-1j * np.linspace(-np.pi, np.pi, 384, endpoint=False))) ** -2
    wanted = np.outer(powers, shape)
    assert_allclose(spectra, wanted * covariance.trace().real / wanted.sum(), rtol=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_a_learner_keeps_the_beam_where_one_fading_cannot(seed):
    rng = np.random.default_rng(seed)
    trace, loop = waves(rng), learner()
    assert_keeps_the_beam(play(loop, trace, rng), most=0.7)
    plain = pl.Loop(one_fading(loop.model), delay=DELAY, track_phase=True)
    assert gap_and_excess(play(plain, trace, rng)[-300:])[0] > 3


@pytest.mark.parametrize("delay", [1, 5, 20, 64])
def test_any_delay(rng, delay):
    assert_keeps_the_beam(play(learner(delay=delay), waves(rng, np.arange(1500)), rng))


def test_without_phase_tracking_the_forecast_has_the_true_phase_and_an_honest_error(rng):
    trace, loop, errors = waves(rng), learner(track_phase=False, beam="snr"), []
    play(loop, trace[:600], rng, jumps=False)
    for block in range(600, BLOCKS):
        play(loop, trace[[block]], rng, block, jumps=False)
        mean, error = loop.estimate(block)
        errors.append((np.sum(np.abs(mean - trace[block]) ** 2), error.trace().real))
    found, promised = np.mean(errors, axis=0)
    assert db(found / ANTENNAS) < -8
    assert abs(db(promised / found)) < 2


@pytest.mark.parametrize(
    ("channel", "options"),
    [
        ({"subcarriers": 16}, {"subcarriers": 16}),
        ({"paths": 4}, {"rank": 10}),
        ({}, {"design": "lookahead"}),
    ],
)
def test_with_other_settings(rng, channel, options):
    assert_keeps_the_beam(play(learner(**options), waves(rng, **channel), rng))


def test_a_small_subspace_has_spectra_only_at_speed(rng):
    loop = learner(rank=4)
    assert_keeps_the_beam(play(loop, waves(rng, paths=2), rng))
    loop = learner(rank=4)
    play(loop, waves(rng, TIMES / 100, paths=2), rng)
    assert_allclose(loop.model.doppler_spectra, one_fading(loop.model).doppler_spectra, atol=1e-12)


def test_one_strong_path_does_not_hide_the_others_motion():
    gaps = []
    for rng in map(np.random.default_rng, range(8)):
        trace = waves(rng, subcarriers=16, gains=np.sqrt([3.8] + 7 * [0.6]))
        gaps.append(gap_and_excess(play(learner(16, pilot_snr_db=0), trace, rng)[-300:])[0])
    assert np.mean(gaps) < 1.5  # a beam on that path alone is 3 dB under


def test_a_walker_is_not_taken_for_a_car_in_the_first_blocks():
    gap, excess = over_six_draws(lambda rng: waves(rng, TIMES[:200] / 10), 50, pilot_snr_db=0)
    assert gap < 3.5
    assert abs(excess) < 1.5


def test_nor_is_a_walker_whose_pilots_are_faint():
    def walk(rng):
        return waves(rng, TIMES / 10, paths=4, subcarriers=16)

    assert over_six_draws(walk, 500, subcarriers=16, pilot_snr_db=-8)[0] < 2


def test_a_mix_that_was_first_fitted_to_noise_never_cancels_the_forecast():
    """Its weights may start with either sign. Left so, a third of these starts would collapse."""
    for rng in map(np.random.default_rng, range(12)):
        trace = waves(rng, TIMES / 10, paths=4, subcarriers=16)
        gains = play(learner(16, delay=2, pilot_snr_db=-8), trace, rng)
        assert min(gap_and_excess(each)[1] for each in gains[100:].reshape(-1, 20, 3)) > -3


def test_finds_paths_that_are_all_new_at_speed():
    def round_a_corner(rng):
        return np.concatenate([cluster(rng, -1.2, 600, 32), cluster(rng, 1.2, 300, 32)])

    gap, excess = over_six_draws(round_a_corner, 750, antennas=32)
    assert gap < 8.5  # a random beam is 15 dB under
    assert abs(excess) < 2


def test_promises_less_in_a_shadow_at_speed():
    shadow = np.where(TIMES < 600, 2, 0.6)[:, None]
    gap, excess = over_six_draws(lambda rng: shadow * cluster(rng, 0, BLOCKS), 700)
    assert gap < 3
    assert abs(excess) < 1


def test_with_uncalibrated_antennas(rng):
    trace = waves(rng, np.arange(1500), paths=5) * np.exp(2j * np.pi * rng.random(ANTENNAS))
    assert_keeps_the_beam(play(learner(), trace, rng))


def test_with_a_fifth_of_the_feedback_lost(rng):
    gains = play(learner(), waves(rng, np.arange(1500)), rng, is_lost=lambda _: rng.random() < 0.2)
    assert_keeps_the_beam(gains, most=1.5)


def test_after_an_outage(rng):
    gains = play(learner(), waves(rng, np.arange(1300)), rng, is_lost=lambda at: 600 <= at < 750)
    assert_keeps_the_beam(gains)


@pytest.mark.parametrize("gain", [1e-2, 1e3])
def test_after_a_jump_of_gain(rng, gain):
    trace = waves(rng, np.arange(1500)) * max(1, 1 / gain)
    trace[600:] *= gain
    # The estimate may keep its old scale, since the gain may as well be the receiver's.
    assert gap_and_excess(play(learner(), trace, rng)[-300:])[0] < 1


LONG = np.arange(1500)
MOTIONS = {
    "speeds up": {"travelled": np.cumsum(0.6 + LONG / 3000)},
    "turns back": {"travelled": np.cumsum(np.clip((700 - LONG) / 100, -1, 1))},
    "stops": {"travelled": np.cumsum(np.clip((1000 - LONG) / 300, 0, 1))},
    "paths drift": {"travelled": LONG, "drift": 3e-4},
    "paths come and go": {
        "travelled": LONG,
        "paths": 12,
        "gains": 1.3 * ((LONG[:, None] > 800) * (np.arange(12) % 3) != 1) * 1.0,
    },
}


@pytest.mark.parametrize("motion", MOTIONS)
def test_follows_a_channel_that_changes(rng, motion):
    assert_keeps_the_beam(play(learner(), waves(rng, **MOTIONS[motion]), rng), most=1.5)


def test_several_receive_antennas(rng):
    trace = np.stack([waves(rng, paths=4), waves(rng, paths=4)], axis=1)
    loop, gains = learner(receive_antennas=2), []
    for block, h in enumerate(trace):
        clean = h @ loop.pilots(block).T * np.exp(2j * np.pi * rng.random())
        loop.observe(block, clean + normal(rng, 2, 3))
        gains.append((np.linalg.norm(h, 2) ** 2, np.sum(np.abs(h @ loop.beam(block)) ** 2)))
    assert db(np.divide(*np.sum(gains[-300:], axis=0))) < 0.7


def test_several_users_keep_their_nulls(rng):
    trace = np.stack([waves(rng, paths=4), waves(rng, paths=4)], axis=1)
    loop, gains = learner(users=2), []
    for block, h in enumerate(trace):
        clean = h @ loop.pilots(block).T * np.exp(2j * np.pi * rng.random((2, 1)))
        for user in range(2):
            loop.observe(block, clean[user] + normal(rng, 3), user=user)
        gains.append(np.abs(h @ loop.beam(block).T) ** 2)
    mean = np.mean(gains[-300:], axis=0)
    assert db(mean.diagonal() / ANTENNAS * 2).min() > -2.5
    assert db(mean.diagonal() / mean[[0, 1], [1, 0]]).min() > 18


def test_the_emulators_paths_with_feedback_bits():
    link = {"antennas": 16, "subcarriers": 16, "paths": 6, "spread_deg": 60, "delay_spread": 1}
    loop = {"speed_kmh": 40, "common_phase": True, "learn": True, "delay": DELAY}
    study = pl.compare(["mse"], blocks=1000, warmup=700, runs=1, feedback_bits=128, **link, **loop)
    assert study.summary["beam_gap_db"].item() < 1


def test_it_leaves_a_first_order_channel_to_the_filter(rng):
    covariance, fitted = random_covariance(rng, ANTENNAS), pl.ChannelModel.fit(waves(rng))
    trace = simulate(rng, covariance, [0.99], BLOCKS)
    right = pl.ChannelModel(covariance, 0.99)
    misled = pl.ChannelModel._found(
        covariance=covariance,
        time_correlation=0.99,
        doppler_correlations=fitted._doppler_correlations,
    )
    gains = [
        play(pl.Loop(model, delay=DELAY, beam="gain"), trace, np.random.default_rng(1), jumps=False)
        for model in (right, misled)
    ]
    assert np.array_equal(*gains)


@pytest.mark.parametrize("source", ["fit", "learn"])
@pytest.mark.parametrize("subcarriers", [1, 8])
def test_a_saved_model_starts_with_its_spectra(rng, tmp_path, source, subcarriers):
    phasors = np.exp(2j * np.pi * rng.random(ANTENNAS))
    trace = waves(rng, np.arange(1400), paths=5, subcarriers=subcarriers) * phasors
    if source == "fit":
        model = pl.ChannelModel.fit(trace[:1000])
    else:
        loop = learner(subcarriers, delay=0)
        play(loop, trace[:1000], rng)
        model = loop.model
    model.save(tmp_path / "model.npz")
    loaded = pl.ChannelModel.load(tmp_path / "model.npz")
    assert_allclose(loaded.doppler_spectra, model.doppler_spectra, atol=1e-12)
    assert np.array_equal(loaded.antenna_phases, model.antenna_phases)
    loop = pl.Loop(loaded, 3 if subcarriers == 1 else 1, delay=DELAY, track_phase=True)
    assert_keeps_the_beam(play(loop, trace[1000:], rng))


def test_a_stored_model_with_spectra_opens():
    model = pl.ChannelModel.load(DATA / "model_v1_doppler.npz")
    # Two paths of equal power, at these phases from antenna to antenna and from block to block.
    [spectra] = model.doppler_spectra
    assert_allclose((spectra[[2, 5]].argmax(axis=1) / 192 - 1) * np.pi, [0.3, -0.1], atol=0.01)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("doppler_correlations", lambda stored: stored[:, :100], "must have shape"),
        ("doppler_correlations", lambda stored: stored * np.nan, "must be finite"),
        ("doppler_correlations", lambda stored: stored * 1e30, "mean is 1"),
        ("doppler_correlations", lambda stored: -stored, "largest at lag 0"),
        ("antenna_phases", lambda _: np.zeros(3), "must have shape"),
        ("antenna_phases", lambda _: np.full(4, 1j), "must be real"),
    ],
)
def test_damaged_spectra_are_refused(tmp_path, name, change, cause):
    with np.load(DATA / "model_v1_doppler.npz") as stored:
        np.savez(tmp_path / "bad.npz", **dict(stored) | {name: change(stored.get(name))})
    with pytest.raises(ValueError, match=rf"bad\.npz: {name} .*{cause}"):
        pl.ChannelModel.load(tmp_path / "bad.npz")


def test_correlations_that_no_process_has_do_no_harm(rng):
    trace = waves(rng)
    fitted = pl.ChannelModel.fit(trace)
    nonsense = np.exp(2j * np.pi * rng.random((1, 192, 2 * ANTENNAS)))
    nonsense[:, 0] = 1
    model = pl.ChannelModel._found(
        covariance=fitted.covariance,
        coefficients=fitted.coefficients,
        doppler_correlations=nonsense,
    )
    gaps = [
        gap_and_excess(play(pl.Loop(each, delay=DELAY, track_phase=True), trace, rng))[0]
        for each in (model, one_fading(model))
    ]
    assert gaps[0] < gaps[1] + 0.3


def test_neither_pickling_nor_a_look_ahead_changes_a_beam(rng):
    trace, loop = waves(rng), learner()
    play(loop, trace[:600], rng)
    copy = pickle.loads(pickle.dumps(loop))
    for ahead in range(1, 30):
        copy.estimate(599 + ahead)
    gains = [play(each, trace[600:], np.random.default_rng(1), 600) for each in (loop, copy)]
    assert np.array_equal(*gains)
