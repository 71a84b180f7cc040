"""The SNR that a receiver gives, against that of its equalised data."""

import numpy as np
import pytest
from gnuradio.pilotloop._air import air_interface
from helpers import normal
from ofdm_links import QPSK, frame_of

FRAMES = 200
WAVEFORMS = {"carrier": {"subcarriers": 1}, "ofdm": {"sample_rate": 1.25e6}}
LEVELS = np.array([-3, -1, 1, 3]) / np.sqrt(10)
DATA = {
    "qpsk": lambda rng, count: rng.choice(QPSK, count),
    "16qam": lambda rng, count: rng.choice(LEVELS, count) + 1j * rng.choice(LEVELS, count),
    "gaussian": normal,
    "quiet": lambda rng, count: 0.3 * rng.choice([-1, 1], count),
    "loud": lambda rng, count: 1.5 * rng.choice(QPSK, count),
}


class Bench:
    """A matched beam over a still channel. `streams` has what is heard of each antenna."""

    def __init__(self, rng, waveform, data="qpsk", frames=FRAMES, **settings):
        settings = {"antennas": 4, "amplitude": 0.05, "sample_rate": None} | settings
        self.rng, self.frame = rng, frame_of(**settings | WAVEFORMS[waveform])
        frame, modulator = self.frame, air_interface(self.frame).modulator()
        channel = np.exp(2j * np.pi * rng.random(4)) / 2
        beam = np.tile(channel.conj(), (frame.subcarriers, 1))
        items = np.zeros((frames + 1, frame.frame_items, 4), np.complex64)
        self.sent = [DATA[data](rng, frame.data_symbols) for _ in range(frames)]
        for block, symbols in enumerate(self.sent):
            modulator.open(7, block, np.zeros((frame.pilots * frame.subcarriers, 4)))
            modulator.close([(beam, 10, 10, symbols)])
            modulator.render(0, items[block])
        self.streams = items.reshape(-1, 4) * channel / frame.sample_scale / np.sqrt(10)
        self.seconds = np.arange(len(self.streams)) / frame.sample_rate
        self.receiver = air_interface(frame).demodulator()

    def noisy(self, samples, snr_db):
        return samples + 10 ** (-snr_db / 20) * normal(self.rng, len(samples))

    def hear(self, samples):
        """Returns the reports, and the data's SNR in dB."""
        out = np.empty(len(samples), np.complex64)
        _, reports, starts = self.receiver.receive(samples, out)
        signal = distortion = 0
        for position, _, block, gains, _ in starts:
            sent = self.sent[block]
            weights = abs(np.resize(gains, len(sent))) ** 2
            signal += weights @ abs(sent) ** 2
            distortion += weights @ abs(out[position:][: len(sent)] - sent) ** 2
        return reports, 10 * np.log10(signal / distortion) if starts else None

    def error_db(self, samples):
        reports, true_db = self.hear(samples)
        assert len(reports) > FRAMES / 2
        return reports[-1].snr_db - true_db


def phase_noise(bench, linewidth_hz=10):
    step = np.sqrt(2 * np.pi * linewidth_hz / bench.frame.sample_rate)
    walk = np.cumsum(bench.rng.normal(0, step, len(bench.seconds)))
    return bench.noisy(bench.streams.sum(axis=1) * np.exp(1j * walk), 35)


def two_oscillators(bench):
    turns = np.exp(2j * np.pi * np.outer(bench.seconds, [0, 0, 130, 130]))
    return bench.noisy(np.sum(bench.streams * turns, axis=1), 35)


def clipping(bench, share=0.04):
    samples = bench.streams.sum(axis=1) * np.exp(2j * np.pi * 2100 * bench.seconds)
    parts = bench.noisy(samples, 35).view(float)
    rail = np.quantile(abs(parts), 1 - share)
    return np.clip(parts, -rail, rail).view(complex)


def hard_clipping(bench):
    return clipping(bench, 0.2)


