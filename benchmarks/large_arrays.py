"""Large arrays: large_arrays.py [--panel-trace panel_uma_256ant_5kmh.npy]"""

import argparse
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from commands import pilotloop
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._sim.channels import Channel
from gnuradio.pilotloop._support.randomness import complex_normal
from scipy import linalg
from targets import check, finish
from threadpoolctl import threadpool_limits

LOOP = {"design": "lookahead", "beam": "gain", "delay": 8, "track_phase": True, "rank": "auto"}
FLAGS = "--realtime --design lookahead --beam gain --delay 8 --track-phase --common-phase"
PATHS = {"paths": 24, "spread_deg": 40}
LARGE, LEARNED = "16x32x2", "8x16x2"


def play(loop: pl.Loop, rows: Iterable[np.ndarray], start: int = 0, seed: int = 1) -> np.ndarray:
    """For each block: the beam's power, the perfect power, and the process's CPU seconds."""
    rng, results = np.random.default_rng(seed), []
    for block, row in enumerate(rows, start):
        h, noise = row * np.exp(2j * np.pi * rng.random()), complex_normal(rng, 3)
        began = time.process_time()
        loop.observe(block, loop.pilots(block) @ h + noise)
        weights = loop.beam(block)
        spent = time.process_time() - began
        results.append((abs(weights @ h) ** 2, np.vdot(h, h).real, spent))
    return np.array(results)


def zpotrf_seconds() -> float:
    matrix = np.asfortranarray(pl.exponential_covariance(256) + np.eye(256))
    began = time.process_time()
    for _ in range(20):
        linalg.lapack.zpotrf(matrix, 1, 0)
    return (time.process_time() - began) / 20


def step(array: str, learn: bool, blocks: int, most: float) -> None:
    config = pl.link_config(array=array, learn=learn, **PATHS)
    channel = Channel(resolved(config).channel, 1)
    loop = pl.Loop(config.model, learn=learn, **LOOP)
    times = []
    for first in range(0, blocks, 250):  # in turns, since a host's speed drifts
        rows = map(channel.at, range(first, first + 250))
        times.append((play(loop, rows, first, seed=first)[:, 2].mean(), zpotrf_seconds()))
    mean, peer = np.mean(times, axis=0)
    name = f"step ({1e6 * mean:.0f} us) over zpotrf of 256 ({1e6 * peer:.0f} us)"
    check(f"{name}, {config.antennas} antennas{' learning' * learn}", mean / peer, most=most)


def panel_gap(model: pl.ChannelModel, trace: np.ndarray, start: int, **options: Any) -> float:
    """The worst of five draws of the noise."""
    gaps = []
    for seed in range(1, 6):
        loop = pl.Loop(model, pilot_snr_db=0, data_snr_db=0, **LOOP, **options)
        beam, perfect, _ = play(loop, trace[start:1400], start, seed)[1100 - start :].sum(axis=0)
        gaps.append(10 * np.log10(perfect / beam))
    return float(max(gaps))


def panel_gaps(path: str) -> None:
    trace = np.asarray(pl.load_trace(path), complex)
    fitted, guess = pl.ChannelModel.fit(trace[:1000]), pl.ChannelModel(np.eye(256), 0.999)
    check("gap on the panel, fitted, dB", panel_gap(fitted, trace, 1000), most=0.9)
    check("gap on the panel, learned, dB", panel_gap(guess, trace, 0, learn=True), most=2.5)
    uncalibrated = trace * np.exp(2j * np.pi * np.random.default_rng(0).random(256))
    gap = panel_gap(guess, uncalibrated, 0, learn=True)
    check("gap on the panel, learned with a random phase on each antenna, dB", gap, most=4)


def flowgraph(name: str, arguments: str, blocks: int) -> None:
    result = pilotloop(f"run {FLAGS} {arguments} --blocks {blocks}")
    check(f"{name}: rate over the block clock's", result["blocks_per_second"] / 1000, least=0.999)
    check(f"{name}: percent late", 100 * result["late_blocks"] / result["blocks"], most=1)
    check(f"{name}: peak MB", result["peak_mb"], most=400)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panel-trace", metavar="FILE", help="without it, the gaps are skipped")
    parser.add_argument("--blocks", type=int, default=10_000, help="of each timed run")
    options = parser.parse_args()
    # First, since a child's peak memory counts from its parent's.
    paths = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in PATHS.items())
    flowgraph("1,024 antennas", f"--array {LARGE} {paths}", options.blocks)
    flowgraph("256 antennas learning", f"--array {LEARNED} {paths} --learn", options.blocks)
    with threadpool_limits(1):
        step(LARGE, False, options.blocks, most=0.5)
        step(LEARNED, True, options.blocks, most=1.5)
        if options.panel_trace:
            panel_gaps(options.panel_trace)
        else:
            print("skipped the gaps on the panel: give --panel-trace")
    finish()
