"""The OFDM modem by itself, between NumPy channels."""

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop import _native
from gnuradio.pilotloop._air import air_interface
from gnuradio.pilotloop._link.link import resolved
from helpers import db, normal
from ofdm_links import echoes, frame_of, impair, receive, send, skirts_db, tone, true_peak

FLAT = {0: 1}


def sent_over(rng, paths=FLAT, blocks=40, snr_db=10, steered=True, data=None, **settings):
    frame = frame_of(pilot_snr_db=snr_db, data_snr_db=snr_db, **settings)
    taps = echoes(rng, frame.antennas, paths)
    return send(frame, taps, blocks, snr_db=snr_db, steered=steered, data=data)


def heard_of(sent, **impairments):
    return receive(sent.frame, impair(sent, **impairments))


def loss_db(sent, heard, skip=10):
    """Against a receiver that knows the channel."""
    return db(sent.equalised_snr) - heard.snr_db(sent, skip)


def lateness(report, expected, frame):
    """The delay, in samples, that best explains a report, and the share that it leaves."""
    delays = np.arange(-32, 32, 0.02)
    turns = np.exp(2j * np.pi * np.outer(delays, np.arange(frame.subcarriers)) / 64)
    turns = np.tile(turns, frame.pilots)
    fits = abs(turns @ (report.pilots * expected.conj())) / np.linalg.norm(expected)
    return delays[fits.argmax()], np.linalg.norm(report.pilots) ** 2 - fits.max() ** 2


@pytest.mark.parametrize(
    ("settings", "sizes"),
    [
        ({"sample_rate": 1e6}, (64, 16, 12, 1000)),
        ({"sample_rate": 5e6}, (64, 16, 62, 5000)),
        ({"sample_rate": 1e6, "block_length": 20}, (64, 16, 20, 1600)),
        ({"subcarriers": 96, "sample_rate": 4e6}, (128, 32, 25, 4000)),
        ({"subcarriers": 16}, (24, 6, 66, 2000)),
        ({"symbol_rate": 12500}, (64, 16, 12, 1000)),
        ({"sample_rate": 250e3}, (64, 16, 14, 1120)),
    ],
)
def test_the_frames_sizes_follow_from_the_settings_and_from_their_record(settings, sizes):
    given = pl.link_config(waveform=True, **{"subcarriers": 48} | settings)
    for made in (given.settings, pl.link_config(**resolved(given).record()).settings):
        assert (made.fft_size, made.cyclic_prefix, made.block_length, made.frame_items) == sizes
        assert made.block_duration == pytest.approx(sizes[3] / made.sample_rate)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"subcarriers": 4}, "subcarriers must be at least 8"),
        ({"fft_size": 32}, "fft_size must be even and at least"),
        ({"cyclic_prefix": 40}, "cyclic_prefix must be at most half"),
        ({"block_length": 7}, "block_length 7 leaves no room for data"),
        ({"block_length": 2000}, "block_length 2000 gives"),
        ({"sample_rate": 1e6, "symbol_rate": 250e3}, "Leave symbol_rate out"),
        ({"subcarriers": 1, "fft_size": 64}, "fft_size needs OFDM"),
    ],
)
def test_settings_that_make_no_frame_are_named(settings, named):
    with pytest.raises(ValueError, match=named):
        pl.link_config(waveform=True, **{"subcarriers": 48} | settings)


@pytest.mark.parametrize("pilots", [1, 3])
def test_at_most_a_quarter_is_overhead(pilots):
    assert frame_of(sample_rate=5e6, pilots=pilots).data_symbols >= 0.75 * 48 * 5000 / 80


