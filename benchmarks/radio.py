"""The link that a radio needs, in real time with blocks of 1 ms."""

import argparse
import shlex
from statistics import median
from typing import Any

from commands import pilotloop
from gnuradio.pilotloop import example_trace
from targets import check, finish

RADIO = "run --realtime --learn --track-phase --design lookahead"
ROWS = (
    "--antennas 64 --delay 3",
    "--waveform --antennas 32 --delay 8 --symbol-rate 1e6 --block-length 1000",
    "--waveform --antennas 4 --delay 8 --symbol-rate 2.5e6 --block-length 2500",
)
ON_A_TRACE = "run --realtime --waveform --learn --delay 8 --trace"
SHORT = 100  # blocks of the run that measures the start-up


def measure(row: str, blocks: int) -> dict[str, Any]:
    short, long = (pilotloop(f"{RADIO} {row} --blocks {n}") for n in (SHORT, SHORT + blocks))
    return long | {"cpu_us": 1e6 * (long["cpu_seconds"] - short["cpu_seconds"]) / blocks}


def percent_missed(run: dict[str, Any]) -> float:
    """For the mean user. A block that is both late and without its feedback counts twice."""
    users = len(run.get("users", [run]))
    return 100 * (run["late_blocks"] + run["lost_feedback"] / users) / run["scored_blocks"]


def show(run: dict[str, Any]) -> None:
    print(
        f"     {run['blocks_per_second']:.1f} blocks/s, {percent_missed(run):.2f}% late or "
        f"without feedback, beam gap {run['beam_gap_db']:.2f} dB",
        end=f", {run['cpu_us']:.0f} us of CPU a block\n" if "cpu_us" in run else "\n",
        flush=True,
    )


def check_timing(runs: list[dict[str, Any]]) -> None:
    for run in runs:
        show(run)
    rate = median(run["blocks_per_second"] for run in runs)
    check("rate over the block clock's", rate / 1000, least=0.999)
    check("percent late or without feedback", median(map(percent_missed, runs)), most=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=10000, help="of each run")
    parser.add_argument("--rounds", type=int, default=3, help="targets are for their median")
    parser.add_argument("--trace", default=str(example_trace()))
    options = parser.parse_args()
    rounds = range(options.rounds)
    for row in ROWS:
        print(row, flush=True)
        check_timing([measure(row, options.blocks) for _ in rounds])
    print(arguments := f"{ON_A_TRACE} {shlex.quote(options.trace)}", flush=True)
    check_timing([pilotloop(arguments) for _ in rounds])
    finish()
