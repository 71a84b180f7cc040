"""The channels, traces and models of several users and receive antennas."""

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._sim.bands import make_propagation
from gnuradio.pilotloop._sim.downlink import Downlink, Ports
from helpers import normal, simulate
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special


def downlink_of(link):
    propagations = [make_propagation(user, link.frame) for user in link.channels]
    return Downlink(link.channels, propagations, 1), Ports(link.frame, propagations, 1)


def truths(blocks, **settings):
    """(blocks, users, receive antennas, subcarriers, antennas)"""
    config = pl.link_config(**settings)
    downlink = downlink_of(resolved(config))[0]
    rows = [[truth for truth, _ in downlink.at(block)] for block in range(blocks)]
    return np.reshape(rows, (blocks, config.users, config.receive_antennas, -1, config.antennas))


@pytest.mark.parametrize("kind", [{}, {"covariance": "one-ring"}, {"paths": 12, "spread_deg": 2}])
def test_each_user_has_its_own_angle_and_gain(kind):
    settings = {"users": 3, "antennas": 8, "speed_kmh": 100, "user_gains_db": [0, -20, 6], **kind}
    for given, angles in ((None, [-40, 0, 40]), ("10,-50,30", [10, -50, 30])):
        h = truths(800, user_angles_deg=given, **settings)[:, :, 0, 0]
        steps = np.angle(np.sum(h[..., 1:] * h[..., :-1].conj(), axis=(0, 2)))
        assert_allclose(np.degrees(np.arcsin(steps / np.pi)), angles, atol=3)
        assert_allclose(10 * np.log10(np.mean(np.abs(h) ** 2, axis=(0, 2))), [0, -20, 6], atol=1.5)
    gains = [model.covariance.trace().real / 8 for model in pl.link_config(**settings).model]
    assert_allclose(10 * np.log10(gains), [0, -20, 6], atol=1e-6)


@pytest.mark.parametrize(("given", "speeds"), [(None, [20, 40, 60]), ([70, 0, 30], [70, 0, 30])])
def test_each_user_has_its_own_speed(given, speeds):
    h = truths(600, users=3, speed_kmh=40, user_speeds_kmh=given, antenna_correlation=0)[:, :, 0, 0]
    found = np.mean(h[1:] * h[:-1].conj(), axis=(0, 2)) / np.mean(np.abs(h[1:]) ** 2, axis=(0, 2))
    assert_allclose(found, special.j0(2 * np.pi * np.array(speeds) / 3.6 / 0.15e3), atol=0.02)


def test_a_users_antennas_share_its_phase_and_all_users_the_transmitters():
    settings = {"users": 2, "receive_antennas": 2, "antennas": 4, "subcarriers": 4}
    plain = truths(5, **settings)
    assert len(np.unique(plain[0, :, :, 0, 0])) == 4
    common = (truths(5, common_phase=True, **settings) / plain).reshape(10, -1)
    assert_allclose(common, common[:, :1] * np.ones(32))
    assert len(np.unique(common[:, 0].round(6))) == 10
    offsets = (truths(5, antenna_phases=True, **settings) / plain).reshape(-1, 4)
    assert_allclose(offsets, np.ones((80, 1)) * offsets[0])


@pytest.mark.parametrize("band", [{}, {"subcarriers": 48, "waveform": True}])
def test_each_port_hears_its_own_channel_and_noise(band):
    link = resolved(pl.link_config(users=2, receive_antennas=2, antennas=3, **band))
    (downlink, ports), count = downlink_of(link), max(3000, 2 * link.frame.frame_items)
    sent = normal(np.random.default_rng(0), count, 3).astype(np.complex64)
    frame, heard = downlink.at(0), np.zeros((4, count), np.complex64)
    assert ports.hear(sent, [(0, frame)], list(heard)) == count
    for port, (_, filters) in enumerate(frame):
        for antenna, taps in enumerate(filters.reshape(-1, 3).T):
            heard[port] -= np.convolve(sent[:, antenna], taps)[:count]
    assert_allclose(np.cov(heard / link.frame.sample_scale), np.eye(4), atol=0.08)


