"""The beam past a radio's delay, at driving speed: prediction.py [TRACE.npy...]

A trace is (blocks, antennas) or (blocks, subcarriers, antennas).
"""

import logging
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._sim.bands import Responses
from gnuradio.pilotloop._sim.downlink import Downlink
from gnuradio.pilotloop._support.randomness import complex_normal
from targets import check, finish
from threadpoolctl import threadpool_limits

FIRST_ROW, MOST_ROWS, SEEDS = 900, 2000, 3
LOOP = {"delay": 12, "beam": "gain", "track_phase": True}
# The most dB under perfect, with calibrated antennas and with a random phase on each.
TARGETS = {
    "fast_uma_24x16_30kmh": (1.6, 2.0),
    "drive_munich_16x16_40kmh": (0.8, 1.1),
    "wide_umi_32x16_15kmh": (0.8, 1.1),
    "tgnb_32ant_30kmh": (1.4, 2.2),
    "uma_32ant_30kmh": (4.0, 4.8),
}


def play(loop: pl.Loop, trace: np.ndarray, rng: np.random.Generator, first: int = 0) -> np.ndarray:
    """For each block: the perfect gain, the beam's, the predicted one, and the CPU seconds."""
    results = []
    for block, h in enumerate(trace, first):
        began = time.process_time()
        pilots = loop.pilots(block)
        clean = np.sum(pilots * h, axis=-1) * np.exp(2j * np.pi * rng.random())
        loop.observe(block, clean + complex_normal(rng, clean.size).reshape(clean.shape))
        beam = loop.beam(block)
        spent = time.process_time() - began
        mean, error = loop.estimate(block)
        gain, known = (np.sum(np.abs(np.sum(beam * each, axis=-1)) ** 2) for each in (h, mean))
        predicted = known + np.sum(beam @ error * beam.conj()).real
        results.append((np.vdot(h, h).real, gain, predicted, spent))
    return np.array(results)


def learned(trace: np.ndarray, seed: int, uncalibrated: bool, **options: Any) -> np.ndarray:
    """The beam's dB under perfect, and the predicted SNR's over the beam's."""
    rng, antennas = np.random.default_rng(seed), trace.shape[-1]
    subcarriers = trace[0].size // antennas
    guess = pl.ChannelModel(np.eye(antennas), 0.99, subcarriers=subcarriers)
    loop = pl.Loop(guess, 3 if subcarriers == 1 else 1, learn=True, seed=seed, **LOOP, **options)
    phasors = np.exp(2j * np.pi * rng.random(antennas) * uncalibrated)
    perfect, beam, predicted, _ = play(loop, trace * phasors, rng)[FIRST_ROW:].sum(axis=0)
    return 10 * np.log10([perfect / beam, predicted / beam])


def gaps(name: str, trace: np.ndarray, targets: tuple[float, float]) -> None:
    """The default design is `mse` here."""
    for uncalibrated, most in enumerate(targets):
        gap, excess = np.mean(
            [learned(trace, seed, bool(uncalibrated)) for seed in range(SEEDS)], 0
        )
        where = name + ", uncalibrated" * uncalibrated
        check(f"{where}: dB under perfect", gap, most=most)
        check(f"{where}: dB between the predicted SNR and the beam's", abs(excess), most=1)


def emulated(**settings: Any) -> np.ndarray:
    config = resolved(pl.link_config(spread_deg=60, speed_kmh=40, **settings)).channel
    downlink = Downlink([config], [Responses(config)], 1)
    return np.squeeze([downlink.at(block)[0][0] for block in range(MOST_ROWS)])


def cost() -> None:
    """Of a step with a fitted model, over that with the same model less its spectra."""
    trace, rng = emulated(antennas=64, paths=24), np.random.default_rng(1)
    model = pl.ChannelModel.fit(trace)
    plain = pl.ChannelModel(model.covariance, coefficients=model.coefficients)
    loops = [pl.Loop(each, **LOOP) for each in (model, plain)]
    times = [  # in turns, since a host's speed drifts
        [play(loop, trace[first : first + 100], rng, first)[:, 3].sum() for loop in loops]
        for first in range(0, MOST_ROWS, 100)
    ]
    ratio = np.median([ours / theirs for ours, theirs in times])
    check("a step with Doppler spectra over one without, 64 antennas", float(ratio), most=1.5)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        cost()
        paths = emulated(antennas=16, subcarriers=16, paths=6, delay_spread=1)
        gaps("six emulated paths", paths, (0.8, 1.1))
        for path in map(Path, sys.argv[1:]):
            rows = np.load(path)[:MOST_ROWS].astype(complex)
            gaps(path.stem, rows, TARGETS.get(path.stem, (np.inf, np.inf)))
    finish()
