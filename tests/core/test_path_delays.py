"""With subcarriers, a channel of paths is a sum of plane waves in angle, delay and Doppler."""

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._sim.bands import Responses
from gnuradio.pilotloop._sim.downlink import Downlink
from helpers import command_json
from numpy.testing import assert_allclose

K, N = 48, 40
LINK = {"subcarriers": K, "antennas": N, "paths": 4, "spread_deg": 60, "speed_kmh": 40}
FASTEST = 2 * np.pi * 40 / 3.6 * 2e9 / 299_792_458 * 1e-3  # radians a block


def emulated(**settings):
    return resolved(pl.link_config(**LINK | settings)).channel


def responses(config, blocks):
    """(blocks, any receive antennas, subcarriers, antennas)"""
    downlink = Downlink([config], [Responses(config)], 1)
    return np.squeeze([[truth for truth, _ in downlink.at(block)] for block in range(blocks)])


def plane_waves(config, block=0):
    """(paths, subcarriers, antennas), of a line at half a wavelength."""
    azimuths, elevations = config.paths.angles + block * config.paths.drifts
    across = np.pi * np.outer(np.sin(azimuths) * np.cos(elevations), np.arange(N) - (N - 1) / 2)
    along = -2 * np.pi * np.outer(config.band.echoes.delays, np.arange(K) - (K - 1) / 2) / K
    return np.exp(1j * (along[:, :, None] + across[:, None]))


@pytest.mark.parametrize("receive_antennas", [1, 2])
@pytest.mark.parametrize(("drift", "error"), [(0, 1e-9), (10, 1e-3)])
def test_the_response_is_the_sum_of_the_paths(receive_antennas, drift, error):
    settings = {"delay_spread": 3, "drift_deg_per_s": drift, "user_speeds_kmh": "40,40"}
    link = resolved(pl.link_config(users=2, receive_antennas=receive_antennas, **LINK | settings))
    for config in link.channels:
        gains = []
        for block, h in enumerate(responses(config, 70).reshape(70, -1, K * N)):
            waves = plane_waves(config, block).reshape(4, -1)
            gains.append(h @ np.linalg.pinv(waves))
            assert_allclose(gains[-1] @ waves, h, atol=error)
        gains = np.array(gains)
        shifts = np.angle(gains[1] / gains[0])
        steady = np.exp(1j * (np.angle(gains[0]) + np.multiply.outer(np.arange(70), shifts)))
        assert_allclose(gains, abs(config.paths.gains[:, 0]) * steady, atol=error)
        assert abs(shifts).max() <= FASTEST
        assert np.diff(np.sort(shifts)).min() > 1e-6
    delays = [delay for config in link.channels for delay in config.band.echoes.delays]
    assert len(set(delays)) == 8


def test_the_spectrum_has_each_paths_power_at_its_angle_and_delay_and_at_one_shift():
    config = emulated(delay_spread=5)
    windows = [np.hanning(size) / np.hanning(size).sum() for size in (256, K, N)]
    tapered = np.einsum("lkn,l,k,n->lkn", responses(config, 256), *windows)
    series = np.einsum("pkn,lkn->pl", plane_waves(config).conj(), tapered)
    spectra = abs(np.fft.fft(series, 8192)) ** 2
    assert_allclose(spectra.max(axis=1), abs(config.paths.gains[:, 0]) ** 2, rtol=0.02)


@pytest.mark.parametrize("echoes", [None, "9.5:-3"])
def test_many_paths_have_the_frequency_correlation_of_exponential_clusters(echoes):
    h = responses(emulated(paths=256, delay_spread=2, echoes=echoes, time_correlation=0), 300)
    found = np.array([np.mean(h[:, lag:] * h[:, : K - lag].conj()) for lag in range(8)])
    angular = 2 * np.pi * np.arange(8) / K
    second = 10**-0.3 if echoes else 0
    clusters = (1 + second * np.exp(-9.5j * angular)) / (1 + second)
    assert_allclose(found / found[0], clusters / (1 + 2j * angular), atol=0.02)


def test_many_paths_have_the_delay_spread_that_was_asked_for():
    delays, powers = emulated(paths=200, delay_spread=2).band.echoes
    assert np.sqrt(np.cov(delays, aweights=powers, ddof=0)) == pytest.approx(2, rel=0.08)


def test_echoes_without_a_spread_are_the_paths_only_delays():
    assert set(emulated(paths=30, echoes="3:0,7.5:-3").band.echoes.delays) == {0, 3, 7.5}


def test_without_a_spread_every_subcarrier_has_the_flat_links_channel():
    settings = {"antennas": None, "array": "2x34x2", "drift_deg_per_s": 20}
    wide = responses(emulated(delay_spread=0, **settings), 40)
    flat = responses(emulated(subcarriers=1, **settings), 40)
    assert_allclose(wide - flat[:, None], 0, atol=1e-12)


@pytest.mark.parametrize("speed", [3, 10])
def test_the_derived_model_fits_the_channel(speed):
    result = command_json(
        *("compare", "--antennas", 16, "--subcarriers", 24, "--paths", 6, "--delay-spread", 2),
        *("--spread-deg", 60, "--speed-kmh", speed, "--delay", 2, "--designs", "lookahead"),
        *("--runs", 2, "--blocks", 300, "--warmup", 100, "--jobs", 1),
    )
    assert not result["model_misfits"]["lookahead"]
    assert result["summary"]["lookahead"]["beam_gap_db"] < 0.5
