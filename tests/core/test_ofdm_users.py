"""The OFDM modem with several users and receive antennas, between NumPy channels."""

import numpy as np
import pytest
from helpers import db, normal
from ofdm_links import echoes, frame_of, impair, receive, send_to_users, tone

ECHOES = {0: 1, 3: 0.5, 8: 0.3}
OFFSETS = {"delay": 333, "cfo_hz": 20e3, "ppm": 100}


def link(rng, users=1, antennas=1, blocks=40, snr_db=10, paths=ECHOES, gains=1.0, **options):
    """`antennas` are each user's, and `gains` are the users' amplitudes."""
    settings = {"antennas": 32, "sample_rate": 2e6, "pilot_snr_db": snr_db, "data_snr_db": snr_db}
    frame = frame_of(users=users, receive_antennas=antennas, **settings)
    sizes = np.broadcast_to(gains, users)
    taps = [[size * echoes(rng, 32, paths) for _ in range(antennas)] for size in sizes]
    # The beam suits the first antenna, so the others get a share of that channel too.
    for own in taps:
        own[1:] = [0.6 * each + 0.8j * own[0] for each in own[1:]]
    if options.pop("twins", False):
        taps[1] = taps[0]
    return send_to_users(frame, taps, blocks, snr_db=snr_db, **options)


def loss_db(sent, heard, skip=15):
    return db(sent.equalised_snr) - heard.snr_db(sent, skip)


def pilot_noise_db(sent, reports):
    """What the reports have besides their pilots, whatever the phase and the timing."""
    rests = []
    for report in reports:
        expected = sent.pilots[report.block]
        heard = report.pilots.reshape(expected.shape) / sent.frame.sample_scale
        fit = abs(np.fft.fft(np.sum(heard * expected.conj(), axis=0), 2**14)).max()
        rests.append(np.sum(abs(heard) ** 2 + abs(expected) ** 2) - 2 * fit)
    return db(np.mean(rests) / expected.size)


def test_the_overhead_does_not_grow_with_the_users():
    two, sixteen = (frame_of(users=n, antennas=16, sample_rate=5e6).data_symbols for n in (2, 16))
    assert two == sixteen >= 0.75 * 48 * 5000 / 80


@pytest.mark.parametrize(("users", "antennas"), [(4, 1), (1, 2), (1, 8), (3, 2), (16, 1)])
def test_each_user_gets_its_data_and_measures_its_snr(rng, users, antennas):
    for user, sent in list(enumerate(link(rng, users, antennas)))[-2:]:
        heard = receive(sent.frame, impair(sent, **OFFSETS), user=user)
        assert len(heard.data) >= 39
        assert loss_db(sent, heard) < 0.7
        assert heard.status["snr_db"] == pytest.approx(db(sent.snr), abs=0.4)
        noise = np.mean([report.noise_variance for report in heard.reports])
        assert db(noise / sent.frame.sample_scale**2) == pytest.approx(0, abs=0.4)


def test_all_antennas_are_reported_with_one_phase_and_timing(rng):
    sent = link(rng, 2, 3, paths={0: 1})[1]
    reports = receive(sent.frame, impair(sent, **OFFSETS), user=1).reports
    assert pilot_noise_db(sent, reports[5:39]) == pytest.approx(0, abs=0.3)


def test_each_user_has_its_own_count_of_data(rng):
    counts = [[660, 660, 660], [660, 0, 1], [0, 0, 0], [45, 660, 659], [0, 300, 660]]
    for user, sent in enumerate(link(rng, 3, blocks=10, counts=lambda block: counts[block % 5])):
        heard = receive(sent.frame, impair(sent), user=user)
        sizes = {block: len(data) for block, data in enumerate(sent.data) if len(data)}
        assert {block: len(data) for block, data in heard.data.items()} == sizes
        assert loss_db(sent, heard, skip=0) < 1


@pytest.mark.parametrize("counts", [None, lambda block: [100, 200]], ids=["full", "counted"])
def test_a_user_with_no_power_reports_its_pilots_and_is_ready_for_a_beam(rng, counts):
    def powers(block):
        return [0.5, 0.5] if 30 <= block < 40 or block >= 100 else [1, 0]

    sent = link(rng, 2, blocks=120, snr_db=20, paths={0: 1}, powers=powers, counts=counts)[1]
    heard = receive(sent.frame, impair(sent, **OFFSETS), user=1)
    assert [report.block for report in heard.reports][:120] == list(range(120))
    assert pilot_noise_db(sent, heard.reports[5:100]) < 0.6
    assert set(heard.data) >= set(range(100, 120))
    assert loss_db(sent, heard, skip=100) < 0.7
    if counts:
        assert heard.status["frames"] == len(heard.data) == 30


def test_users_with_one_channel_both_get_their_data(rng):
    for user, sent in enumerate(link(rng, 2, twins=True)):
        heard = receive(sent.frame, impair(sent, **OFFSETS), user=user)
        assert len(heard.data) == 40
        assert heard.status["snr_db"] == pytest.approx(0, abs=0.4)
        assert loss_db(sent, heard) < 1.5  # the gains are rough at 0 dB


