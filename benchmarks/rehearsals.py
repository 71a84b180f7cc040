"""The radio examples on the virtual radio at full speed, with both ends and their windows."""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from statistics import median

from targets import check, finish

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = [ROOT / f"examples/5_radio_{end}.grc" for end in ("transmitter", "receiver")]
WALKING = "--slowdown 1 --no-faults --echoes --doppler-hz 7 --json"
ROWS = (
    "--tx radio=b210 --rx radio=b210",
    "--tx radio=b210 --rx radio=b210 --tx delay=20 --tx lead=8",
    "--tx radio=n310 --rx radio=x310 --set antennas=4",
    "--tx radio=lime --rx radio=rtlsdr --set carrier=915e6",
    "--tx radio=bladerf --rx radio=pluto",
)
SHOWN = "array_gain_db", "goodput_kbit_s", "missed_frames", "gaps", "late_bursts", "overflows"


def rehearse(options: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        command = [ROOT / "scripts/rehearse", *EXAMPLES, *options.split()]
        result = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE)
    return dict(json.loads(result.stdout)["acts"][0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="of each run")
    parser.add_argument("--rounds", type=int, default=3, help="figures are their medians")
    options = parser.parse_args()
    for row in ROWS:
        arguments = f"{WALKING} --seconds {options.seconds} {row}"
        runs = [rehearse(arguments) for _ in range(options.rounds)]
        figures = {name: median(run[name] for run in runs) for name in SHOWN}
        print(
            row, ", ".join(f"{name} {value:.4g}" for name, value in figures.items()), sep="\n     "
        )
        check(
            "dB under the best array gain",
            runs[0]["best_gain_db"] - figures["array_gain_db"],
            most=1,
        )
    finish()
