"""How often compare's interval on one trace holds the mean of all such traces."""

import logging

import numpy as np
from gnuradio import pilotloop as pl
from scipy import signal

TRACES, BLOCKS, WARMUP = 200, 420, 100
COVARIANCE = pl.exponential_covariance(4, 0.81)


def draw(rng: np.random.Generator, correlation: float) -> np.ndarray:
    drive = rng.normal(size=(BLOCKS, len(COVARIANCE), 2)) @ [1, 1j] / np.sqrt(2)
    drive[1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], drive, axis=0) @ np.linalg.cholesky(COVARIANCE).T


def coverage(correlation: float) -> list[float]:
    """Of the beam SNR, the NMSE, and the paired difference in beam SNR."""
    rng, model = np.random.default_rng(1), pl.ChannelModel(COVARIANCE, correlation)
    shared = {"designs": ["mse", "random"], "model": model, "pilots": 1, "warmup": WARMUP}

    def found(study: pl.Study) -> list[list[float]]:
        parts = zip((study.summary, study.intervals), study.differences(), strict=True)
        return [[a["beam_snr_db"][0], a["nmse_db"][0], b["beam_snr_db"][1]] for a, b in parts]

    truth, hits = found(pl.compare(runs=2 * TRACES, blocks=BLOCKS, **shared))[0], []
    for seed in range(TRACES):
        trace = draw(rng, correlation)
        gain = 10 * np.log10(np.mean(np.abs(trace) ** 2))  # which compare would scale away
        study = pl.compare(trace=trace, runs=1, seed=seed, user_gains_db=[gain], **shared)
        values, widths = found(study)
        hits.append(np.abs(np.subtract(values, truth)) < widths)
    return list(np.mean(hits, axis=0))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("| Coherence times in the trace | Beam SNR | NMSE | Paired beam SNR |")
    for spans in (100, 10, 3, 1):
        shares = coverage(np.exp(-spans / (BLOCKS - WARMUP)))
        print(f"| {spans} |", *(f"{share:.0%} |" for share in shares), flush=True)
