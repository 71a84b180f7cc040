"""Compact OFDM frames and several streams a user, against an MMSE receiver in NumPy."""

import numpy as np
import pytest
from gnuradio.pilotloop._air import air_interface
from helpers import db
from ofdm_links import echoes, frame_of, impair, receive, serve, tone

ECHOES = {0: 1, 3: 0.5, 8: 0.25}
OFFSETS = {"delay": 333, "cfo_hz": 20e3}
RADIO = {"antennas": 4, "sample_rate": 1.25e6, "pilots": 2}


def link(rng, grants, blocks=40, *, snr_db=20, gains=1.0, paths=ECHOES, settings=(), **options):
    """The grants come in turn, and each user has as many antennas as any has streams."""
    users, antennas = len(grants[0]), np.max(grants)
    sizes = RADIO | {"users": users, "receive_antennas": antennas} | dict(settings)
    frame = frame_of(**sizes, pilot_snr_db=snr_db, data_snr_db=snr_db)
    taps = [
        [size * echoes(rng, frame.antennas, paths) for _ in range(frame.receive_antennas)]
        for size in np.broadcast_to(gains, users)
    ]
    return serve(frame, taps, (grants * blocks)[:blocks], snr_db=snr_db, **options)


def loss_db(sent, heard, skip=15):
    return db(sent.equalised_snr) - heard.snr_db(sent, skip)


def modulator_of(**settings):
    return air_interface(frame_of(**RADIO | settings)).modulator()


@pytest.mark.parametrize(
    ("streams", "whole", "ordinary"),
    [
        ([1], 8, 8),
        ([2], 8, 8),
        ([4], 6, 6),
        ([9], 0, 0),
        ([0, 0, 1], 8, 5),
        ([1, 1, 1], 7, 5),
        ([0, 2, 0], 7, 5),
        ([2, 1, 0], 6, 5),
        ([3, 1, 0], 5, 0),
        ([1] * 16, 7, 5),
        ([2] + [0] * 15, 0, 5),
    ],
)
def test_a_streams_room_in_ofdm_symbols(streams, whole, ordinary):
    modulator = modulator_of(users=len(streams), antennas=16)
    assert (modulator.room(streams, True), modulator.room(streams)) == (44 * whole, 44 * ordinary)


def test_the_single_carrier_has_one_stream():
    modulator = modulator_of(subcarriers=1, sample_rate=None)
    assert modulator.room([1], True) == modulator.room([1]) > modulator.room([2]) == 0


def test_a_whole_frame_must_be_filled():
    with pytest.raises(ValueError, match="fill a whole frame"):
        modulator_of().close([(np.eye(48, 4), 10, 10, np.ones(5))], [1], True)


@pytest.mark.parametrize(
    ("grant", "is_whole", "settings"),
    [
        ((2,), True, {}),
        ((2,), False, {"subcarriers": 12, "sample_rate": 1e6, "cyclic_prefix": 8}),
        ((2,), False, {"subcarriers": 96, "sample_rate": 4e6}),
        ((3,), False, {"reference_symbols": 4}),
        ((8,), True, {"antennas": 32, "sample_rate": 2e6}),
        ((0, 1, 0), True, {}),
        ((0, 2), True, {}),
        ((1, 1, 1), True, {"antennas": 8}),
        ((2, 2), True, {"antennas": 8}),
        ((2, 2), False, {"antennas": 8}),
        ((0,) * 14 + (1, 1), True, {"antennas": 16}),
    ],
    ids=str,
)
def test_each_stream_comes_out_as_from_an_mmse_receiver(rng, grant, is_whole, settings):
    paths = {0: 1, 2: 0.5}
    users = link(rng, [grant], 60, is_whole=is_whole, settings=settings, paths=paths, mixing=0.4)
    for user in np.flatnonzero(grant):
        sent = users[user]
        heard = receive(sent.frame, impair(sent, **OFFSETS), user=user)
        assert len(heard.data) == 60
        assert heard.tags[59][1] == (len(sent.data[59]), grant[user], 0)
        assert loss_db(sent, heard) < 1.2
        assert heard.status["snr_db"] == pytest.approx(db(sent.snr), abs=1)
        noise = np.mean([report.noise_variance for report in heard.reports])
        assert db(noise / sent.frame.sample_scale**2) == pytest.approx(0, abs=0.4)


