"""A burst of interference spoils the symbols that it hits, and no others."""

import numpy as np
import pytest
from helpers import db, normal
from ofdm_links import echoes, frame_of, impair, receive, send, serve

BLOCKS = 100
HIT = range(20, BLOCKS - 1, 5)
SYMBOL = 80  # samples of an OFDM symbol


def ofdm_link(rng, grant=(1,)):
    """The first user's, with about 26 dB along a single beam."""
    sizes = {"antennas": 4, "pilots": 2, "users": len(grant), "receive_antennas": max(grant)}
    frame = frame_of(**sizes, sample_rate=1.25e6, pilot_snr_db=20, data_snr_db=20)
    taps = [[echoes(rng, 4, {0: 1, 3: 0.5, 8: 0.25}) for _ in range(max(grant))] for _ in grant]
    return serve(frame, taps, [grant] * BLOCKS)[0]


def carrier_link(rng):
    frame = frame_of(subcarriers=1, antennas=4, sample_rate=None, pilot_snr_db=20, data_snr_db=20)
    return send(frame, echoes(rng, 4, {0: 1}), BLOCKS, snr_db=20)


def clean_and_hit(rng, sent, first, length, level_db):
    """What is received without bursts, and with them at so many dB over the noise."""
    frame, samples = sent.frame, impair(sent, cfo_hz=5e3)
    clean = receive(frame, samples)
    for block in HIT:
        part = samples[..., block * frame.frame_items + first :][..., :length]
        part += frame.sample_scale * 10 ** (level_db / 20) * normal(rng, *part.shape)
    return clean, receive(frame, samples)


def error_db(sent, heard, blocks, part=slice(None)):
    return db(np.mean([abs(heard.data[block] - sent.data[block])[part] ** 2 for block in blocks]))


def noise_db(sent, heard):
    noises = [report.noise_variance for report in heard.reports if report.block in HIT]
    return db(np.mean(noises) / sent.frame.sample_scale**2)


def assert_unharmed(sent, clean, hit, spared, allowed_db=0.3):
    for blocks, part in (HIT, spared), (np.add(HIT, 1), slice(None)):
        assert error_db(sent, hit, blocks, part) < error_db(sent, clean, blocks, part) + allowed_db
    for figure in "snr_db", "array_gain_db":
        assert hit.status[figure] == pytest.approx(clean.status[figure], abs=0.3)


@pytest.mark.parametrize("level_db", [41, 18])
@pytest.mark.parametrize("grant", [(1,), (2,), (1, 0, 0), (1, 1, 1)], ids=str)
def test_ofdm_keeps_hit_data_out_of_its_estimates(rng, grant, level_db):
    sent = ofdm_link(rng, grant)
    clean, hit = clean_and_hit(rng, sent, 11 * SYMBOL + 10, 125, level_db)
    rows = np.arange(-len(sent.data[0]), 0) // (44 * grant[0]) + 15
    struck = (rows == 11) | (rows == 12)
    assert_unharmed(sent, clean, hit, ~struck)
    assert noise_db(sent, hit) == pytest.approx(noise_db(sent, clean), abs=0.4)
    assert error_db(sent, hit, HIT, struck) > error_db(sent, clean, HIT, struck) + level_db - 3


@pytest.mark.parametrize(
    ("first", "length", "level_db"),
    [(10, 125, 41), (SYMBOL + 20, 125, 20), (2 * SYMBOL + 10, 60, 15), (4 * SYMBOL + 10, 60, 15)],
    ids=["preamble", "both", "reference", "header"],
)
def test_ofdm_does_without_a_known_symbol_that_was_hit(rng, first, length, level_db):
    sent = ofdm_link(rng)
    clean, hit = clean_and_hit(rng, sent, first, length, level_db)
    assert_unharmed(sent, clean, hit, slice(None))
    assert noise_db(sent, hit) == pytest.approx(noise_db(sent, clean), abs=0.4)


@pytest.mark.parametrize(("link", "first"), [(ofdm_link, 2 * SYMBOL + 10), (carrier_link, 180)])
def test_a_frame_that_is_lost_to_a_burst_adds_nothing_to_the_figures(rng, link, first):
    clean, hit = clean_and_hit(rng, link(rng), first, 60, 41)
    assert hit.status["missed_frames"] == len(HIT)
    for figure in "snr_db", "array_gain_db":
        assert hit.status[figure] == pytest.approx(clean.status[figure], abs=0.5)


def test_ofdm_reports_a_burst_on_the_pilots_as_their_noise(rng):
    sent = ofdm_link(rng)
    clean, hit = clean_and_hit(rng, sent, 5 * SYMBOL + 8, 2 * SYMBOL - 16, 20)
    assert_unharmed(sent, clean, hit, slice(None))
    assert noise_db(sent, hit) == pytest.approx(20, abs=1)


def test_a_lasting_rise_in_the_noise_is_no_burst(rng):
    sent = ofdm_link(rng)
    samples = impair(sent)
    later = samples[:, 50 * sent.frame.frame_items :]
    later += 3 * sent.frame.sample_scale * normal(rng, *later.shape)
    noises = [report.noise_variance for report in receive(sent.frame, samples).reports[50:BLOCKS]]
    assert db(np.array(noises) / sent.frame.sample_scale**2) == pytest.approx(10, abs=1.2)


def test_the_single_carrier_takes_no_burst_for_data(rng):
    sent = carrier_link(rng)
    rate = sent.frame.samples_per_symbol
    clean, hit = clean_and_hit(rng, sent, 170 * rate, 25 * rate, 41)
    assert_unharmed(sent, clean, hit, np.r_[:40, 90:109])


@pytest.mark.parametrize(("first", "level_db"), [(111, 41), (95, 20)], ids=["alone", "and header"])
def test_the_single_carriers_header_stands_in_for_references_that_were_hit(rng, first, level_db):
    sent = carrier_link(rng)
    rate = sent.frame.samples_per_symbol
    clean, hit = clean_and_hit(rng, sent, first * rate, 25 * rate, level_db)
    assert_unharmed(sent, clean, hit, slice(30, None), allowed_db=0.5)
    assert noise_db(sent, hit) > level_db - 11


def test_a_burst_on_the_single_carriers_preamble_moves_neither_timing_nor_carrier(rng):
    sent = carrier_link(rng)
    rate = sent.frame.samples_per_symbol
    clean, hit = clean_and_hit(rng, sent, 10 * rate, 25 * rate, 24)
    assert_unharmed(sent, clean, hit, slice(None), allowed_db=0.5)
