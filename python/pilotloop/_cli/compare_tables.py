"""What pilotloop compare prints."""

from collections.abc import Iterator

import numpy as np

from .._link.link import Link
from .._studies import sweeps
from .._studies.outcomes import SUMS, Figures
from .._studies.study import Study
from .._support import checks
from .._support.columns import aligned
from .options import shown

_COLUMNS = {
    "predicted_snr_db": ("Predicted SNR", ".2f"),
    "measured_snr_db": ("Measured SNR", ".2f"),
    "beam_snr_db": ("Beam SNR", ".2f"),
    "beam_gap_db": ("Beam gap", ".2f"),
    "nmse_db": ("NMSE", ".2f"),
    "ber": ("BER", ".2g"),
    "achieved_rate": ("Achieved rate", ".2f"),
    "sum_rate": ("Sum rate", ".2f"),
    "perfect_sum_rate": ("Perfect sum rate", ".2f"),
    "outage": ("Outage", ".2g"),
}


def tables(study: Study, links: list[Link], baseline: str | None) -> Iterator[str]:
    """One for each point, and with a baseline a second one of the differences."""
    columns = [name for name in _COLUMNS if name in study.summary]
    titles = ["Design", *(_COLUMNS[name][0] for name in columns)]
    differences = None if baseline is None else study.differences(baseline)

    def cells(parts: tuple[Figures, Figures], at: tuple[int, ...], misfit: bool) -> list[str]:
        row = []
        for name in columns:
            key, form = name if name in parts[0] else SUMS[name], _COLUMNS[name][1]
            text = " +- ".join(shown(part[key][at], form) for part in parts)
            # A prediction is true only while its model is.
            row.append("model misfits" if name == "predicted_snr_db" and misfit else text)
        return row

    for link, (point, where) in zip(links, sweeps.points(study.sweep), strict=True):
        misfits, bits = (each[(..., *point)] for each in (study.model_misfits, study.bits_a_block))
        rows, paired = [[*titles, "Bits a block"]], [titles]
        for design, name in enumerate(map(checks.printable, study.designs)):
            at, misfit = (design, *point), misfits[design]
            count = "unquantised" if np.isnan(bits[design]) else f"{bits[design]:.0f}"
            rows.append([name, *cells((study.summary, study.intervals), at, misfit), count])
            for user in range(link.frame.users if link.frame.users > 1 else 0):
                own = cells((study.users, study.user_intervals), (*at, user), misfit)
                rows.append([f"  user {user}", *own, count])
            if differences and baseline and study.designs[design] != baseline:
                either = misfit or misfits[study.designs.index(baseline)]
                paired.append([name, *cells(differences, at, either)])
        yield (f"\n{where}. " if where else "") + _heading(link, study.runs)
        yield from aligned(rows if np.isfinite(bits).any() else [row[:-1] for row in rows])
        if baseline and len(paired) > 1:
            yield f"Minus {checks.printable(baseline)}, with paired intervals:"
            yield from aligned(paired)


def _heading(link: Link, runs: int) -> str:
    counts = {
        name: getattr(link.frame, name)
        for name in ("subcarriers", "users", "receive_antennas", "streams")
    }
    sizes = "".join(f", {n} {name.replace('_', ' ')}" for name, n in counts.items() if n > 1)
    sizes += f", {rows} of the trace" if (rows := link.rows_in_words()) else ""
    return (
        f"Blocks {link.run.warmup}-{(link.run.blocks or 0) - 1} of {runs} runs, "
        f"{link.frame.antennas} antennas{sizes}. In dB and bit/s/Hz, with 95% confidence intervals."
    )
