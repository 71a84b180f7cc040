"""The single carrier's receiver, on samples that the tests impair themselves."""

import time

import numpy as np
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._air import air_interface
from gnuradio.pilotloop._config.link import resolved
from helpers import normal, wait_until

ROOM = np.zeros(10**5, np.complex64)


def air(**settings):
    config = pl.link_config(**{"waveform": True, "antennas": 4} | settings)
    return air_interface(resolved(config).frame)


def decibels(power):
    return 10 * np.log10(power)


def over_the_air(sender, channels, beams, data=None, epoch=7):
    """A frame for each channel, as one antenna hears it, and a frame of silence."""
    modulator = sender.modulator()
    items = np.empty((modulator.frame_items, modulator.antennas), np.complex64)
    data = 1j ** (np.arange(modulator.data_symbols) ** 2 // 3) if data is None else data
    frames = []
    for block, (channel, beam) in enumerate(zip(channels, beams, strict=True)):
        modulator.open(epoch, block, np.zeros((sender._frame.pilots, modulator.antennas)))
        modulator.close(beam, 10, 10, data)
        modulator.render(0, items)
        frames.append(items @ channel)
    return np.concatenate([*frames, 0 * frames[0]]) / sender._frame.sample_scale / np.sqrt(10)


def fading(rng, frames, antennas, correlation):
    channels = normal(rng, frames, antennas)
    for at in range(1, frames):
        channels[at] = correlation * channels[at - 1] + np.sqrt(1 - correlation**2) * channels[at]
    return channels


@pytest.mark.parametrize(
    ("antennas", "correlation", "snr_db"),
    [(1, 1, 3), (2, 1, 30), (2, 0.9, 3), (4, 1, 4), (16, 0.999, 12), (16, 1, 30), (64, 1, 20)],
)
def test_the_receiver_measures_snr_gain_and_level(rng, antennas, correlation, snr_db):
    link = air(antennas=antennas, amplitude=0.02)
    channels = fading(rng, 260, antennas, correlation)
    beams = (channels + 0.3 * normal(rng, antennas)).conj()
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    beam_power = np.mean(abs(np.sum(beams * channels, axis=1))[-200:] ** 2)
    samples = over_the_air(link, channels, beams)
    samples += np.sqrt(beam_power / 10 ** (snr_db / 10)) * normal(rng, len(samples))
    receiver = link.demodulator()
    last = receiver.receive(0.01 * samples, ROOM).reports[-1]
    truth = {
        "snr_db": snr_db,
        "array_gain_db": decibels(beam_power / np.mean(abs(channels[-200:]) ** 2)),
        "level_dbfs": decibels(np.mean(abs(0.01 * samples[-201 * 500 : -500]) ** 2)),
    }
    for name, value in truth.items():
        assert getattr(last, name) == receiver.status()[name] == pytest.approx(value, abs=0.5)


def steady(rng, sender, frames, **options):
    channel = np.exp(2j * np.pi * rng.random(sender._frame.antennas)) / 2
    beam = channel.conj() / np.linalg.norm(channel)
    return over_the_air(sender, [channel] * frames, [beam] * frames, **options)


def test_the_figures_stay_and_the_lock_ends_when_frames_stop(rng):
    receiver = air().demodulator()
    figures = ("snr_db", "array_gain_db", "level_dbfs")
    assert [receiver.status()[name] for name in ("locked", *figures)] == [False, None, None, None]
    samples = steady(rng, air(), 20)
    reports = receiver.receive(samples + 0.02 * normal(rng, len(samples)), ROOM).reports
    gain = sum(each.beam_power for each in reports) / sum(each.antenna_power for each in reports)
    assert gain == pytest.approx(4, rel=0.02)
    receiver.receive(0.02 * normal(rng, 5000), ROOM)
    assert receiver.status()["locked"] is False
    assert [receiver.status()[name] for name in figures] == [
        getattr(reports[-1], name) for name in figures
    ]


def test_the_lock_ends_when_the_samples_stop(rng):
    receiver, samples = air().demodulator(), steady(rng, air(), 3)
    start = time.monotonic()
    receiver.receive(samples, ROOM)
    assert receiver.status()["locked"] is True or time.monotonic() - start > 0.5
    wait_until(lambda: not receiver.status()["locked"])