@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize(
    ("subcarriers", "fft_size", "antennas"), [(48, 64, 33), (13, None, 3), (30, 90, 5), (24, 74, 1)]
)
def test_a_plain_fft_finds_each_pilot_on_its_subcarrier(rng, subcarriers, fft_size, antennas):
    frame = frame_of(subcarriers=subcarriers, fft_size=fft_size, antennas=antennas, pilots=2)
    layout, modulator = frame.ofdm_layout, air_interface(frame).modulator()
    pilots = modulator.open(1, 0, normal(rng, 2 * subcarriers, antennas))
    modulator.close([(np.full((subcarriers, antennas), antennas**-0.5), 10.0, 0.0, np.zeros(0))])
    modulator.render(0, items := np.empty((frame.frame_items, antennas), np.complex64))
    size, length = layout.fft_size, layout.fft_size + layout.cyclic_prefix
    places = np.arange(subcarriers) - (subcarriers - 1) / 2
    transform = np.exp(-2j * np.pi * np.outer(places, np.arange(size)) / size) / np.sqrt(size)
    for pilot, wanted in enumerate(pilots.reshape(2, subcarriers, antennas)):
        for early in (0, layout.cyclic_prefix):
            end = (layout.first_pilot + 1 + pilot) * length - early
            turns = transform @ items[end - size : end] / (frame.sample_scale * wanted)
            assert np.allclose(abs(turns), 1, atol=1e-3)
            assert np.allclose(turns, turns[:, :1], atol=1e-3)


@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("subcarriers", [13, 50, 1023])
def test_the_receiver_is_exact_at_any_width_and_measures_the_level(rng, subcarriers):
    sent = sent_over(rng, FLAT, 4, subcarriers=subcarriers, sample_rate=40e3 * subcarriers)
    heard = heard_of(sent, noise=0.0)
    assert len(heard.data) == 4
    assert heard.snr_db(sent, skip=3) > 110  # once its timing has settled
    frames = sent.samples[: 4 * sent.frame.frame_items]
    level_db = 10 * np.log10(np.mean(abs(frames) ** 2))
    assert heard.reports[3].level_dbfs == pytest.approx(level_db, abs=0.1)


@pytest.mark.parametrize("name", _native.instruction_sets())
@pytest.mark.parametrize("antennas", [1, 3, 5])
def test_every_kernel_carries_any_symbols_exactly(rng, name, antennas):
    _native.use_instruction_set(name)
    try:
        counts = [264, 1, 0, 45, 263, 264]
        sent = sent_over(rng, FLAT, 6, data=lambda b: normal(rng, counts[b]), antennas=antennas)
        heard = heard_of(sent, noise=0.0)
    finally:
        _native.use_instruction_set(_native.instruction_sets()[0])
    assert [report.block for report in heard.reports] == list(range(6))
    assert {block: len(data) for block, data in heard.data.items()} == {
        block: count for block, count in enumerate(counts) if count
    }
    assert heard.snr_db(sent) > 80


def test_the_level_is_the_amplitude_and_constant_data_makes_no_peaks(rng):
    sent = sent_over(rng, antennas=1, data=lambda block: np.ones(264))
    sounding = sent.samples[:40_000].reshape(40, 1000)[:, :960]
    assert np.std(sounding) == pytest.approx(0.15, rel=0.03)
    assert abs(sent.items).max() < 0.15 * 10 ** (12 / 20)
    assert not sent.samples[:40_000].reshape(40, 1000)[:, 960:].any()


@pytest.mark.parametrize(("amplitude", "size"), [(0.9, 1.0), (0.15, 30.0), (0.15, 1e37)])
def test_peaks_are_scaled_down_and_not_clipped(rng, amplitude, size):
    sent = sent_over(rng, FLAT, 5, data=lambda b: size * normal(rng, 264), amplitude=amplitude)
    assert 0.94 < true_peak(sent.items) < 1
    if size < 1e3:
        heard = heard_of(sent, noise=0.0)
        assert heard.snr_db(sent) > 60
        for report, pilots in zip(heard.reports, sent.pilots, strict=True):
            assert np.allclose(abs(report.pilots), abs(pilots) * sent.frame.sample_scale, atol=1e-3)


