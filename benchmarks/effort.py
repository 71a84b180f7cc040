"""What each level of shedding costs a learner, in lock-step: effort.py TRACE...

A trace's second axis is the users if its name starts with users, and otherwise any subcarriers.
"""

import logging
import sys
from pathlib import Path

import numpy as np
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._support.randomness import complex_normal
from targets import check, finish

LEVELS, DELAY, SNR = (0, 1, 2, 4, 6), 8, 10.0
FIRST_SCORED, ROWS = 800, 1300


def gap(trace: np.ndarray, level: int, seed: int) -> float:
    """Of the mean SINR under that of users who do not interfere, in dB."""
    _, users, subcarriers, antennas = trace.shape
    guess = pl.link_config(antennas=antennas, subcarriers=subcarriers, users=users, learn=True)
    pilots = 3 if subcarriers == 1 else 1
    loop = pl.Loop(guess.model, pilots, delay=DELAY, learn=True, track_phase=True)
    loop._controller.set_effort(level)
    rng, shed, got, ideal = np.random.default_rng(seed), [False] * DELAY, 0.0, 0.0
    for block, row in enumerate(trace):
        h = row * np.exp(2j * np.pi * rng.random())
        shed.append(loop._controller.shed(block, level))
        for user, own in enumerate(h):
            received = np.sum(loop.pilots(block) * own, axis=-1)
            loop.observe(block, received + complex_normal(rng, *received.shape), user=user)
        if not shed[block]:
            beams = loop.beam(block).reshape(h.shape)
        if block >= FIRST_SCORED:
            powers = SNR * np.abs(np.einsum("ukn,vkn->uvk", h, beams)) ** 2
            signal = np.einsum("uuk->uk", powers)
            got += np.sum(signal / (1 + powers.sum(axis=1) - signal))
            ideal += SNR * np.sum(np.abs(h) ** 2) / users
    return float(10 * np.log10(ideal / got))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(f"levels {LEVELS}, of which 0 is lock-step's")
    for path in map(Path, sys.argv[1:]):
        rows = np.load(path)[:ROWS].astype(complex)
        users = rows.shape[1] if path.stem.startswith("users") else 1
        trace = rows.reshape(len(rows), users, -1, rows.shape[-1]) / np.sqrt(
            np.mean(abs(rows) ** 2)
        )
        gaps = [np.mean([gap(trace, level, seed) for seed in (1, 2, 3)]) for level in LEVELS]
        print(f"{path.stem}: {np.round(gaps, 2)}")
        check("dB that real time's best level loses", gaps[1] - gaps[0], most=0.3)
    finish()