def test_the_output_is_unbiased_and_its_gains_give_each_symbols_sinr(rng):
    (sent,) = link(rng, [(2,)], 150, snr_db=8, mixing=0.7)
    heard = receive(sent.frame, impair(sent, **OFFSETS))
    blocks = range(20, 150)
    out, data = (
        np.reshape([each[n] for n in blocks], (-1, 88)) for each in (heard.data, sent.data)
    )
    assert np.mean(out / data) == pytest.approx(1, abs=0.03)
    errors = np.mean(abs(out - data) ** 2, axis=0)
    powers = np.mean([abs(heard.tags[n][0]) ** 2 for n in blocks], axis=0)
    assert errors.max() > 2 * errors.min()
    # Beside a null, the two subcarriers that share a gain differ too much for it.
    noises = db(errors * powers / sent.frame.sample_scale**2)[errors < 0.5]
    assert len(noises) > 80
    assert noises == pytest.approx(0.3, abs=1.5)


def test_users_and_streams_may_change_in_every_block(rng):
    grants = [(1, 0, 0), (0, 2, 0), (1, 1, 1), (0, 0, 0), (2, 0, 2), (0, 0, 1), (1, 2, 0)]
    for user, sent in enumerate(link(rng, grants, 70, settings={"antennas": 8})):
        heard = receive(sent.frame, impair(sent, cfo_hz=20e3) + tone(sent, 5, 0), user=user)
        assert {block: tag[1][1:] for block, tag in heard.tags.items()} == {
            block: (grants[block % 7][user], 0) for block in sent.sinrs
        }
        assert (heard.status["frames"], heard.status["missed_frames"]) == (70, 0)
        assert loss_db(sent, heard) < 1.6  # each beam has only ten frames to be averaged over


@pytest.mark.parametrize("grant", [(2,), (2, 1)], ids=str)
def test_an_ordinary_frame_holds_any_count_on_its_streams(rng, grant):
    counts = [1, 2, 87, 88, 89, 0, 439, 10_000]
    options = {"is_whole": False, "counts": lambda block, user: counts[(block + user) % 8]}
    for user, sent in enumerate(link(rng, [grant], 16, settings={"antennas": 8}, **options)):
        heard = receive(sent.frame, impair(sent), user=user)
        sizes = {block: len(data) for block, data in enumerate(sent.data) if len(data)}
        assert {block: len(data) for block, data in heard.data.items()} == sizes
        assert loss_db(sent, heard, skip=0) < 1.5


def test_phase_noise_is_followed_on_all_streams(rng):
    (sent,) = link(rng, [(3,)], snr_db=18, settings={"antennas": 8})
    assert loss_db(sent, receive(sent.frame, impair(sent, linewidth_hz=10))) < 1.5


def test_a_dead_antenna_leaves_two_streams_finite_and_the_pilots_reported(rng):
    (sent,) = link(rng, [(2,)], 10)
    samples = impair(sent)
    samples[1] = 0
    heard = receive(sent.frame, samples)
    assert sum(report.pilots is not None for report in heard.reports) == 10
    assert all(np.isfinite(data).all() for data in heard.data.values())


def test_a_weak_user_served_alone_does_as_well_as_on_a_link_of_its_own(rng):
    (own,) = link(np.random.default_rng(1), [(1,)], 150, snr_db=0)
    shared = link(np.random.default_rng(1), [(1, 0, 0)], 150, gains=[0.1, 1, 1])[0]
    alone, among = (receive(each.frame, impair(each, **OFFSETS)) for each in (own, shared))
    assert set(among.data) >= set(range(40, 150))
    assert loss_db(shared, among, 50) < loss_db(own, alone, 50) + 0.15


