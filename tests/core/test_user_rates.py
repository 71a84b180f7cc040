"""What each user gets on the true channel, against the formulas written out."""

import numpy as np
import pytest
from gnuradio.pilotloop import _native
from helpers import normal
from scipy import linalg

SNR = 7.0


def scores(channel, weights, estimate=None, snr=SNR, symbols=1, any_phase=False):
    users, receivers, width, _ = channel.shape
    rng = np.random.default_rng(3)
    sent = np.exp(0.5j * np.pi * (rng.integers(4, size=(users, symbols, width)) + 0.5))
    noise = normal(rng, users, receivers, symbols, width)
    estimate = channel if estimate is None else estimate
    return _native.BeamTrial(sent, 0, snr, False).run(channel, weights, estimate, noise, any_phase)


def sinr(channel, weights):
    """(users, subcarriers)"""
    heard = np.einsum("urkn,vkn->uvrk", channel, weights)
    own = np.einsum("uurk->urk", heard)
    combiner = own.conj() / np.linalg.norm(own, axis=1, keepdims=True)
    powers = SNR * np.abs(np.einsum("urk,uvrk->uvk", combiner, heard)) ** 2
    signal = np.einsum("uuk->uk", powers)
    return signal / (1 + powers.sum(axis=1) - signal)


def best_for_their_leakage(channel):
    users, _, width, antennas = channel.shape
    beams = np.empty((users, width, antennas), complex)
    for k in range(width):
        grams = [own.conj().T @ own for own in channel[:, :, k]]
        for user, gram in enumerate(grams):
            beams[user, k] = linalg.eigh(gram, sum(grams) + users / SNR * np.eye(antennas))[1][
                :, -1
            ]
    return beams / np.linalg.norm(beams, axis=-1, keepdims=True) / np.sqrt(users)


@pytest.mark.parametrize(
    "shape", [(1, 1, 3, 4), (4, 1, 1, 9), (1, 3, 2, 5), (3, 2, 2, 4), (6, 1, 3, 4)]
)
def test_the_snrs_and_rates_count_the_other_beams(rng, shape):
    channel = normal(rng, *shape)
    perfect = best_for_their_leakage(channel)
    weights = perfect + 0.1 * normal(rng, *perfect.shape)
    found = scores(channel, weights, symbols=20_000).T
    for beams, snr, rate in ((weights, found[0], found[8]), (perfect, found[1], found[9])):
        assert snr == pytest.approx(sinr(channel, beams).mean(axis=1), rel=1e-3)
        assert rate == pytest.approx(np.log2(1 + sinr(channel, beams)).mean(axis=1), rel=1e-3)
    signal = SNR * np.sum(np.abs(np.einsum("urkn,ukn->urk", channel, weights)) ** 2, axis=1)
    measured = signal.sum(axis=1) / np.sum(signal / sinr(channel, weights), axis=1)
    assert found[3] / found[4] == pytest.approx(measured, rel=0.03)


@pytest.mark.parametrize("snr", [1e-6, 1e6])
@pytest.mark.parametrize(("users", "antennas"), [(16, 20), (8, 8), (6, 4)])
def test_perfect_beams_hold_for_unequal_users_at_any_snr(rng, users, antennas, snr):
    channel = normal(rng, users, 1, 5, antennas) * np.logspace(0, -2, users)[:, None, None, None]
    expected = np.zeros(users)
    for rows in channel[:, 0].swapaxes(0, 1):
        left, values, right = np.linalg.svd(rows, full_matrices=False)
        beams = right.conj().T * (values / (values**2 + users / snr)) @ left.conj().T
        powers = snr / users * np.abs(rows @ beams / np.linalg.norm(beams, axis=0)) ** 2
        expected += np.diag(powers) / (1 + np.sum(powers * (1 - np.eye(users)), axis=1)) / 5
    assert scores(channel, channel[:, 0], snr=snr)[:, 1] == pytest.approx(expected, rel=1e-5)


def test_receive_antennas_share_the_phase_that_the_nmse_forgives(rng):
    channel = np.exp(1j * rng.normal(size=(2, 2, 1, 4)))
    estimate = channel * np.array([[1j, 1j], [1, -1]])[:, :, None, None]
    nmse = scores(channel, channel[:, 0], estimate, any_phase=True)[:, 2]
    assert nmse == pytest.approx([0, 2], abs=1e-9)


@pytest.mark.parametrize("snr", [1e-20, 10, 1e20])
def test_twin_users_and_a_dead_one_leave_the_rest_their_rates(rng, snr):
    channel = normal(rng, 4, 1, 1, 8)
    channel[1], channel[2] = channel[0], 0
    perfect = scores(channel, channel[:, 0], snr=snr)[:, 9]
    assert perfect[0] == pytest.approx(perfect[1], abs=0.01)
    assert perfect[2] == 0
    assert perfect[3] >= min(np.log2(1 + snr / 4), 30)


def mmse_sinrs(channel, weights):
    """(users, streams, subcarriers), from weights with the same axes before the antennas."""
    users, streams, width, _ = weights.shape
    sinrs = np.empty((users, streams, width))
    for user, stream, k in np.ndindex(sinrs.shape):
        heard = np.sqrt(SNR) * np.einsum("rn,vsn->rvs", channel[user, :, k], weights[:, :, k])
        own = heard[:, user]
        combiner = np.linalg.solve(own @ own.conj().T + np.eye(len(own)), own[:, stream]).conj()
        powers = np.abs(np.tensordot(combiner, heard, 1)) ** 2
        signal = powers[user, stream]
        sinrs[user, stream, k] = signal / (powers.sum() - signal + np.vdot(combiner, combiner).real)
    return sinrs


@pytest.mark.parametrize(("users", "receivers", "streams"), [(1, 2, 2), (1, 4, 3), (2, 3, 2)])
@pytest.mark.parametrize("measures", [False, True])
def test_streams_are_scored_after_an_mmse_receiver(rng, users, receivers, streams, measures):
    channel, weights = normal(rng, users, receivers, 2, 8), normal(rng, users, streams, 2, 8) / 4
    sent = np.exp(0.5j * np.pi * (rng.integers(4, size=(users * streams, 40_000, 2)) + 0.5))
    trial = _native.BeamTrial(sent, 20_000, SNR, measures, streams=streams)
    noise = normal(rng, users, receivers, 40_000, 2)
    found = trial.run(channel, weights, channel, noise, False).T
    sinrs = mmse_sinrs(channel, weights)
    assert found[0] == pytest.approx(sinrs.mean(axis=(1, 2)))
    assert found[8] == pytest.approx(np.log2(1 + sinrs).sum(axis=1).mean(axis=1))
    if users == 1:
        assert found[3] / found[4] == pytest.approx(sinrs.mean(), rel=0.03)
        values = np.linalg.svd(channel[0].swapaxes(0, 1), compute_uv=False)[:, :streams]
        assert found[9] == pytest.approx(np.log2(1 + SNR / streams * values**2).sum() / 2)
