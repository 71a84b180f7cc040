"""The whole loop in real time beside another revision, on a slow computer, and at ten times."""

import argparse
import contextlib
import os
import signal
import time
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from commands import pilotloop
from radio import percent_missed
from revisions import built
from targets import check, finish

BASELINE = "9840b8a"  # version 0.2.0
LINK = "--learn --delay 8 --waveform"
# The most CPU time a block over the baseline's, and whether the link must then keep up.
ROWS = {
    "--subcarriers 48 --antennas 4 --sample-rate 1.25e6": (0.7, True),
    "--subcarriers 48 --antennas 4 --sample-rate 20e6 --modulation 16qam --code-rate 1/2 "
    "--data-snr-db 20": (0.45, True),
    "--subcarriers 48 --antennas 32 --sample-rate 2e6": (0.55, True),
    "--subcarriers 48 --antennas 16 --users 4 --sample-rate 2e6": (0.35, True),
    "--subcarriers 300 --antennas 8 --sample-rate 7.68e6": (0.45, True),
    "--subcarriers 48 --antennas 64 --users 4 --paths 12 --sample-rate 2e6": (0.25, False),
}
# A band ten times as wide has the same spacing, and so ten times the samples too.
TENFOLD = {
    "samples": (
        "--subcarriers 48 --antennas 4 --modulation 16qam --data-snr-db 20 --sample-rate",
        "2e6",
        "20e6",
    ),
    "users": ("--subcarriers 48 --antennas 32 --sample-rate 2e6 --users", "1", "10"),
    "subcarriers": ("--antennas 8 --subcarriers", "48", "480"),
}
SHORT = 20  # blocks of the run that measures the start-up
WARMUP = 500
SLICE = 0.004  # seconds, of which a slow computer gets a share

Run = dict[str, Any]


def measure(settings: str, blocks: int, site: Path | None = None) -> Run:
    run = f"run {LINK} {settings} --blocks"
    short = pilotloop(f"{run} {SHORT}", site)
    long = pilotloop(f"{run} {SHORT + blocks} --warmup {WARMUP}", site)
    return long | {"cpu_us": 1e6 * (long["cpu_seconds"] - short["cpu_seconds"]) / blocks}


def middle(runs: list[Run], name: str) -> float:
    return float(median(run[name] for run in runs))


def show(name: str, runs: list[Run]) -> None:
    goodput = (
        f", {middle(runs, 'goodput_bps') / 1e6:.1f} Mbit/s" if "goodput_bps" in runs[0] else ""
    )
    shed = median(100 * run.get("shed_blocks", 0) / run["scored_blocks"] for run in runs)
    print(
        f"     {name}: {middle(runs, 'cpu_us'):.0f} us of CPU a block, "
        f"{middle(runs, 'blocks_per_second'):.0f} blocks/s, {shed:.1f}% shed, "
        f"beam gap {middle(runs, 'beam_gap_db'):.2f} dB{goodput}",
        flush=True,
    )


def beside_revision(options: argparse.Namespace) -> None:
    site = built(options.revision)
    for row in options.rows:
        print(row, flush=True)
        most, keeps_up = ROWS[row]
        run = partial(measure, f"--realtime {row}", options.blocks)
        pairs = [(run(), run(site)) for _ in range(options.rounds)]  # a host's speed drifts
        ours, theirs = map(list, zip(*pairs, strict=True))
        show("ours", ours)
        show(options.revision, theirs)
        ratio = median(one["cpu_us"] / other["cpu_us"] for one, other in pairs)
        check("CPU time over that revision's", ratio, most=most)
        growth = middle(ours, "beam_gap_db") - middle(theirs, "beam_gap_db")
        check("beam gap less that revision's, dB", growth, most=0.1)
        if keeps_up:
            check("percent late or without feedback", median(map(percent_missed, ours)), most=1)


def slow_down(cores: float, process: int) -> None:
    """Leaves a process one core for that share of the time, as a slower computer would."""
    with contextlib.suppress(ProcessLookupError):
        while True:
            time.sleep(SLICE * cores)
            os.kill(process, signal.SIGSTOP)
            time.sleep(SLICE * (1 - cores))
            os.kill(process, signal.SIGCONT)


def on_less_cpu(row: str, blocks: int, cores: float) -> Run:
    """A new process has the cores of the thread that starts it."""
    *others, own = everything = sorted(os.sched_getaffinity(0))

    def meanwhile(process: int) -> None:
        os.sched_setaffinity(0, others)
        if cores < 1:
            slow_down(cores, process)

    os.sched_setaffinity(0, [own])
    try:
        run = f"run --realtime {LINK} {row} --blocks {blocks} --warmup {WARMUP}"
        return pilotloop(run, meanwhile=meanwhile)
    finally:
        os.sched_setaffinity(0, everything)


def slow_computer(options: argparse.Namespace) -> None:
    for row in (row for row in options.rows if ROWS[row][1]):
        needed = measure(f"--realtime {row}", options.blocks)["cpu_us"] / 1000
        print(f"{row}\n     takes {needed:.2f} cores", flush=True)
        for name, cores in {"one core of two": 1, "half of that": min(needed / 2, 1)}.items():
            run = on_less_cpu(row, options.blocks, cores)
            print(
                f"     with {name}: {run['blocks_per_second']:.0f} blocks/s, "
                f"{100 * run['shed_blocks'] / run['scored_blocks']:.0f}% shed"
            )
            check("blocks behind the clock", run["behind_clock_blocks"], most=0)
            check("beam gap, dB", run["beam_gap_db"], most=1)


def tenfold(options: argparse.Namespace) -> None:
    """In lock-step, which sheds nothing."""
    for name, (settings, few, many) in TENFOLD.items():
        small, large = (
            measure(f"{settings} {count}", 2 * WARMUP)["cpu_us"] for count in (few, many)
        )
        check(f"{large:.0f} us over {small:.0f}, for ten times the {name}", large / small, most=10)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (beside_revision, slow_computer, tenfold)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--revision", default=BASELINE, help="the targets are for the default")
    parser.add_argument("--rows", type=int, nargs="+", default=range(1, len(ROWS) + 1))
    parser.add_argument("--blocks", type=int, default=5000, help="of each run in real time")
    parser.add_argument("--rounds", type=int, default=3, help="targets are for their median")
    options = parser.parse_args()
    options.rows = [list(ROWS)[number - 1] for number in options.rows]
    for name in options.parts or parts:
        parts[name](options)
    finish()
