"""dB of beam SNR under perfect on traces of 1,500 rows or more: traces.py TRACE..."""

import logging
import sys
from pathlib import Path

import numpy as np
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._core.randomness import complex_normal


def beam_gap(loop: pl.Loop, trace: np.ndarray, start: int) -> float:
    rng, power = np.random.default_rng(1), 0.0
    for block in range(start, 1500):
        loop.observe(block, loop.pilots(block) @ trace[block] + complex_normal(rng, 3))
        power += abs(loop.beam(block) @ trace[block]) ** 2 * (block >= 1100)
    return 10 * np.log10(np.sum(np.abs(trace[1100:1500]) ** 2) / power)


def gaps(trace: np.ndarray) -> list[float]:
    seen = trace[:1000]
    lag_one = min(1, np.vdot(seen[:-1], seen[1:]).real / np.vdot(seen[:-1], seen[:-1]).real)
    recipe = pl.ChannelModel(seen.T @ seen.conj() / len(seen), lag_one)
    fitted, blank = pl.ChannelModel.fit(seen), pl.ChannelModel(np.eye(trace.shape[1]), 0.999)
    designs = ("mse", "snr", "lookahead")
    return [
        beam_gap(pl.Loop(recipe, design="sdr"), trace, 1000),
        *(beam_gap(pl.Loop(fitted, design=design), trace, 1000) for design in designs),
        beam_gap(pl.Loop(fitted, design="mse", delay=4), trace, 1000),
        *(beam_gap(pl.Loop(blank, design=design, learn=True), trace, 0) for design in designs),
    ]


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # the paper's recipe does not fit, as the table shows
    print("| Trace | Paper | Fitted `mse` | `snr` | `lookahead` | `mse`, delay 4 |", end=" ")
    print("Learned `mse` | `snr` | `lookahead` |")
    paths = sys.argv[1:] or [pl.example_trace()]
    rows = {Path(path).stem: gaps(np.asarray(pl.load_trace(path), complex)) for path in paths}
    for name, row in {**rows, "Mean": np.mean(list(rows.values()), axis=0)}.items():
        print(f"| {name} |", *(f"{gap:.2f} |" for gap in row))