def test_data_that_is_not_finite_is_refused(rng):
    with pytest.raises(ValueError, match="block 0 is not finite"):
        sent_over(rng, data=lambda block: [1, np.nan])


def test_a_beam_on_one_antenna_does_not_take_the_preamble_down_with_it():
    frame = frame_of(antennas=64)
    modulator = air_interface(frame).modulator()
    modulator.open(1, 0, np.full((48, 64), 0.1))
    assert modulator.close([(np.tile(np.eye(64)[0], (48, 1)), 10.0, 0.0, np.ones(264))]) < 0.2
    modulator.render(0, items := np.empty((1000, 64), np.complex64))
    assert np.std(items[:160]) > 0.13
    assert abs(items).max() < 1


def test_the_skirts_are_as_the_manual_says(rng):
    skirts = skirts_db(sent_over(rng, antennas=1, blocks=100).samples, [25, 28, 32])
    assert skirts == pytest.approx([-13.5, -19, -20], abs=0.7)


@pytest.mark.parametrize(
    "paths",
    [FLAT, {0: 1, 3: 0.5, 8: 0.5}, {0: 1, 14: 0.05}, {0: 0.1, 14: 1}, dict.fromkeys(range(16), 1)],
    ids=["flat", "three", "weak last", "weak first", "whole prefix"],
)
def test_echoes_cost_the_receiver_little_and_leave_its_timing_steady(rng, paths):
    sent = sent_over(rng, paths, blocks=60, snr_db=15, pilots=2)
    heard = heard_of(sent, delay=333, cfo_hz=20e3, ppm=200)
    assert len(heard.data) == 60
    assert loss_db(sent, heard, skip=20) < 0.45
    reports = heard.reports[20:60]
    pairs = zip(reports, sent.pilots[20:], strict=True)
    delays, rests = np.transpose([lateness(*pair, sent.frame) for pair in pairs])
    assert np.median(abs(np.diff(delays))) < 0.05
    assert 0 < delays.min() < delays.max() < 16
    noise = np.mean([report.noise_variance for report in reports])
    assert db(noise / sent.frame.sample_scale**2) == pytest.approx(0, abs=0.4)
    assert db(rests.mean() / 96 / noise) == pytest.approx(0, abs=0.7)


def test_paths_a_whole_prefix_apart_are_put_in_order(rng):
    for _ in range(4):
        sent = sent_over(rng, {0: 1, 16: 0.5}, blocks=60)
        assert loss_db(sent, heard_of(sent), skip=40) < 3


def test_phase_noise_is_followed_within_a_frame(rng):
    sent = sent_over(rng, blocks=100, snr_db=13, data=lambda block: normal(rng, 264))
    steady, noisy = (heard_of(sent, linewidth_hz=width).snr_db(sent, 20) for width in (0, 10))
    assert steady > 21.7
    assert steady - 1.3 < noisy < steady - 0.3


@pytest.mark.parametrize(
    ("settings", "offsets"),
    [
        ({}, {"cfo_hz": 120e3, "delay": 499}),
        ({}, {"cfo_hz": -15_625, "delay": 12_345}),
        ({"sample_rate": 20e6, "antennas": 4}, {"ppm": -200, "cfo_hz": 1e6}),
        ({"subcarriers": 8}, {"cfo_hz": 30e3, "delay": 55}),
        ({"subcarriers": 13, "reference_symbols": 3}, {"cfo_hz": -70e3}),
        ({"subcarriers": 300, "sample_rate": 7.68e6}, {"cfo_hz": 200e3, "ppm": 25}),
        ({"fft_size": 48, "cyclic_prefix": 24}, {"delay": 7}),
        ({"fft_size": 128, "cyclic_prefix": 0, "sample_rate": 2e6}, {}),
    ],
)
def test_frames_are_found_at_any_size_and_offset(rng, settings, offsets):
    sent = sent_over(rng, blocks=12, snr_db=13, **settings)
    heard = heard_of(sent, **offsets)
    assert len(heard.data) >= 11
    assert loss_db(sent, heard, skip=6) < 0.8
    assert heard.status["carrier_offset_hz"] == pytest.approx(offsets.get("cfo_hz", 0), abs=250)


