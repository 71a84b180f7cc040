"""The filter doubts its input, and itself."""

import copy
import functools
import logging
import pickle

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._designs import DESIGNS
from helpers import EXAMPLE_TRACE, db, normal, random_covariance, simulate
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

TRACE = np.load(EXAMPLE_TRACE).astype(complex)
IGNORANT = pl.ChannelModel(np.eye(16), 0.999)
PAPER = pl.ChannelModel(pl.exponential_covariance(16), 0.9997)
SMOOTH = -np.poly(np.exp(0.15 * np.array([-0.08 + 0.9j, -0.2 + 0.44j, -0.2 - 0.44j, -0.08 - 0.9j])))
SMOOTH = SMOOTH[1:].real
KINDS = [
    {"design": "snr"},
    {"design": "mse"},
    {"design": "lookahead", "delay": 4, "track_phase": True, "beam": "gain"},
    {"design": "mse", "delay": 2, "track_phase": True, "beam": "gain", "learn": True},
    {"design": "orthogonal", "beam": "gain"},
]


@functools.cache
def fitted():
    return pl.ChannelModel.fit(TRACE[:1000])


def loop_of(kind, model=None):
    return pl.Loop(IGNORANT if kind.get("learn") else model or fitted(), **kind)


def play(loop, rows, tamper=None, turning=False, seed=3):
    """Each block's share of the perfect gain. `tamper` gives observe()'s arguments."""
    rng, shares = np.random.default_rng(seed), []
    for block, h in enumerate(rows):
        pilots, turn = loop.pilots(block), np.exp(2j * np.pi * rng.random() * turning)
        samples = turn * pilots @ h + normal(rng, len(pilots))
        if (report := tamper(block, samples) if tamper else (samples,)) is not None:
            loop.observe(block, *report)
        shares.append(abs(loop.beam(block) @ h) ** 2 / np.vdot(h, h).real)
    return np.array(shares)


def gap(shares):
    return -db(np.mean(shares))


def during(first, last, change):
    return lambda block, samples: change(samples) if first <= block < last else (samples,)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [30, 1e4, 1e100])
def test_one_wild_report_costs_under_five_blocks_and_is_counted(kind, size, caplog):
    rows, loop = TRACE[1000:1700], loop_of(kind)
    clean = play(loop_of(kind), rows)
    hit = play(loop, rows, during(600, 601, lambda samples: (samples + np.array([size, 0, 0]),)))
    assert np.sum(db(clean / hit)[600:] > 0.7) < 5
    assert (loop.rejected_feedback, loop.ignored_feedback) == (1, 1)
    assert loop.normalised_innovation < 1.5
    assert not caplog.records


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("size", "length"), [(15, 20), (1e4, 20), (1e4, 90), (0, 20)])
def test_the_beam_is_back_soon_after_a_burst(rng, kind, size, length, caplog):
    rows, loop, end = TRACE[1000:1800], loop_of(kind), 600 + length
    clean = play(loop_of(kind), rows)
    hit = play(loop, rows, during(600, end, lambda _: ((size or 1) * normal(rng, 3),)))
    assert gap(hit[end + 40 : end + 80]) < gap(clean[end + 40 : end + 80]) + 0.7
    assert loop.rejected_feedback >= (0.9 * length if size else 5)
    assert not caplog.records


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("gain", [1, 30])
def test_a_new_channel_is_followed_as_fast_as_by_a_fresh_start(rng, kind, gain):
    jumped, fresh = [], []
    for _ in range(8):
        before, after = (simulate(rng, PAPER.covariance, [0.9997], length) for length in (300, 60))
        jumped.append(play(loop_of(kind, PAPER), np.vstack([before, gain * after]))[320:])
        fresh.append(play(loop_of(kind, PAPER), gain * after)[20:])
    assert gap(jumped) < gap(fresh) + 0.5


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("gain", [0.3, 3, 100, -2j])
@pytest.mark.parametrize("where", ["path", "receiver"])
def test_a_jump_in_gain_keeps_the_beam(kind, gain, where):
    rows = TRACE[1000:1700]
    louder = np.where(np.arange(700) < 600, 1, gain)[:, None] * rows

    def after_the_jump(*given):
        seeds = (3, 4, 5, 6) if kind.get("learn") else (3,)  # learning is chaotic
        return gap([play(loop_of(kind), *given, seed=seed)[615:] for seed in seeds])

    if where == "path":
        hit, steady = after_the_jump(louder), after_the_jump(min(1, abs(gain)) * rows)
    else:
        hit = after_the_jump(rows, during(600, 700, lambda samples: (gain * samples,)))
        steady = after_the_jump(rows)
    assert hit < steady + 0.7


