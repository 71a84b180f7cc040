"""Which design wins where: the tables of docs/designs.md."""

import numpy as np
from commands import pilotloop
from targets import check, finish

SCENARIOS = (
    "",
    "--time-correlation 0.97",
    "--antennas 32 --pilot-snr-db 0",
    "--time-correlation 0.8",
    "--time-correlation 0.99 --delay 4",
    "--pilots 1",
    "--covariance identity",
    "--covariance one-ring --antennas 32",
    "--data-snr-db 0",
    "--data-snr-db 25",
    "--pilot-snr-db -10",
    "--pilot-snr-db 25",
)
MEASURED_GAIN = (
    "",
    "--antennas 32 --pilot-snr-db 0",
    "--covariance identity --speed-kmh 10",
    "--channel jakes --speed-kmh 30",
    "--common-phase --pilots 1",
    "--common-phase --speed-kmh 30 --delay 8",
    "--common-phase --learn --antennas 4 --pilots 2 --delay 12",
    "--common-phase --subcarriers 16 --antennas 8 --pilots 1",
    "--receive-antennas 2 --speed-kmh 10",
    "--feedback-bits 24",
)
DESIGNS = "mse", "snr", "lookahead", "random", "mse-equal", "rate", "eigen", "orthogonal"
EARLY, LATE = slice(10), slice(100, 200)


def mean_db(curve: list[float | None], blocks: slice) -> float:
    return 10 * np.log10(np.nanmean(10 ** (np.array(curve[blocks], dtype=float) / 10)))


def label(scenario: str) -> str:
    return f"`{scenario}`" if scenario else "Paper"


def told_gain() -> None:
    print(
        "| Scenario | `snr` over `mse` | `lookahead` over both "
        "| Early, over `snr` | Beam, over `mse` |"
    )
    for scenario in SCENARIOS:
        curves = pilotloop(
            f"compare --designs snr,mse,lookahead --blocks 200 --runs 200 {scenario}"
        )
        designs = curves["designs"].values()
        snr, mse, ours = (mean_db(each["predicted_snr_db"], LATE) for each in designs)
        early = [mean_db(each["predicted_snr_db"], EARLY) for each in designs]
        beam = [mean_db(each["beam_snr_db"], LATE) for each in designs]
        leads = snr - mse, ours - max(snr, mse), early[2] - early[0], beam[2] - beam[1]
        print(f"| {label(scenario)} |", *(f"{lead:+.2f} |" for lead in leads), flush=True)


def measured_gain() -> None:
    print("| Scenario | `mse` | `snr` | `lookahead` | `random` | The best of all |")
    behind = []
    for scenario in MEASURED_GAIN:
        results = pilotloop(
            f"compare --designs {','.join(DESIGNS)} --gain reference --blocks 200 --runs 50 "
            + scenario
        )
        gaps = {
            name: mean_db(each["perfect_snr_db"], LATE) - mean_db(each["beam_snr_db"], LATE)
            for name, each in results["designs"].items()
        }
        best = min(gaps.values())
        behind.append(gaps[results["settings"]["design"]] - best)
        cells = *(gaps[name] for name in DESIGNS[:4]), best
        print(f"| {label(scenario)} |", *(f"{gap:.2f} |" for gap in cells), flush=True)
    check("the default design's beam under the best one's, in dB", max(behind), most=0.1)


if __name__ == "__main__":
    measured_gain()
    told_gain()
    finish()
