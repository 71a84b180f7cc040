"""Emulated channels with subcarriers: their statistics, their filters and their scores."""

import dataclasses

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop import _native
from gnuradio.pilotloop._air import air_interface
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._sim.bands import Filters, Responses, make_medium
from gnuradio.pilotloop._sim.channels import Channel
from helpers import beam_scores, normal, wideband_trace

K, FFT = 24, 32
FREQUENCIES = np.arange(K) - (K - 1) / 2
RNG = np.random.default_rng(5)
TRACE = wideband_trace(RNG, 80, K, 3, [0.01, 0.07, 0.16], [1, 0.5, 0.2], 0.9)


def emulated(**settings):
    return resolved(pl.link_config(**{"subcarriers": K, "antennas": 3} | settings)).channel


def responses(config, blocks, seed=1):
    channel, band = Channel(config, seed), Responses(config)
    return np.array([band.convert(channel.at(block))[0] for block in range(blocks)])


def profile(h):
    """The mean power at each whole delay."""
    return np.mean(np.abs(np.fft.ifft(h, axis=1)) ** 2, axis=(0, 2))


@pytest.mark.parametrize("fading", [{}, {"channel": "jakes"}, {"common_phase": True}])
def test_echoes_have_their_delays_their_powers_and_the_covariance(fading):
    config = emulated(echoes="2:-3,7:-10", time_correlation=0.3, antenna_correlation=0.6, **fading)
    h = responses(config, 1500)
    wanted = np.zeros(K)
    wanted[[0, 2, 7]] = 10 ** (np.array([0, -3, -10]) / 10)
    assert profile(h) == pytest.approx(wanted / wanted.sum(), rel=0.1, abs=1e-12)
    rows = h.reshape(-1, 3)
    covariance = rows.T @ rows.conj() / len(rows)
    assert covariance == pytest.approx(pl.exponential_covariance(3, 0.6), abs=0.08)
    correlation = np.vdot(h[:-1], h[1:]) / np.vdot(h, h)
    assert correlation == pytest.approx(0 if "common_phase" in fading else 0.3, abs=0.05)


@pytest.mark.parametrize(
    ("settings", "spread"),
    [
        ({}, 0.02 * K),
        ({"delay_spread": 0}, 0),
        ({"delay_spread": 2}, 2),
        ({"delay_spread": 1, "echoes": "6:0"}, np.hypot(1, 3)),
    ],
)
def test_the_delay_spread_is_the_one_asked_for(settings, spread):
    powers = profile(responses(emulated(time_correlation=0, **settings), 400))
    assert powers.sum() == pytest.approx(1, rel=0.1)
    found = np.sqrt(np.cov(np.arange(K), aweights=powers, ddof=0))
    assert found == pytest.approx(spread, rel=0.08, abs=1e-6)


def test_skew_gives_each_antenna_a_delay_of_its_own():
    h = responses(emulated(delay_spread=0, skew=1.5), 1)[0]
    delays = -np.angle(h[1:] / h[:-1]).mean(axis=0) * K / (2 * np.pi)
    assert sorted(delays) == pytest.approx([0, 0.75, 1.5])


@pytest.mark.parametrize(
    "settings",
    [{"echoes": "2.5:-2"}, {"skew": 2}, {"paths": 5, "delay_spread": 2}, {"paths": 5, "skew": 2}],
)
def test_the_trackers_model_has_the_channels_statistics(settings):
    config = pl.link_config(subcarriers=K, antennas=3, time_correlation=0, **settings)
    h, model = responses(resolved(config).channel, 2000), config.model
    taps = np.einsum("kt,lkn->tln", model.taps.conj(), h) / K
    covariances = np.einsum("tli,tlj->tij", taps, taps.conj()) / len(h)
    assert covariances == pytest.approx(model.tap_covariances, abs=0.05)
    assert np.sum(np.abs(taps) ** 2) > 0.998 * np.sum(np.abs(h) ** 2) / K