@pytest.mark.parametrize("gain", [20, 30, 45])
def test_a_receivers_gain_may_come_back_by_as_much_as_the_snr(rng, gain):
    loop = pl.Loop(PAPER, pilot_snr_db=30, design="mse", beam="gain")
    rows = simulate(rng, PAPER.covariance, [0.9997], 200)
    play(loop, rows, during(80, 120, lambda samples: (gain * samples,)))
    assert loop.rejected_feedback < 10


@pytest.mark.parametrize("design", ["snr", "mse", "lookahead"])
@pytest.mark.parametrize("learn", [False, True])
@pytest.mark.parametrize(("noise", "told"), [(100, True), (100, False), (20, False), (5, False)])
def test_a_rise_in_noise_is_not_taken_for_a_new_channel(rng, design, learn, noise, told):
    def add_noise(samples):
        return samples + np.sqrt(noise - 1) * normal(rng, 3), noise if told else None

    loop = pl.Loop(IGNORANT if learn else PAPER, design=design, learn=learn, beam="gain")
    shares = play(loop, TRACE[[0] * 900], during(600, 900, add_noise))
    assert gap(shares[600:]) < 1
    assert shares[600:].min() > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("noise", [1e-2, 1e-12, 1e12])
@pytest.mark.parametrize("at", [0, 600])
def test_one_wrong_noise_report_does_learning_no_lasting_harm(rng, noise, at):
    clean, hit = [], []
    for _ in range(4):
        rows = simulate(rng, PAPER.covariance, [0.9997], 1200)
        clean.append(play(pl.Loop(IGNORANT, learn=True), rows)[800:])
        wrong = during(at, at + 1, lambda samples: (samples, noise))
        hit.append(play(pl.Loop(IGNORANT, learn=True), rows, wrong)[800:])
    assert gap(hit) < gap(clean) + 0.5


@pytest.mark.parametrize("beam", ["snr", "gain"])
@pytest.mark.parametrize("design", ["mse", "lookahead"])
@pytest.mark.parametrize("snr_db", [10, 20])
@pytest.mark.parametrize("seed", range(4))
def test_a_still_channel_keeps_its_beam_through_any_outage(beam, design, snr_db, seed):
    h = np.exp(2j * np.pi * np.random.default_rng(seed).random(8))
    options = {"design": design, "beam": beam, "delay": 6, "learn": True, "track_phase": True}
    loop = pl.Loop(pl.ChannelModel(np.eye(8), 0.9997), 3, snr_db, snr_db, **options)
    shares = play(loop, [h] * 700, during(250, 700, lambda _: None), turning=True, seed=seed)
    assert -db(shares[258:].min()) < 1  # the last report steers block 255
    assert db(shares[255] / shares[255:258].min()) < 1
    assert db(8 / abs(loop.beam(10**9) @ h) ** 2) < 1


@pytest.mark.parametrize("kind", KINDS[:4])
def test_in_an_outage_a_moving_channel_does_no_worse_than_the_last_beam(kind):
    loop, rng, ours, held = loop_of(kind), np.random.default_rng(1), [], []
    for block, h in enumerate(TRACE[:2800]):
        loop.observe(block, loop.pilots(block) @ h + normal(rng, 3))
        loop.beam(block)
        if block >= 500 and block % 100 == 0:
            silent, first = copy.deepcopy(loop), block + kind.get("delay", 0)
            last = silent.beam(first)
            for later in range(first + 1, first + 150, 3):
                ours.append(abs(silent.beam(later) @ TRACE[later]) ** 2)
                held.append(abs(last @ TRACE[later]) ** 2)
    assert db(np.mean(ours) / np.mean(held)) > -0.02


@pytest.mark.slow
@pytest.mark.parametrize("design", ["mse", "lookahead"])
@pytest.mark.parametrize("learn", [False, True])
def test_more_snr_never_makes_the_beam_worse_with_phase_tracking(rng, design, learn):
    covariance = pl.exponential_covariance(6)
    rows, gaps = simulate(rng, covariance, SMOOTH, 1500), []
    model = pl.ChannelModel(covariance, coefficients=[0.999] if learn else SMOOTH)
    for snr_db in (10, 20, 30, 40, 60):
        options = {"design": design, "delay": 2, "track_phase": True, "learn": learn}
        loop = pl.Loop(model, pilot_snr_db=snr_db, beam="gain", **options)
        gaps.append(gap(play(loop, rows, turning=True)[700:]))
        assert learn or 0.7 < loop.normalised_innovation < 1.3
    assert max(np.diff(gaps)) < 0.01


