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
MOST_BEHIND_DB = 0.15  # the exact filter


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


def gaps_of(
    model: pl.ChannelModel, trace: np.ndarray, start: int, draws: int = 5, **options: Any
) -> np.ndarray:
    """In dB, for each draw of the noise."""
    gaps = []
    for seed in range(1, draws + 1):
        loop = pl.Loop(model, pilot_snr_db=0, data_snr_db=0, **LOOP | options)
        beam, perfect, _ = play(loop, trace[start:1400], start, seed)[1100 - start :].sum(axis=0)
        gaps.append(10 * np.log10(perfect / beam))
    return np.array(gaps)


def panel_gaps(trace: np.ndarray) -> None:
    fitted, guess = pl.ChannelModel.fit(trace[:1000]), pl.ChannelModel(np.eye(256), 0.999)
    check("gap on the panel, fitted, dB", gaps_of(fitted, trace, 1000).max(), most=0.9)
    check("gap on the panel, learned, dB", gaps_of(guess, trace, 0, learn=True).max(), most=2.5)
    uncalibrated = trace * np.exp(2j * np.pi * np.random.default_rng(0).random(256))
    gap = gaps_of(guess, uncalibrated, 0, learn=True).max()
    check("gap on the panel, learned with a random phase on each antenna, dB", gap, most=4)


def one_user_against_exact(trace: np.ndarray) -> None:
    """With the default design."""
    antennas = trace.shape[1]
    starts = {
        "fitted": (pl.ChannelModel.fit(trace[:1000]), 1000, False),
        "learned": (pl.ChannelModel(np.eye(antennas), 0.999), 0, True),
    }
    for name, (model, start, learn) in starts.items():
        auto, exact = (
            gaps_of(model, trace, start, 3, design="mse", learn=learn, rank=rank).mean()
            for rank in ("auto", "full")
        )
        name = f"auto ({auto:.2f} dB) behind the exact filter, {antennas} antennas, {name}, dB"
        check(name, auto - exact, most=MOST_BEHIND_DB)


def serve(loop: pl.Loop, rows: np.ndarray) -> tuple[float, float]:
    """The users' mean SINR in dB in the last 300 rows, at 0 dB, and a step's CPU seconds."""
    rng, sinrs, began = np.random.default_rng(1), [], time.process_time()
    for block, h in enumerate(rows):
        heard = h @ loop.pilots(block).T * np.exp(2j * np.pi * rng.random((len(h), 1)))
        for user, samples in enumerate(heard + complex_normal(rng, *heard.shape)):
            loop.observe(block, samples, user=user)
        powers = abs(h @ loop.beam(block).T) ** 2
        sinrs.append(np.diag(powers) / (1 + powers.sum(axis=1) - np.diag(powers)))
    seconds = (time.process_time() - began) / len(rows)
    return float(np.mean(10 * np.log10(np.mean(sinrs[-300:], axis=0)))), seconds


def users_against_exact(array: str, users: int, learn: bool, blocks: int) -> None:
    config = pl.link_config(array=array, users=users, paths=12, learn=learn)
    channels = [Channel(each, 1) for each in resolved(config).channels]
    rows = np.array([[each.at(block) for each in channels] for block in range(blocks)])
    options = LOOP | {"design": "rate", "learn": learn, "pilot_snr_db": 0, "data_snr_db": 0}
    (auto, seconds), (exact, exact_seconds) = (
        serve(pl.Loop(config.model, **options | {"rank": rank}), rows) for rank in ("auto", "full")
    )
    name = f"{users} users on {config.antennas} antennas{' learning' * learn}"
    check(
        f"{name}: SINR ({auto:.2f} dB) under the exact filter's", exact - auto, most=MOST_BEHIND_DB
    )
    check(
        f"{name}: step ({1e6 * seconds:.0f} us) over the exact filter's",
        seconds / exact_seconds,
        most=0.6,
    )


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
        users_against_exact("8x8x2", 4, False, 400)
        users_against_exact(LEARNED, 2, True, 1000)
        if options.panel_trace:
            panel = np.asarray(pl.load_trace(options.panel_trace), complex)
            panel_gaps(panel)
            one_user_against_exact(panel[:, :128])
            one_user_against_exact(panel)
        else:
            print("skipped the gaps on the panel: give --panel-trace")
    finish()
