"""Several streams a user: the beams and their forecast SINRs, against the formulas written out."""

import pickle

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import normal, random_covariance
from numpy.testing import assert_allclose
from scipy import linalg

ANTENNAS, SNR = 8, 10.0


def sounded(rng, users=1, receivers=3, blocks=3, **options):
    """A loop that has heard a little of still channels, and those, (users, receivers, antennas)."""
    model = pl.ChannelModel(random_covariance(rng, ANTENNAS, 10), 0.999)
    loop = pl.Loop([model] * users, receive_antennas=receivers, design="mse", **options)
    channels = normal(rng, users, receivers, ANTENNAS) @ np.linalg.cholesky(model.covariance).T
    for block in range(blocks):
        pilots = loop.pilots(block)
        for user, own in enumerate(channels):
            loop.observe(block, own @ pilots.T + normal(rng, receivers, 3), user=user)
    return loop, channels


def overlaps(beams, columns):
    return np.abs(np.sum(beams.conj() * columns.T, axis=1)) / (
        np.linalg.norm(beams, axis=1) * np.linalg.norm(columns, axis=0)
    )


@pytest.mark.parametrize("streams", [2, 3])
def test_the_gain_beams_are_the_top_eigenvectors(rng, streams):
    loop, _ = sounded(rng, streams=streams, beam="gain")
    beams, (mean, error) = loop.beam(2)[0], loop.estimate(2)
    wanted = np.linalg.eigh(mean.conj().T @ mean + 3 * error.conj())[1][:, ::-1][:, :streams]
    assert np.all(overlaps(beams, wanted) > 0.99)
    assert_allclose(beams @ beams.conj().T, np.eye(streams) / streams, atol=1e-9)
    assert_allclose(linalg.subspace_angles(beams.T, wanted), 0, atol=0.01)


@pytest.mark.parametrize("users", [1, 2])
def test_the_snr_beams_are_the_top_generalised_eigenvectors(rng, users):
    loop, _ = sounded(rng, users, streams=2)
    beams, known = loop.beam(2), [loop.estimate(2, user=user) for user in range(users)]
    grams = [each.mean.conj().T @ each.mean for each in known]
    doubt = sum(each.covariance.conj() for each in known) * (1 if users == 1 else 3)
    rest = sum(grams) + doubt + 2 * users / SNR * np.eye(ANTENNAS)
    assert_allclose(np.sum(np.abs(beams) ** 2, axis=-1), 1 / (2 * users))
    for own, gram in zip(beams, grams, strict=True):
        assert_allclose(overlaps(own, linalg.eigh(gram, rest)[1][:, :-3:-1]), 1)


@pytest.mark.parametrize("beam", ["gain", "snr", "sweep"])
@pytest.mark.parametrize("counts", [(1,), (3,), (2, 1)])
def test_the_forecast_sinrs_are_those_of_an_mmse_receiver(rng, beam, counts):
    loop, _ = sounded(rng, len(counts), beam=beam)
    for user, count in enumerate(counts):
        loop._controller.set_demand(user, True, count, count, True)
    steered = loop._controller.schedule(2)
    beams = np.concatenate([weights for _, weights, _ in steered]).reshape(-1, ANTENNAS)
    for user, (count, _, sinrs) in enumerate(steered):
        mean, error = loop.estimate(2, user=user)
        own = np.repeat(range(len(counts)), counts) == user
        gains = np.sqrt(SNR) * mean @ beams.T
        errors = SNR * np.einsum("ln,nm,lm->l", beams, error, beams.conj()).real  # at one antenna
        noise = 1 + errors[~own].sum() + np.sum(np.abs(gains[:, ~own]) ** 2) / 3
        gram = gains[:, own].conj().T @ gains[:, own]
        if beam == "snr":
            noise += errors[own].sum()
        else:
            gram += np.diag(0.56 * (4 - count) * errors[own])
        assert_allclose(sinrs, 1 / np.diag(np.linalg.inv(np.eye(count) + gram / noise)).real - 1)


@pytest.mark.parametrize("beam", ["gain", "snr"])
def test_each_stream_keeps_its_beam_where_the_eigenvalues_cross(rng, beam):
    """Each receive antenna hears a direction of its own, and one of them fades across the band."""
    width, ramp = 32, np.exp(-2j * np.pi * np.arange(32) / 32)
    taps = np.column_stack([np.ones(width), ramp])
    model = pl.ChannelModel(np.array([np.eye(4) / 2] * 2), 0.9999, taps=taps)
    loop = pl.Loop(model, 4, 50, receive_antennas=2, streams=2, beam=beam, design="mse")
    directions = np.linalg.qr(normal(rng, 4, 2))[0].T
    h = np.array([np.ones(width), 1 + 0.6 * ramp])[:, :, None] * directions[:, None]
    for block in range(4):
        loop.observe(block, np.einsum("pkn,rkn->rpk", loop.pilots(block), h))
    beams = loop.beam(3)
    assert beams.shape == (2, width, 4)
    assert_allclose(np.sum(np.abs(beams) ** 2, axis=(0, 2)), 1)
    received = np.einsum("rkn,skn->srk", h, beams)
    assert np.abs(np.diff(received)).max() < 0.15


@pytest.mark.parametrize("options", [{}, {"beam": "gain"}, {"learn": True}, {"rank": 4}])
def test_streams_have_beams_of_their_own_before_any_report_and_in_an_outage(rng, options):
    loop, channels = sounded(rng, blocks=0, streams=3, **options)
    assert np.linalg.svd(loop.beam(0)[0])[1].min() > 0.1
    for block in range(20):
        loop.observe(block, channels[0] @ loop.pilots(block).T + normal(rng, 3, 3))
    before = np.linalg.svd(channels[0] @ loop.beam(19)[0].T)[1]
    for block in range(20, 60):
        loop.pilots(block)
        beams = loop.beam(block)[0]
    assert_allclose(np.sum(np.abs(beams) ** 2), 1)
    assert np.all(np.linalg.svd(channels[0] @ beams.T)[1] > 0.7 * before)
    assert_allclose(pickle.loads(pickle.dumps(loop)).beam(60), loop.beam(60))


@pytest.mark.parametrize("beam", ["gain", "snr"])
@pytest.mark.parametrize("snr_db", [-100, 100])
def test_more_streams_than_the_channel_has_directions_stay_finite(rng, beam, snr_db):
    direction = normal(rng, 4)
    model = pl.ChannelModel(np.outer(direction, direction.conj()), 0.99)
    loop = pl.Loop(model, 2, snr_db, snr_db, receive_antennas=2, streams=2, beam=beam)
    for block in range(5):
        loop.observe(block, np.outer([1, 0], loop.pilots(block) @ direction))
        assert_allclose(np.sum(np.abs(loop.beam(block)) ** 2, axis=1), 0.5)


@pytest.mark.parametrize(
    ("users", "options", "named"),
    [
        (1, {"streams": 3, "receive_antennas": 2}, "streams 3 needs as many receive_antennas"),
        (3, {"streams": 3, "receive_antennas": 3}, "each of 3 users needs 9 antennas"),
        (1, {"streams": 3, "receive_antennas": 3, "rank": 2}, "streams 3 needs a rank"),
        (1, {"streams": 0}, "streams must be"),
    ],
)
def test_streams_without_room_are_refused(users, options, named):
    with pytest.raises(ValueError, match=named):
        pl.Loop([pl.ChannelModel(np.eye(ANTENNAS), 0.9)] * users, **options)
    with pytest.raises(ValueError, match=named):
        pl.link_config(antennas=ANTENNAS, users=users, **options)
