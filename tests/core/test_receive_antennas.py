"""Several receive antennas for one stream."""

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import (
    TextbookFilter,
    db,
    normal,
    random_covariance,
    shared_file,
    simulate,
    wideband_trace,
)
from numpy.testing import assert_allclose
from scipy import linalg

COVARIANCE = pl.one_ring_covariance(8, 20, 30)


def gaps(loop, trace, turn=False):
    """Each block's gain under the best singular vector's, in dB. Receive antennas come first."""
    rng, result = np.random.default_rng(1), []
    for block, h in enumerate(trace):
        heard = np.einsum("r...n,p...n->rp...", h, loop.pilots(block))
        heard += normal(rng, *heard.shape)
        loop.observe(block, heard * np.exp(2j * np.pi * rng.random() * turn))
        got = np.sum(np.abs((h * loop.beam(block)).sum(axis=-1)) ** 2)
        result.append(db(np.sum(np.linalg.norm(h, 2, axis=(0, -1)) ** 2) / got))
    return np.array(result)


def channels(receive_antennas, blocks, coefficients=(0.999,)):
    rng = np.random.default_rng(2)
    each = [simulate(rng, COVARIANCE, coefficients, blocks) for _ in range(receive_antennas)]
    return np.stack(each, axis=1)


@pytest.mark.parametrize("beam", ["snr", "gain"])
def test_each_antenna_has_the_textbook_filter_and_the_beam_is_the_best_for_them(rng, beam):
    covariance, coefficients = random_covariance(rng, 5), [0.9j, 0.05]
    model = pl.ChannelModel(covariance, coefficients=coefficients)
    loop = pl.Loop(model, pilots=2, receive_antennas=3, beam=beam, pilot_snr_db=0)
    filters = [TextbookFilter(covariance, coefficients) for _ in range(3)]
    for block in range(5):
        pilots, samples = loop.pilots(block), normal(rng, 3, 2)
        loop.observe(block, samples)
        for textbook, own in zip(filters, samples, strict=True):
            textbook.predict()
            textbook.update(pilots, own)
    means, error = np.array([each.estimate()[0] for each in filters]), filters[0].estimate()[1]
    assert_allclose(loop.estimate(4).mean, means, atol=1e-8)
    assert_allclose(loop.estimate(4).covariance, error, atol=1e-8)
    known = means.T @ means.conj()
    pencil = (known, error + np.eye(5) / 10) if beam == "snr" else (known + 3 * error, np.eye(5))
    weights = loop.beam(4)
    top, bottom = ((weights @ matrix @ weights.conj()).real for matrix in pencil)
    assert top / bottom == pytest.approx(linalg.eigvalsh(*pencil)[-1], rel=1e-3)


def test_the_objective_and_its_bounds_agree_with_monte_carlo(rng):
    """docs/maths.md, "Several receive antennas"."""
    snr, count = 10.0, 3
    loop = pl.Loop(pl.ChannelModel(COVARIANCE, 0.95), pilots=2, receive_antennas=count)
    gaps(loop, channels(count, 4, [0.95]))
    (means, error), pilots = loop.estimate(4), loop.pilots(4).conj().T

    def expected(mean, sounding):
        """The paper's expected SNR for one antenna."""
        c = error @ np.linalg.inv(np.eye(8) + snr * error)
        m = error - c + snr**2 * c @ np.outer(mean, mean.conj()) @ c
        inner = np.eye(2) + sounding.conj().T @ c @ sounding
        before = np.vdot(mean, np.linalg.solve(error + np.eye(8) / snr, mean))
        return (before + np.trace(np.linalg.solve(inner, sounding.conj().T @ m @ sounding))).real

    gain = error @ pilots @ np.linalg.inv(pilots.conj().T @ error @ pilots + np.eye(2))
    weighting = np.linalg.inv(error - gain @ pilots.conj().T @ error + np.eye(8) / snr)
    surprises = normal(rng, 20000, count, 8) @ linalg.sqrtm(error).T @ pilots.conj()
    after = means + (surprises + normal(rng, 20000, count, 2)) @ gain.T
    grams = after.conj() @ weighting @ after.transpose(0, 2, 1)
    upper = sum(expected(mean, pilots) for mean in means)
    assert np.einsum("dii->d", grams).real.mean() == pytest.approx(upper, rel=0.01)
    combiner = np.linalg.eigh(grams.mean(axis=0))[1][:, -1]
    lower = expected(combiner @ means, pilots)
    assert (combiner.conj() @ grams @ combiner).real.mean() == pytest.approx(lower, rel=0.01)
    assert lower < np.linalg.eigvalsh(grams)[:, -1].mean() < upper
    others = [normal(rng, 8, 2) for _ in range(200)]
    others = [each * np.linalg.norm(pilots) / np.linalg.norm(each) for each in others]
    assert upper > max(sum(expected(mean, other) for mean in means) for other in others)