def late_echo(bench):
    samples, delay = bench.streams.sum(axis=1), 37 if bench.frame.ofdm_layout else 3
    return bench.noisy(samples + 0.15j * np.roll(samples, delay), 35)


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("data", ["qpsk", "16qam", "gaussian"])
@pytest.mark.parametrize(
    "fault", [phase_noise, two_oscillators, clipping, hard_clipping, late_echo]
)
def test_whatever_distorts_the_data_counts(rng, waveform, data, fault):
    bench = Bench(rng, waveform, data)
    assert abs(bench.error_db(fault(bench))) < 1.5


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("data", ["quiet", "loud"])
def test_the_datas_own_power_counts(rng, waveform, data):
    bench = Bench(rng, waveform, data)
    assert abs(bench.error_db(phase_noise(bench))) < 1.5


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("snr_db", [5, 20, 40])
def test_a_clean_link_reads_true(rng, waveform, snr_db):
    bench = Bench(rng, waveform)
    assert abs(bench.error_db(bench.noisy(bench.streams.sum(axis=1), snr_db))) < 0.5


@pytest.mark.parametrize("delay", [3, 8])
def test_the_listed_gains_tell_the_datas_noise_beside_a_null(rng, delay):
    bench = Bench(rng, "ofdm")
    direct, layout = bench.streams.sum(axis=1), bench.frame.ofdm_layout
    echo = np.roll(direct, delay) * np.exp(2j * np.pi * delay * 4.5 / layout.fft_size)
    reports, data_db = bench.hear(bench.noisy((direct - echo) / np.sqrt(2), 20))
    assert (data_db, reports[-1].snr_db) == pytest.approx((20, 20), abs=1.5)


def test_missed_frames_with_a_clean_start_do_not_raise_the_snr(rng):
    bench = Bench(rng, "ofdm")
    clean, layout = bench.streams.sum(axis=1), bench.frame.ofdm_layout
    frames = bench.noisy(clean, 35).reshape(FRAMES + 1, -1)
    symbol = layout.fft_size + layout.cyclic_prefix
    frames[:, 7 * symbol :] = bench.noisy(clean, 10).reshape(frames.shape)[:, 7 * symbol :]
    frames[10:-2:2, 3 * symbol : 5 * symbol] = 0  # the header
    reports, data_db = bench.hear(frames.ravel())
    assert bench.receiver.status()["missed_frames"] > 90
    assert reports[-1].snr_db == pytest.approx(data_db, abs=1)


@pytest.mark.parametrize("linewidth_hz", [0, 1])
@pytest.mark.parametrize("settings", [{"block_length": 2000}, {"reference_symbols": 1}])
def test_long_frames_and_few_references_count(rng, settings, linewidth_hz):
    bench = Bench(rng, "carrier", **settings)
    assert abs(bench.error_db(phase_noise(bench, linewidth_hz))) < 1.5


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("loss_db", [15, 60])
def test_a_shadow_shows_within_50_frames_and_so_does_its_end(rng, waveform, loss_db):
    bench = Bench(rng, waveform, frames=300)
    clear, length = bench.streams.sum(axis=1), bench.frame.frame_items
    signal = np.r_[clear[: 200 * length], clear[200 * length :] * 10 ** (-loss_db / 20)]
    signal[250 * length :] = clear[250 * length :]
    seen = []
    for part in np.split(bench.noisy(signal, 30), [200 * length, 250 * length]):
        bench.receiver.receive(part, np.empty(len(part), np.complex64))
        seen.append(bench.receiver.status())
    before, during, after = seen
    assert during["level_dbfs"] < before["level_dbfs"] - 14
    if loss_db < 30:
        assert during["snr_db"] == pytest.approx(before["snr_db"] - loss_db, abs=1)
    else:
        assert (during["locked"], during["snr_db"], during["array_gain_db"]) == (False, None, None)
    assert after["snr_db"] == pytest.approx(before["snr_db"], abs=3)