@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize("pilots", [1, 3])
def test_mse_learns_on_a_large_array_whose_eigenvalues_repeat(rng, delay, pilots):
    model, h = pl.ChannelModel(np.eye(128), 0.9997), normal(rng, 128)
    loop = pl.Loop(model, pilots, design="mse", learn=True, delay=delay, beam="gain")
    assert gap(play(loop, [h] * 250)[200:]) < 1.5


def around_the_beam(state):
    rows = state.mean.conj() + normal(state.rng, state.pilots, len(state.mean))
    return rows * np.sqrt(state.energy) / np.linalg.norm(rows)


@pytest.mark.slow
@pytest.mark.parametrize("design", [*DESIGNS, around_the_beam])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
@pytest.mark.parametrize(
    "options", [{}, {"delay": 3, "learn": True, "track_phase": True, "beam": "gain"}]
)
def test_a_copy_goes_on_just_as_the_original(rng, design, duplicate, options):
    """The twin is copied again after every call, also in a burst and in an outage."""
    model = pl.ChannelModel(random_covariance(rng, 5), coefficients=SMOOTH)
    loop = pl.Loop(model, design=design, noise_variance=2, **options)
    twin = duplicate(loop)
    for block, h in enumerate(simulate(rng, model.covariance, SMOOTH, 130)):
        pilots = loop.pilots(block)
        assert np.array_equal(twin.pilots(block), pilots)
        twin = duplicate(twin)
        samples = pilots @ h + normal(rng, 3) * (1e3 if 70 < block < 75 else 1)
        if block % 7 and not 90 < block < 110:
            for each in (loop, twin):
                each.observe(block, samples, 3.0 if block % 11 == 0 else None)
        twin = duplicate(twin)
        assert np.array_equal(twin.beam(block), loop.beam(block))
        twin = duplicate(twin)
    assert twin.normalised_innovation == loop.normalised_innovation
    assert twin.rejected_feedback == loop.rejected_feedback > 0
    assert np.array_equal(twin.model.covariance, loop.model.covariance)


FAULTS = {
    "silence": lambda rng, samples, size: None,
    "wild": lambda rng, samples, size: (size * normal(rng, len(samples)),),
    "zeros": lambda rng, samples, size: (0 * samples,),
    "stuck": lambda rng, samples, size: (np.full(len(samples), size),),
    "louder": lambda rng, samples, size: (size * samples,),
    "fainter": lambda rng, samples, size: (samples / size,),
    "too little noise": lambda rng, samples, size: (samples, size**-2),
    "too much noise": lambda rng, samples, size: (samples, size**2),
}


@pytest.mark.slow
@settings(max_examples=150, phases=[Phase.generate])
@given(
    seed=st.integers(0, 2**32),
    antennas=st.integers(2, 10),
    fading=st.sampled_from([[0.9997], [0.999j**0.001], -np.poly([0.99 + 0.01j, 0.99 - 0.01j])[1:]]),
    options=st.fixed_dictionaries(
        {
            "pilots": st.integers(2, 4),
            "pilot_snr_db": st.integers(10, 40),
            "design": st.sampled_from(["lookahead", "mse", "orthogonal"]),
            "delay": st.integers(0, 6),
            "track_phase": st.booleans(),
            "learn": st.booleans(),
        }
    ),
    faults=st.lists(
        st.tuples(
            st.sampled_from(list(FAULTS)),
            st.integers(0, 250),
            st.integers(1, 60),
            st.sampled_from([3.0, 30.0, 1e4, 1e15]),
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_the_beam_comes_back_after_any_faults(seed, antennas, fading, options, faults):
    def tamper(block, samples):
        for name, first, length, size in faults:
            if first <= block < first + length:
                return FAULTS[name](rng, samples, size)
        return (samples,)

    rng = np.random.default_rng(seed)
    model = pl.ChannelModel(random_covariance(rng, antennas, condition=10), coefficients=fading)
    rows = simulate(rng, model.covariance, fading, 700)
    logging.disable(logging.WARNING)
    try:
        clean, hit = (
            play(pl.Loop(model, beam="gain", **options), rows, each, options["track_phase"])
            for each in (None, tamper)
        )
    finally:
        logging.disable(logging.NOTSET)
    assert gap(hit[600:]) < gap(clean[600:]) + 1
