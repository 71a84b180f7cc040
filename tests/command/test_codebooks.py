"""The rivals in the manner of NR's codebooks, and compare's count of bits."""

import numpy as np
import pytest
from gnuradio.pilotloop._model.panel import Panel
from gnuradio.pilotloop._sim.codebooks import TypeOne, TypeTwo
from helpers import command_json, db, normal


def gap(codebook, channel):
    beams = codebook.beams(channel)
    assert np.allclose(np.linalg.norm(beams, axis=1), 1)
    return db(np.sum(np.abs(channel) ** 2) / np.sum(np.abs(np.sum(beams * channel, axis=1)) ** 2))


def wave(count, cycles):
    return np.exp(2j * np.pi * cycles * np.arange(count) / count)


@pytest.mark.parametrize(
    ("panel", "subcarriers", "bits"),
    [
        (Panel(1, 32), 1, [7, 2 + 16 + 2 + 3 * 6]),
        (Panel(1, 16, 2), 1, [6 + 2, 2 + 11 + 3 + 7 * 6]),
        (Panel(2, 4, 2), 32, [7 + 8 * 2, 4 + 7 + 3 + 7 * (3 + 8 * 4)]),
        (Panel(1, 1), 1, [0, 0]),
    ],
)
def test_a_reports_bits(panel, subcarriers, bits):
    assert [kind(panel, subcarriers).bits for kind in (TypeOne, TypeTwo)] == bits


def test_type_one_takes_the_best_of_its_beams(rng):
    channel = normal(rng, 1, 12)
    best = np.abs(np.fft.fft(channel, 48)).max() ** 2 / 12
    expected = db(np.sum(np.abs(channel) ** 2) / best)
    assert gap(TypeOne(Panel(1, 12), 1), channel) == pytest.approx(expected)


def test_each_is_exact_on_a_channel_in_its_codebook():
    ray = np.kron(wave(2, 0.25), wave(4, 1.75))
    by_subband = np.array([np.kron([1, 1j ** (k // 2)], ray) for k in range(16)])
    for kind in (TypeOne, TypeTwo):
        assert gap(kind(Panel(2, 4, 2), 16), by_subband) < 1e-9
    weights = {1.25: 1, 4.25: 0.5j, 5.25: -0.25, 9.25: 0.5 + 0.5j}
    rays = 3j * sum(weight * wave(16, cycles) for cycles, weight in weights.items())
    assert gap(TypeTwo(Panel(1, 16), 1), rays[None]) < 1e-9


def test_compare_sweeps_the_bits_of_the_loop_and_its_rivals():
    scenario = "--paths 6 --spread-deg 60 --speed-kmh 20 --beam gain --blocks 100 --warmup 40"
    options = "--designs mse,type1,type2 --sweep feedback_bits=8,64 --runs 2 --jobs 1 --delay 1"
    result = command_json("compare", *scenario.split(), *options.split())
    assert result["bits_a_block"] == {"mse": [8, 64], "type1": [6, 6], "type2": [8, 33]}
    loop, one, two = (each["beam_gap_db"] for each in result["designs"].values())
    assert loop[1] < two[1] < one[1] == one[0]
    assert loop[1] < loop[0]
    assert two[1] < two[0]
    for rival in ("type1", "type2"):
        figures = result["designs"][rival]
        assert figures["predicted_snr_db"] == pytest.approx(figures["beam_snr_db"], abs=1)
