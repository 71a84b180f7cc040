"""Which design wins where: the table of docs/designs.md. Means over 200 runs."""

import numpy as np
from commands import pilotloop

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
EARLY, LATE = slice(10), slice(100, 200)


def mean_db(curve: list[float | None], blocks: slice) -> float:
    return 10 * np.log10(np.nanmean(10 ** (np.array(curve[blocks], dtype=float) / 10)))


if __name__ == "__main__":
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
        print(
            f"| {f'`{scenario}`' if scenario else 'Paper'} |",
            *(f"{lead:+.2f} |" for lead in leads),
            flush=True,
        )