@pytest.mark.parametrize("snr_db", [-3, 21])
def test_it_measures_its_snr_and_array_gain(rng, snr_db):
    sent = sent_over(rng, {0: 1, 4: 0.5}, blocks=200, snr_db=snr_db)
    status = heard_of(sent).status
    assert status["snr_db"] == pytest.approx(db(sent.snr), abs=0.3)
    assert status["array_gain_db"] == pytest.approx(db(sent.snr) - snr_db, abs=0.3)


@pytest.mark.parametrize("data", [None, lambda block: np.ones(264)], ids=["random", "constant"])
@pytest.mark.parametrize(("level_db", "frequency"), [(19, 0), (5, 0.1234), (5, -7.5 / 64)])
def test_dc_and_tones_are_cancelled(rng, data, level_db, frequency):
    sent = sent_over(rng, {0: 1, 5: 0.3}, snr_db=18, data=data)
    heard = receive(sent.frame, impair(sent) + tone(sent, level_db, frequency))
    assert len(heard.data) == 40
    assert loss_db(sent, heard, skip=0) < 0.8


def test_a_wide_frames_header_is_not_taken_for_a_spread_one(rng):
    """It decodes on both routes, but the tones and the gains are learned only from the true one."""
    for _ in range(5):
        sent = sent_over(rng, {0: 1, 5: 0.3}, 20, snr_db=18, subcarriers=300, sample_rate=7.68e6)
        heard = receive(sent.frame, impair(sent) + tone(sent, 0, rng.uniform(-0.3, 0.3)))
        assert loss_db(sent, heard) < 1.2


@pytest.mark.parametrize(("paths", "dc_db"), [(FLAT, -99), ({0: 1, 3: 1, 7: 1, 11: 1}, 10)])
def test_pilots_are_reported_where_no_header_can_be_read(rng, paths, dc_db):
    frame = frame_of(pilot_snr_db=-6, data_snr_db=-6)
    sent = send(frame, echoes(rng, 8, paths), 400, snr_db=-6, steered=False, first=1000)
    heard = receive(frame, impair(sent, cfo_hz=41e3) + tone(sent, dc_db, 0))
    reports = [report for report in heard.reports if report.block < 1400]
    assert len(heard.data) < 10
    assert len(reports) > 200
    assert {report.epoch for report in reports} == {7}
    # With the right numbers, the reports are strong where the pilots were.
    powers = [
        [np.sum(abs(r.pilots) ** 2), np.sum(abs(sent.pilots[r.block - 1000]) ** 2)] for r in reports
    ]
    assert np.corrcoef(np.transpose(powers))[0, 1] > 0.2


def test_a_strong_beam_is_found_behind_a_faint_preamble(rng):
    sent = sent_over(rng, {0: 1, 3: 1, 7: 1}, blocks=80, snr_db=-6, antennas=64)
    assert set(heard_of(sent, delay=200, cfo_hz=5e3).data) >= set(range(40, 80))


def test_the_result_does_not_depend_on_the_chunks_or_the_level(rng):
    sent = sent_over(rng, {0: 1, 5: 0.3}, blocks=12)
    samples = impair(sent, cfo_hz=3e3) + tone(sent, 0, 0.2)
    samples[4300:6100] = 0
    whole = receive(sent.frame, samples, report_misses=True)
    assert len(whole.data) >= 8
    for chunk, scale in ((37, 1.0), (1001, 1.0), (None, 2.0**60), (None, 2.0**-60)):
        other = receive(sent.frame, samples * scale, chunk, report_misses=True)
        assert [r.block for r in other.reports] == [r.block for r in whole.reports]
        for block in (1, 2, 3, 10, 11):
            assert np.allclose(
                other.data[block], whole.data[block], atol=0 if chunk else 1e-3, rtol=0
            )


