"""How often compare's 95% intervals are given, and how often they miss the true mean."""

import logging
from collections.abc import Iterable

import numpy as np
from gnuradio import pilotloop as pl
from scipy import signal

STUDIES, BLOCKS, WARMUP = 200, 420, 100
COVARIANCE = pl.exponential_covariance(4, 0.81)
FIGURES = {"beam_snr_db": "Beam SNR", "nmse_db": "NMSE", "ber": "BER", "outage": "Outage"}
PAIRED = "beam_snr_db", "outage"
SHARED = {"designs": ["mse", "random"], "pilots": 1, "outage_db": 10}


def draw(rng: np.random.Generator, correlation: float) -> np.ndarray:
    drive = rng.normal(size=(BLOCKS, len(COVARIANCE), 2)) @ [1, 1j] / np.sqrt(2)
    drive[1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], drive, axis=0) @ np.linalg.cholesky(COVARIANCE).T


def found(study: pl.Study) -> list[list[float]]:
    """The values, and their intervals."""
    parts = zip((study.summary, study.intervals), study.differences(), strict=True)
    return [[*(a[name][0] for name in FIGURES), *(b[name][1] for name in PAIRED)] for a, b in parts]


def print_row(label: int, large: pl.Study, studies: Iterable[pl.Study]) -> None:
    values, widths = np.swapaxes([*map(found, studies)], 0, 1)
    given, missed = np.isfinite(widths), np.abs(values - found(large)[0]) > widths
    cells = (f"{a:.0%}, {b:.0%} |" for a, b in zip(given.mean(0), missed.mean(0), strict=True))
    print(f"| {label} |", *cells, flush=True)


def on_traces(spans: int) -> None:
    rng, correlation = np.random.default_rng(1), np.exp(-spans / (BLOCKS - WARMUP))
    shared = SHARED | {"model": pl.ChannelModel(COVARIANCE, correlation), "warmup": WARMUP}

    def on_one(seed: int) -> pl.Study:
        trace = draw(rng, correlation)
        gain = 10 * np.log10(np.mean(np.abs(trace) ** 2))  # which compare would scale away
        return pl.compare(trace=trace, runs=1, seed=seed, user_gains_db=[gain], **shared)

    large = pl.compare(runs=2 * STUDIES, blocks=BLOCKS, **shared)
    print_row(spans, large, map(on_one, range(STUDIES)))


def over_runs(counts: Iterable[int]) -> None:
    shared = SHARED | {"antennas": 4, "blocks": 10}
    large = pl.compare(runs=50 * STUDIES, seed=STUDIES, **shared)
    for runs in counts:
        studies = (pl.compare(runs=runs, seed=seed, **shared) for seed in range(STUDIES))
        print_row(runs, large, studies)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    titles = " | ".join([*FIGURES.values(), *(f"{FIGURES[name]}, paired" for name in PAIRED)])
    print("Each cell is the share of studies with an interval, and with one that misses.")
    print(f"| Coherence times in the trace | {titles} |")
    for spans in (100, 30, 10, 3, 1):
        on_traces(spans)
    print(f"| Emulated runs | {titles} |")
    over_runs((3, 10, 100))
