"""Users and streams: real time, a step's cost, and the figures on traces: users.py [TRACE...]

A trace has 1,400 rows or more. Its second axis is the receive antennas if its name starts with
mimo, and otherwise the users.
"""

import statistics
import sys
import time
from pathlib import Path

import numpy as np
from commands import pilotloop
from flowgraph import real_time
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._support.randomness import complex_normal
from targets import check, finish

ANTENNAS = 32
ROWS = "--blocks 1300 --warmup 1100"
# The least sum rates with both SNRs at 10 and at 20 dB.
SUM_RATES = {"users_uma_4x32_3kmh": (25.2, 38.3), "users_umi_4x32_15kmh": (20.8, 33.2)}
# The same of one user with a stream for each receive antenna.
STREAM_RATES = {"mimo_umi_2x16_5kmh": (11.3, 18.1), "mimo_umi_4x16_5kmh": (17.5, 30.7)}


class Steps:
    """A Loop on channels that fade as its models say."""

    def __init__(self, users: int) -> None:
        models = pl.link_config(antennas=ANTENNAS, users=users).model
        self._loop, self._block = pl.Loop(models), 0
        self._rng = np.random.default_rng(1)
        self._fading = np.array([[model.time_correlation] for model in models])
        values, vectors = np.linalg.eigh([model.covariance for model in models])
        self._roots = vectors * np.sqrt(np.abs(values))[:, None]
        self._channels = self._draw()

    def _draw(self) -> np.ndarray:
        return (self._roots @ complex_normal(self._rng, len(self._roots), ANTENNAS, 1))[..., 0]

    def seconds(self) -> float:
        """Of one block's design, feedback and beams."""
        self._block += 1
        fresh = np.sqrt(1 - self._fading**2) * self._draw()
        self._channels = self._fading * self._channels + fresh
        noise = complex_normal(self._rng, len(self._channels), 3)
        start = time.thread_time()
        heard = self._channels @ self._loop.pilots(self._block).T + noise
        for user, samples in enumerate(heard):
            self._loop.observe(self._block, samples, user=user)
        self._loop.beam(self._block)
        return time.thread_time() - start


def step_costs() -> None:
    loops = {users: Steps(users) for users in (2, 4, 8, 16)}
    rounds: dict[int, list[float]] = {users: [] for users in loops}
    for _ in range(15):
        for users, loop in loops.items():
            rounds[users].append(statistics.mean(loop.seconds() for _ in range(20)))
    costs = {users: statistics.median(each) for users, each in rounds.items()}
    print("us a step:", *(f"{users} users {1e6 * cost:.0f};" for users, cost in costs.items()))
    for users in (4, 8, 16):
        each = costs[users] / users / (costs[2] / 2)
        check(f"a step's cost for each of {users} users, over that of 2", each, most=1.5)


def with_streams(path: Path, count: int) -> None:
    for snr, least in zip((10, 20), STREAM_RATES.get(path.stem, (0, 0)), strict=True):
        result = pilotloop(
            f"run --trace '{path}' --receive-antennas {count} --streams {count} --learn "
            f"--common-phase --delay 8 --pilot-snr-db {snr} --data-snr-db {snr} "
            "--blocks 1400 --warmup 1000"
        )
        name = f"{path.stem} at {snr} dB, {count} streams, of {result['perfect_rate']:.2f} bit/s/Hz"
        check(name, result["rate"], least=least)


def on_trace(path: Path) -> None:
    count = np.load(path, mmap_mode="r").shape[1]
    if path.name.startswith("mimo"):
        with_streams(path, count)
        result = pilotloop(
            f"run --trace '{path}' --receive-antennas {count} --fit-rows 0:1000 {ROWS}"
        )
        return check(f"{path.stem}: dB under the best beam", result["beam_gap_db"], most=0.2)
    for snr, least in zip((10, 20), SUM_RATES.get(path.stem, (0, 0)), strict=True):
        run = (
            f"run --trace '{path}' --users {count} --pilot-snr-db {snr} --data-snr-db {snr} {ROWS}"
        )
        fitted, learned = pilotloop(f"{run} --fit-rows 0:1000"), pilotloop(f"{run} --learn")
        name = f"{path.stem} at {snr} dB, of {fitted['perfect_sum_rate']:.1f} bit/s/Hz"
        check(f"{name}: fitted", fitted["sum_rate"], least=least)
        check(f"{name}: learned", learned["sum_rate"], least=0.9 * least)


if __name__ == "__main__":
    for trace in sys.argv[1:]:
        on_trace(Path(trace))
    if not sys.argv[1:]:
        step_costs()
        four = f"--users 4 --antennas {ANTENNAS} --learn --delay 8 --blocks 20000"
        real_time("4 users, 32 antennas, learning", four)
    finish()