@pytest.mark.parametrize(("level", "click"), [(1, 1e9), (1e-20, 1e29)])
def test_loud_clicks_in_the_data_do_not_upset_the_clock(rng, level, click):
    sent = sent_over(rng, blocks=30)
    samples, length = level * impair(sent), sent.frame.frame_items
    samples[5 * length + 700 : 15 * length : length + 1] = click
    heard = receive(sent.frame, samples)
    assert len(heard.data) == 30
    assert loss_db(sent, heard, skip=20) < 1.5


def test_it_recovers_from_lost_and_unusable_samples_and_a_new_transmitter(rng):
    sent = sent_over(rng, {0: 1, 5: 0.3}, blocks=30)
    samples = impair(sent)
    samples[[3100, 5700, 7010, 9500]] = np.nan, np.inf, 1e29, 1e29
    samples = np.delete(samples, np.s_[12_345:14_000])
    again = send(sent.frame, echoes(rng, 8, FLAT), 10, epoch=8)
    heard = receive(sent.frame, np.concatenate([samples, impair(again, delay=77, cfo_hz=9e3)]))
    numbers = [(r.epoch, r.block) for r in heard.reports]
    assert set(numbers) >= {(7, block) for block in range(15, 30)} | {(8, b) for b in range(1, 10)}
    assert all(np.isfinite(r.pilots).all() and r.noise_variance > 0 for r in heard.reports)
    for block in range(20, 30):
        assert np.mean(abs(heard.data[block] - sent.data[block]) ** 2) < 0.03


@pytest.mark.parametrize("level", [0.0, 1.0])
def test_without_frames_it_reports_only_their_times(rng, level):
    heard = receive(frame_of(), level * normal(rng, 300_000), report_misses=True)
    assert [r.block for r in heard.reports] == list(range(len(heard.reports)))
    assert len(heard.reports) >= 299
    assert all(r.pilots is None for r in heard.reports)
    assert (heard.data, heard.warnings, heard.status["locked"]) == ({}, [], False)


def test_reports_and_the_lock_end_with_the_frames(rng):
    sent = sent_over(rng)
    noise = sent.frame.sample_scale * normal(rng, 200_000)
    heard = receive(sent.frame, np.concatenate([impair(sent), noise]))
    assert len(heard.reports) <= 42
    assert not heard.status["locked"]
    assert heard.status["snr_db"] is None
    assert heard.reports[39].snr_db == pytest.approx(db(sent.snr), abs=0.3)


@pytest.mark.parametrize(
    ("theirs", "named"),
    [
        ({"link_id": 5}, "link_id 5"),
        ({"pilots": 2}, "pilots 2, not 1"),
        ({"antennas": 4}, "antennas 4, not 8"),
        ({"block_length": 20}, "block_length 20, not 12"),
        ({"sample_rate": 2e6}, "sample_rate 2000000, not 1000000"),
        ({}, "I and Q swapped"),
    ],
)
def test_frames_that_are_not_ours_are_named_and_ignored(rng, theirs, named):
    samples = impair(sent_over(rng, **theirs), cfo_hz=2e4)
    heard = receive(frame_of(), samples if theirs else samples.conj())
    assert (heard.reports, heard.data) == ([], {})
    assert named in " ".join(heard.warnings)


def test_a_stronger_link_between_our_frames_does_not_take_the_lock(rng):
    idle = {"data": lambda block: [], "sample_rate": 2e6}
    ours, theirs = sent_over(rng, **idle), sent_over(rng, link_id=9, **idle)
    heard = receive(ours.frame, impair(ours) + 5 * np.roll(theirs.samples, 800))
    assert heard.status["frames"] == 40
