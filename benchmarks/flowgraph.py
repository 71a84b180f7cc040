"""Whole commands: rates against the block clock, and memory."""

import tempfile
from pathlib import Path
from typing import Any

from commands import pilotloop
from targets import check, finish

BURNER = """import numpy, time
def design(state):
    until = time.process_time() + 0.1
    while time.process_time() < until:
        pass
    return numpy.eye(3, 16)
"""


def late_percent(result: dict[str, Any]) -> float:
    return 100 * result["late_blocks"] / result["blocks"]


def real_time(name: str, arguments: str, may_be_late: bool = False) -> None:
    result = pilotloop(f"run --realtime {arguments}")
    check(f"{name}: rate over the block clock's", result["blocks_per_second"] / 1000, least=0.999)
    if may_be_late:
        check(f"{name}: beam gap, dB", result["beam_gap_db"], most=1)
    else:
        check(f"{name}: percent late", late_percent(result), most=1)


def smallest_delay(antennas: int) -> int | None:
    for delay in (1, 2, 3, 4, 6, 8, 12, 16):
        result = pilotloop(f"run --realtime --antennas {antennas} --delay {delay} --blocks 4000")
        if late_percent(result) < 1 and result["blocks_per_second"] > 995:
            return delay
    return None


if __name__ == "__main__":
    real_time("64 antennas, delay 8", "--antennas 64 --delay 8 --blocks 20000")
    real_time(
        "waveform, 8 antennas",
        "--waveform --antennas 8 --cfo-hz 4000 --clock-ppm 20 --blocks 20000",
    )
    real_time("cvxpy", "--design sdr --solver cvxpy --blocks 5000", may_be_late=True)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "burner.py").write_text(BURNER)
        real_time(
            "a busy design", f"--design {folder}/burner.py:design --blocks 5000", may_be_late=True
        )
    check("lock-step blocks/s", pilotloop("run --blocks 5000")["blocks_per_second"], least=500)
    short, long = (
        pilotloop(f"run --antennas 256 --blocks {count}")["peak_mb"] for count in (1000, 10000)
    )
    check("peak MB, 256 antennas", long, most=300)
    check("the same over a run a tenth as long", long / short, most=1.05)
    check("seconds for the paper's experiment", pilotloop("compare")["seconds"], most=10)
    for size in (16, 32, 64, 128):
        print(f"smallest delay under 1% late, {size} antennas: {smallest_delay(size)}", flush=True)
    finish()