@pytest.mark.parametrize("is_whole", [True, False])
@pytest.mark.parametrize("users", [1, 2])
def test_a_user_who_is_left_out_misses_nothing_and_keeps_its_figures(rng, users, is_whole):
    served, left_out = (1,) * users, (0,) + (1,) * (users - 1)
    grants = [served] * 30 + [left_out] * 300 + [served, left_out] * 20
    sent = link(rng, grants, 370, is_whole=is_whole)[0]
    heard = receive(sent.frame, impair(sent, **OFFSETS))
    assert [report.block for report in heard.reports] == list(range(370))
    assert set(heard.data) == set(sent.sinrs)
    assert heard.status["missed_frames"] == 0
    assert heard.snr_db(sent, 330) > db(sent.equalised_snr) - 1
    figures = [(each.snr_db, each.array_gain_db) for each in heard.reports[25:] if each.snr_db]
    assert np.median(figures, axis=0) == pytest.approx(figures[0], abs=0.5)
    assert heard.status["snr_db"] == pytest.approx(db(sent.snr), abs=0.7)


def test_the_single_carriers_user_may_be_left_out_too(rng):
    frame = frame_of(subcarriers=1, antennas=4, sample_rate=None)
    modulator, items = air_interface(frame).modulator(), np.zeros((41, frame.frame_items, 4), "F")
    for block in range(40):
        streams = block % 2
        modulator.open(7, block, np.ones((frame.pilots, 4)))
        data = np.ones(streams * frame.data_symbols)
        modulator.close([(np.full(4, streams / 2), 10, 40 * streams, data)], [streams], True)
        modulator.render(0, items[block])
    noise = frame.sample_scale * rng.normal(0, 0.5**0.5, (items[..., 0].size, 2)) @ [1, 1j]
    heard = receive(frame, items.sum(axis=-1).ravel() + noise)
    assert (heard.status["frames"], list(heard.data)) == (40, list(range(1, 40, 2)))
    assert heard.status["array_gain_db"] == pytest.approx(6, abs=1)


def test_a_user_in_the_null_of_a_weak_users_beam_still_reads_the_header():
    frame = frame_of(**RADIO, users=2, pilot_snr_db=20, data_snr_db=20)
    taps = [[0.1 * np.array([[1, 1j, -1, -1j]])], [np.array([[1, -1j, -1, 1j]])]]
    sent = serve(frame, taps, [(1, 0)] * 60)[1]
    heard = receive(frame, impair(sent, **OFFSETS), user=1)
    assert heard.status["frames"] > 40
    assert (heard.status["missed_frames"], len(heard.reports)) == (0, 60)


@pytest.mark.parametrize("grants", [[(1, 0, 0)], [(1, 0, 0), (0, 1, 0), (1, 1, 0)]], ids=len)
def test_a_user_too_weak_for_the_others_headers_reports_its_pilots(rng, grants):
    sent = link(rng, grants, 600, gains=[1, 0.3, 0.07])[2]
    heard = receive(sent.frame, impair(sent, **OFFSETS), user=2)
    blocks = [report.block for report in heard.reports]
    assert len(set(blocks) & set(range(300, 600))) > 240
    assert max(blocks) <= 600


def test_a_weak_user_finds_compact_frames_again_after_a_slip(rng):
    sent = link(rng, [(0, 1)], 200, gains=[1, 0.05], settings={"antennas": 16})[1]
    samples = np.delete(impair(sent, **OFFSETS), np.arange(300) + 150 * 1250 + 1000, axis=1)
    assert set(receive(sent.frame, samples, user=1).data) >= set(range(154, 200))


def test_other_settings_are_named_from_frames_with_two_streams(rng):
    (sent,) = link(rng, [(2,)], mixing=0.4)
    ours = frame_of(**RADIO | {"pilots": 1}, receive_antennas=2)
    assert "pilots 2, not 1" in " ".join(receive(ours, impair(sent)).warnings)