def test_users_30_db_apart_each_get_their_own_snr(rng):
    for user, sent in enumerate(link(rng, 2, snr_db=5, gains=[1, 10**1.5])):
        heard = receive(sent.frame, impair(sent, **OFFSETS), user=user)
        assert len(heard.data) >= 39
        assert loss_db(sent, heard) < 0.7


def test_a_users_beam_carries_the_header_where_the_common_one_is_too_faint(rng):
    sent = link(rng, 2, blocks=70, snr_db=-4)[1]
    heard = receive(sent.frame, impair(sent, cfo_hz=5e3) + tone(sent, 5, 0), user=1)
    assert set(heard.data) >= set(range(40, 70))
    assert loss_db(sent, heard, skip=50) < 0.8


def test_antennas_together_find_frames_that_none_would_alone(rng):
    sent = link(rng, 1, 8, blocks=60, snr_db=-12, paths={0: 1})[0]
    samples = impair(sent, cfo_hz=5e3)
    assert set(receive(sent.frame, samples).data) >= set(range(40, 60))
    assert not receive(link(rng, blocks=1)[0].frame, samples[0]).data


@pytest.mark.parametrize("dead", [0, 1])
@pytest.mark.parametrize("kind", ["zeros", "noise", "loud noise", "stuck", "no numbers"])
def test_a_dead_antenna_costs_only_its_share(rng, dead, kind):
    sent = link(rng, 1, 2)[0]
    samples = impair(sent, **OFFSETS)
    alone = receive(link(rng, blocks=1)[0].frame, samples[1 - dead])
    noise = sent.frame.sample_scale * normal(rng, samples.shape[1])
    kinds = {
        "zeros": 0,
        "noise": noise,
        "loud noise": 100 * noise,
        "stuck": 0.1,
        "no numbers": np.nan,
    }
    samples[dead] = kinds[kind]
    heard = receive(sent.frame, samples)
    assert len(heard.data) == 40
    assert heard.snr_db(sent, 10) > alone.snr_db(sent, 10) - 0.1
    assert heard.status["snr_db"] == pytest.approx(alone.status["snr_db"], abs=0.3)
    report = heard.reports[30]
    assert np.mean(abs(report.pilots.reshape(2, 48)[dead]) ** 2) < 2 * report.noise_variance


def test_an_antenna_may_die_and_return(rng):
    sent = link(rng, 1, 3, blocks=60)[0]
    samples = impair(sent)
    samples[0, 21_234:61_111] = 0
    heard = receive(sent.frame, samples)
    assert len(heard.data) == 60
    assert loss_db(sent, heard, skip=35) < 0.5


@pytest.mark.parametrize("gains", [(1e22, 1e-22), (1e-22, 1e22)])
def test_antennas_may_differ_by_more_than_a_float_can_hold(rng, gains):
    sent = link(rng, 1, 2, blocks=10)[0]
    heard = receive(sent.frame, impair(sent) * np.array(gains)[:, None])
    assert len(heard.data) == 10
    assert heard.snr_db(sent) > 10


def test_each_antenna_has_its_own_gain_dc_and_tone(rng):
    sent = link(rng, 2, 3)[1]
    added = [tone(sent, 15, 0), tone(sent, 5, 0.1234) - 1j * tone(sent, 10, 0), tone(sent, 5, -0.3)]
    samples = (impair(sent, cfo_hz=3e3) + added) * np.array([[1], [0.1], [5j]])
    heard = receive(sent.frame, samples, user=1)
    assert len(heard.data) == 40
    assert loss_db(sent, heard) < 0.7
    in_chunks = receive(sent.frame, samples, 777, user=1)
    assert all(np.array_equal(in_chunks.data[block], data) for block, data in heard.data.items())


def test_phase_noise_is_followed_on_all_antennas(rng):
    sent = link(rng, 1, 4, blocks=60, snr_db=2)[0]
    assert loss_db(sent, receive(sent.frame, impair(sent, linewidth_hz=10))) < 1.5


@pytest.mark.parametrize("level", [0.0, 1.0])
def test_without_frames_several_antennas_report_only_their_times(rng, level):
    frame = frame_of(users=2, receive_antennas=4)
    heard = receive(frame, level * normal(rng, 4, 100_000), report_misses=True, user=1)
    assert len(heard.reports) >= 99
    assert all(report.pilots is None for report in heard.reports)
    assert (heard.data, heard.warnings) == ({}, [])


@pytest.mark.parametrize(("theirs", "ours"), [(1, 2), (2, 1), (3, 2)])
def test_another_count_of_users_is_named(rng, theirs, ours):
    heard = receive(link(rng, ours, blocks=1)[0].frame, impair(link(rng, theirs)[0]))
    assert (heard.reports, heard.data) == ([], {})
    assert f"users {theirs}, not {ours}" in " ".join(heard.warnings)