@pytest.mark.parametrize("count", [2, 8])
@pytest.mark.parametrize(
    "options",
    [
        {"design": "lookahead"},
        {"design": "mse", "learn": True, "delay": 2, "track_phase": True},
        {"design": "mse", "rank": 6},
    ],
)
def test_the_beam_is_near_the_best_singular_vector(count, options):
    loop = pl.Loop(
        pl.ChannelModel(COVARIANCE, 0.999), receive_antennas=count, beam="gain", **options
    )
    assert gaps(loop, channels(count, 200), "track_phase" in options)[100:].mean() < 0.25
    assert loop.normalised_innovation == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(("dead", "start"), [(0, 0), (0, 100), (1, 100), (2, 100)])
@pytest.mark.parametrize("learn", [False, True])
def test_a_dead_antenna_costs_only_its_own_share(dead, learn, start):
    trace = channels(3, 300)
    trace[start:, dead] = 0
    options = {"beam": "gain", "design": "mse", "learn": learn, "track_phase": True}
    model = pl.ChannelModel(COVARIANCE, 0.999)
    with_it = gaps(pl.Loop(model, receive_antennas=3, **options), trace, turn=True)
    without = gaps(pl.Loop(model, receive_antennas=2, **options), np.delete(trace, dead, 1), True)
    assert with_it[start + 20 :].mean() < without[start + 20 :].mean() + 0.1


def test_with_subcarriers(rng):
    trace = [wideband_trace(rng, 150, 16, 8, [0, 0.15], [0.6, 0.4], 0.999) for _ in range(2)]
    start = pl.ChannelModel(np.eye(8), 0.99, subcarriers=16)
    options = {"beam": "gain", "design": "mse", "learn": True, "track_phase": True}
    loop = pl.Loop(start, pilots=1, receive_antennas=2, **options)
    assert gaps(loop, np.stack(trace, axis=1), turn=True)[100:].mean() < 0.3
    assert loop.estimate(149).mean.shape == (2, 16, 8)


def test_a_report_without_the_antennas_is_refused():
    loop = pl.Loop(pl.ChannelModel(COVARIANCE, 0.9), receive_antennas=2)
    with pytest.raises(ValueError, match=r"samples.*\(2, 3\)"):
        loop.observe(0, loop.pilots(0)[:, 0])
    with pytest.raises(ValueError, match="receive_antennas"):
        pl.Loop(pl.ChannelModel(COVARIANCE, 0.9), receive_antennas=9)


def test_a_3gpp_channel():
    trace = np.load(shared_file("traces/mimo_umi_2x16_5kmh.npy"))
    loop = pl.Loop(
        pl.ChannelModel.fit(trace[:1000, 0]), receive_antennas=2, design="mse", beam="gain"
    )
    assert gaps(loop, trace[1000:1400])[100:].mean() < 0.2


def test_the_innovation_is_one_with_the_right_model_and_a_random_phase():
    model = pl.ChannelModel(COVARIANCE, 0.999)
    loop = pl.Loop(model, pilots=1, design="mse", receive_antennas=2, track_phase=True)
    gaps(loop, channels(2, 600), turn=True)
    assert loop.normalised_innovation == pytest.approx(1, abs=0.2)