def test_a_model_with_taps_makes_the_channel():
    model = pl.ChannelModel.fit(TRACE)
    config = emulated(model=model, subcarriers=None, time_correlation=0)
    taps = np.einsum("kt,lkn->tln", model.taps.conj(), responses(config, 1500)) / K
    covariances = np.einsum("tli,tlj->tij", taps, taps.conj()) / 1500
    wanted = model.tap_covariances * 3 / model.covariance.trace().real
    assert covariances == pytest.approx(wanted, abs=0.06)


def through(medium, frames, channels, chunk):
    """What each port has received so far. A frame has a channel for each port."""
    sent, starts = np.vstack(frames).astype(np.complex64), np.cumsum([0, *map(len, frames)])
    heard, done = np.zeros((len(channels[0]), len(sent)), np.complex64), 0
    silent = [_native.GaussianNoise(1, 0)] * len(heard)
    for first in range(0, len(sent), chunk):
        pairs = zip(starts - first, channels, strict=False)
        new = [(at, list(ports)) for at, ports in pairs if 0 <= at < chunk]
        done += medium.propagate(sent[first : first + chunk], new, silent, list(heard[:, done:]))
    return heard[:, :done]


@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize(("antennas", "lags"), [(3, 1), (1, 7), (33, 21), (5, 22), (3, 600)])
def test_each_frame_passes_through_its_own_filters_however_it_is_split(antennas, lags):
    frames = [normal(RNG, length, antennas) for length in (700, 5, 1100, 40, 700)]
    filters = normal(RNG, 5, 2, lags, antennas) / np.sqrt(lags * antennas)
    filters = [(first, second[: lags // 2 + 1]) for first, second in filters]
    wanted, start = np.zeros((2, 2545 + lags), complex), 0
    for frame, ports in zip(frames, filters, strict=True):
        for port, taps in enumerate(ports):
            echoed = sum(map(np.convolve, frame.T, taps.T))
            wanted[port, start : start + len(echoed)] += echoed
        start += len(frame)
    whole, *split = (
        through(_native.EchoMedium(antennas, 2, lags, 700), frames, filters, chunk)
        for chunk in (3000, 1, 97)
    )
    np.testing.assert_allclose(whole, wanted[:, :2545], atol=1e-5)
    assert all(np.array_equal(whole, each) for each in split)


@pytest.mark.parametrize("bursts", [False, True])
def test_no_sample_of_a_whole_frame_is_held_back(bursts):
    timing = {"realtime": True, "timed_bursts": True, "delay": 8} if bursts else {}
    link = resolved(pl.link_config(subcarriers=48, antennas=2, waveform=True, **timing))
    medium = make_medium(link.frame, [Filters(link.channel, link.channel.band)])
    frame = np.ones((air_interface(link.frame).modulator().frame_items, 2))
    for _ in range(3):
        assert through(medium, [frame], [[np.ones((3, 2))]], 333).size == len(frame)


def test_each_symbol_meets_its_own_subcarrier():
    frames, h = normal(RNG, 2, 4, 5, 3), normal(RNG, 2, 2, 5, 3)
    heard = through(_native.SymbolMedium(3, 2), frames.reshape(2, 20, 3), h, 7)
    assert heard == pytest.approx(np.einsum("fskn,fpkn->pfsk", frames, h).reshape(2, -1), abs=1e-5)


@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("antennas", [1, 3, 5, 33])
def test_filters_and_their_responses_are_numpys_at_any_size(antennas):
    for size in [*range(1, 34), 45, 64, 75, 128, 400, 509, 1024]:
        shapes, skews, parts = normal(RNG, 9, 4), normal(RNG, 3, antennas), normal(RNG, 4, antennas)
        shapes[:2, 0] = shapes[5:, 1] = shapes[:, 2] = 0
        width = size - size // 4
        response, filters = _native.EchoFilters(shapes, skews, -4, width, size).convert(parts)
        wanted = np.transpose([*map(np.convolve, (shapes @ parts).T, skews.T)])
        np.testing.assert_allclose(filters, wanted, atol=1e-5)
        turns = np.outer(np.arange(width) - (width - 1) / 2, np.arange(-4, 7)) / size
        np.testing.assert_allclose(response, np.exp(-2j * np.pi * turns) @ wanted, atol=3e-5)


def ofdm_through(config, prefix):
    """What a textbook OFDM receiver gets at its best timing, over what the truth says."""
    filters = Filters(config, config.band._replace(symbol_samples=FFT))
    truth, taps = filters.convert(Channel(config, 1).at(9))
    symbols = normal(RNG, 6, K, 3)
    waves = np.exp(2j * np.pi * np.outer(np.arange(-prefix, FFT), FREQUENCIES) / FFT)
    medium = _native.EchoMedium(3, 1, filters.lags, 6 * (FFT + prefix))
    (heard,) = through(medium, [np.vstack(waves @ symbols)], [[taps]], 1000)
    wanted, errors = np.einsum("kn,kn->k", symbols[2], truth), []
    for start in 2 * (FFT + prefix) + prefix + np.arange(FFT):
        found = heard[start : start + FFT] @ waves[prefix:].conj() / FFT
        for early in range(-FFT // 2, FFT // 2):
            turned = found * np.exp(2j * np.pi * FREQUENCIES * early / FFT)
            errors.append(np.sum(np.abs(turned - wanted) ** 2))
    return truth, 10 * np.log10(min(errors) / np.sum(np.abs(wanted) ** 2))


@pytest.mark.parametrize(
    "settings",
    [
        {"echoes": "3:0,6:-2"},
        {"echoes": "2.5:-1,4.2:-3", "skew": 1.3},
        {"paths": 5, "delay_spread": 2},
        {"trace": TRACE},
        {"trace": TRACE, "skew": 2},
        {"model": pl.ChannelModel.fit(TRACE)},
    ],
)
def test_a_filter_has_the_channels_response_and_needs_a_prefix(settings):
    config = emulated(**settings)
    truth, error_db = ofdm_through(config, prefix=12)
    at_symbol_level = dataclasses.replace(config, band=config.band._replace(symbol_samples=FFT))
    wanted = responses(at_symbol_level, 10)[9 if "trace" in settings else 0]
    assert np.linalg.norm(truth - wanted) < 0.02 * np.linalg.norm(wanted)
    assert error_db < -33
    assert ofdm_through(config, prefix=0)[1] > error_db + 15


def test_scores_are_means_over_the_subcarriers_and_forgive_a_slope():
    h, weights = normal(RNG, 2, K, 4)
    gains = np.abs(np.sum(weights * h, axis=1)) ** 2
    for slope in (0, 0.02, -1.1, 3):
        guess = 0.9 * h * np.exp(1j * (2 + slope * FREQUENCIES))[:, None]
        wanted = 10 * gains.mean(), 10 * np.sum(np.abs(h) ** 2) / K, 0.01
        assert beam_scores(h, weights, guess, any_phase=True) == pytest.approx(wanted)
        assert beam_scores(h, weights, guess, any_phase=False)[2] > 1
    noisy = guess + normal(RNG, K, 4)
    turns = np.exp(1j * np.outer(np.linspace(-np.pi, np.pi, 20000), FREQUENCIES))
    best = np.abs(turns @ np.sum(noisy.conj() * h, axis=1)).max()
    least = 1 + (np.sum(np.abs(noisy) ** 2) - 2 * best) / np.sum(np.abs(h) ** 2)
    assert beam_scores(h, weights, noisy, any_phase=True)[2] == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"echoes": "3"}, "echoes must be DELAY:DB"),
        ({"echoes": "-1:0"}, "a delay of echoes must be above 0"),
        ({"echoes": "1:nan"}, "a level of echoes must be a finite"),
        ({"echoes": "24:0"}, "within a symbol of 24"),
        ({"trace": TRACE[:, :8]}, "subcarriers says 24, the trace says 8"),
        ({"model": pl.ChannelModel(np.eye(3), 0.9)}, "subcarriers says 24, the model says 1"),
    ],
)
def test_a_band_that_cannot_be_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        emulated(**settings)


@pytest.mark.parametrize("given", [{}, {"trace": TRACE, "subcarriers": 24}])
def test_delays_without_effect_are_named(given, caplog):
    resolved(pl.link_config(echoes="2:0", **given)).announce()
    assert "echoes has no effect" in caplog.text