def test_a_traces_axes_are_kept_in_order(tmp_path):
    full, path = normal(np.random.default_rng(0), 20, 3, 2, 5, 4), tmp_path / "h.npy"
    np.save(path, full.transpose(4, 2, 0, 3, 1))
    axes = "antennas,receive_antennas,blocks,subcarriers,users"
    assert_array_equal(pl.load_trace(path, axes=axes), full)
    assert_array_equal(pl.load_trace(path, axes=axes, select="user=1"), full[:, 1])
    scale = np.sqrt(np.mean(np.abs(full) ** 2))
    assert_allclose(truths(20, trace=path, axes=axes), full / scale)
    assert_allclose(truths(20, trace=full), full / scale)
    for name, part in (("users", full[:, :, :1, :1]), ("receive_antennas", full[:, :1, :, :1])):
        np.save(path, bare := part.squeeze())
        for trace in (path, bare):
            replayed = truths(20, trace=trace, **{name: bare.shape[1]})
            assert_allclose(replayed, part / np.sqrt(np.mean(np.abs(part) ** 2)))
    np.save(path, square := full[:, :2, :, 0, :2])
    assert_array_equal(pl.load_trace(path, users=2, receive_antennas=2), square)


@pytest.mark.parametrize("subcarriers", [1, 4])
def test_each_user_gets_a_fit_from_all_its_antennas(subcarriers):
    rng, trace = np.random.default_rng(0), np.zeros((400, 2, 2, subcarriers, 4), complex)
    for user, (gain, fading) in enumerate([(1, 0.9), (100, 0.6)]):
        for antenna in range(2):  # each hears its own half of the array
            rows = simulate(rng, gain * np.eye(2), [fading], 400)
            trace[:, user, antenna, :, 2 * antenna : 2 * antenna + 2] = rows[:, None]
    weak, strong = pl.link_config(trace=trace, fit_rows="0:400").model
    assert_allclose(weak.covariance.diagonal(), 2 / 101, rtol=0.4)
    assert_allclose(strong.covariance.diagonal(), 200 / 101, rtol=0.25)
    assert_allclose([weak.time_correlation, strong.time_correlation], [0.9, 0.6], atol=0.08)


def test_a_model_is_for_all_users_or_for_each(tmp_path):
    models = [pl.ChannelModel(gain * np.eye(4), 0.9) for gain in (1, 3)]
    paths = [tmp_path / f"{user}.npz" for user in range(2)]
    for model, path in zip(models, paths, strict=True):
        model.save(path)
    for given in (models, paths, ",".join(map(str, paths))):
        assert_allclose([m.covariance[0, 0] for m in pl.link_config(model=given).model], [0.5, 1.5])
    assert_allclose([m.covariance[0, 0] for m in pl.link_config(model=paths[1], users=3).model], 1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"users": 3, "user_gains_db": "0,1"}, "user_gains_db must have 3 numbers"),
        ({"users": 2, "user_speeds_kmh": [3, -1]}, "user_speeds_kmh must be from 0"),
        ({"users": 2, "user_angles_deg": "left,right"}, "user_angles_deg must have a number"),
        ({"users": 3, "model": [pl.ChannelModel(np.eye(4), 0.9)] * 2}, "user counts differ"),
        ({"users": 3, "trace": np.ones((9, 2, 1, 1, 4))}, "users says 3, the trace says 2"),
        ({"trace": np.ones((9, 2, 3, 4))}, "name its axes"),
        ({"trace": np.ones((9, 17, 1, 1, 32))}, "user count"),
        ({"users": 2, "trace": np.ones((90, 2, 4)) * [[1], [0]]}, "user 1: the trace is all zeros"),
    ],
)
def test_what_does_not_fit_the_users_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        _ = pl.link_config(**settings).model
