"""A waveform with DC and tones on it, and what the receiver makes of it. No flowgraph is needed."""

from typing import NamedTuple

import numpy as np
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._air import air_interface
from gnuradio.pilotloop._link.link import resolved
from helpers import normal


class Heard(NamedTuple):
    data: np.ndarray  # a row a frame; NaN where it was lost
    errors: np.ndarray  # their mean square, a frame
    status: dict

    @property
    def lost(self):
        return int(np.isnan(self.errors).sum())

    def snr_db(self, frames=slice(None)):
        return -10 * np.log10(np.nanmean(self.errors[frames]))


class Signal:
    """Frames along the best beam of a fixed channel. One antenna's signal has unit power."""

    def __init__(self, rng, snr_db, frames=40, data="random", cfo=0.0, antennas=4, **settings):
        config = pl.link_config(waveform=True, antennas=antennas, amplitude=0.02, **settings)
        self.frame = frame = resolved(config).frame
        modulator = air_interface(frame).modulator()
        channel = np.exp(2j * np.pi * rng.random(antennas))
        shape = {"random": (frames, -1), "repeated": (1, -1), "constant": (1, 1)}[data]
        turns = rng.integers(4, size=(frames, frame.data_symbols))
        turns = turns[: shape[0], : None if shape[1] < 0 else 1]
        self.data = np.broadcast_to(1j ** (turns + 0.5), (frames, frame.data_symbols))
        sent = np.zeros((frames + 1, frame.frame_items, antennas), np.complex64)
        for block in range(frames):
            modulator.open(1, block, np.sqrt(10 / antennas) * normal(rng, frame.pilots, antennas))
            modulator.close([(channel.conj() / np.sqrt(antennas), 10, 10, self.data[block])])
            modulator.render(0, sent[block])
        samples = (sent @ channel).ravel() / (frame.amplitude * np.sqrt(antennas))
        samples = np.append(np.zeros(rng.integers(frame.frame_items)), samples)
        self.first = len(samples) - sent[..., 0].size
        self.time = np.arange(len(samples))
        noise = np.sqrt(antennas * frame.samples_per_symbol * 10 ** (-snr_db / 10))
        self.samples = samples * self.tone(0, cfo) + noise * normal(rng, len(samples))

    def tone(self, level_db, hertz=0.0, phase=0.0):
        rate = self.frame.symbol_rate * self.frame.samples_per_symbol
        return 10 ** (level_db / 20) * np.exp(1j * (phase + 2 * np.pi * hertz / rate * self.time))

    def heard(self, added=0.0, chunk=10**9):
        demodulator = air_interface(self.frame).demodulator()
        samples, out = self.samples + added, np.zeros(self.data.size, np.complex64)
        data = np.full(self.data.shape, np.nan, complex)
        for first in range(0, len(samples), chunk):
            for at, _, block, *_ in demodulator.receive(samples[first : first + chunk], out).starts:
                data[block] = out[at : at + data.shape[1]]
        return Heard(data, np.mean(abs(data - self.data) ** 2, axis=1), demodulator.status())
