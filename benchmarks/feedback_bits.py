"""What quantised feedback costs, in dB of beam SNR: feedback_bits.py TRACE..."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._randomness import complex_normal
from traces import print_table


def play(
    model: pl.ChannelModel, trace: np.ndarray, rows: range, bits: int | None, **options: Any
) -> tuple[float, float]:
    """The gap to perfect knowledge after the first 100 of `rows`, and the mean innovation."""
    options = {"design": "mse", "beam": "gain", "pilots": 3, "seed": 1} | options
    loop, rng = pl.Loop(model, **options), np.random.default_rng(options["seed"])
    codec = bits and pl.FeedbackCodec(options["pilots"], bits, subcarriers=model.subcarriers)
    powers, innovations = [], []
    for block in rows:
        h = trace[block]
        heard = (loop.pilots(block) * h).sum(axis=-1)
        heard += complex_normal(rng, *heard.shape)
        loop.observe(block, *(codec.decode(codec.encode(heard)) if codec else (heard,)))
        powers.append(np.sum(np.abs((loop.beam(block) * h).sum(axis=-1)) ** 2))
        innovations.append(loop.normalised_innovation)
    perfect = np.sum(np.abs(trace[rows[100] : rows.stop]) ** 2)
    return 10 * np.log10(perfect / sum(powers[100:])), float(np.mean(innovations[100:]))


def row(trace: np.ndarray, counts: tuple[int, ...]) -> list[float]:
    """Means over three draws of the noise: the gaps, and then the innovations."""
    rows, pilots = (range(1000, 1400), 3) if trace.ndim == 2 else (range(800, 1050), 1)
    model = pl.ChannelModel.fit(trace[: rows.start])
    results = [
        [play(model, trace, rows, bits, pilots=pilots, seed=seed) for bits in (None, *counts)]
        for seed in range(3)
    ]
    return list(np.mean(results, axis=0).T.ravel())


if __name__ == "__main__":
    traces = {Path(path).stem: np.load(path) for path in sys.argv[1:] or [pl.example_trace()]}
    for axes, counts in ((2, (48, 24, 18, 12)), (3, (256, 128, 64))):
        rows = {name: row(trace, counts) for name, trace in traces.items() if trace.ndim == axes}
        names = " | ".join(["unquantised", *(f"{bits} bits" for bits in counts)])
        if rows:
            print_table(f"Gap: {names} | Innovation: {names}", rows)
