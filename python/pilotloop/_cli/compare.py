"""pilotloop compare"""

import argparse
import contextlib
import logging
import os
from collections.abc import Callable
from functools import partial
from typing import Any

from .. import _checks as checks
from .._config import memory
from .._config.link import LinkConfig, link_config, resolve_design, resolved
from .._config.settings import FIELDS, require_known
from .._designs import DESIGNS
from .._files import comparisons, plots, study_plots
from .._files.scenario import file_named
from .._sim import monte_carlo
from .._sim.codebooks import CODEBOOKS
from .._sim.monte_carlo import Designs
from .._sim.outcomes import Outcome
from . import options as shared
from .main import show
from .outputs import FileGuard, save_all

_log = logging.getLogger("pilotloop")

_PAPERS_BLOCKS, _PAPERS_RUNS = 40, 100
_MOST_BLOCKS = 1_000_000
_COLUMNS = {
    "predicted_snr_db": ("Predicted SNR", ".2f"),
    "measured_snr_db": ("Measured SNR", ".2f"),
    "beam_snr_db": ("Beam SNR", ".2f"),
    "beam_gap_db": ("Beam gap", ".2f"),
    "nmse_db": ("NMSE", ".2f"),
    "ber": ("BER", ".2g"),
    "achieved_rate": ("Achieved rate", ".2f"),
}
_SWEEP_ALIASES = {
    "speed": ("speed_kmh",),
    "snr": ("pilot_snr_db", "data_snr_db"),
    "snr_db": ("pilot_snr_db", "data_snr_db"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--designs",
        metavar="A,B",
        help="names, FILE.py:FUNCTION, or the codebooks type1 and type2 (all eight designs)",
    )
    parser.add_argument(
        "--runs", type=checks.number, default=_PAPERS_RUNS, metavar="N", help="(100)"
    )
    parser.add_argument(
        "--sweep",
        action="append",
        metavar="SETTING=V1,V2",
        help="any numeric setting, speed or snr",
    )
    parser.add_argument(
        "--jobs", type=checks.number, metavar="N", help="local processes (one a core)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--out", action="append", default=[], metavar="FILE", help=".json, .csv or .mat; repeatable"
    )
    parser.add_argument(
        "--plot", action="append", default=[], metavar="FILE", help=".png, .pdf or .svg; repeatable"
    )
    parser.add_argument("--json", action="store_true", help="print the results as one JSON object")
    shared.add_scenario(parser)


def _listed_designs(listed: str | None, scenario: shared.Scenario) -> list[Any]:
    if listed is not None:
        return [entry.strip() for entry in listed.split(",")]
    return [scenario.settings["design"]] if "design" in scenario.settings else list(DESIGNS)


def _designs(entries: list[Any]) -> Designs:
    designs: Designs = {}
    for entry in entries:
        if ".py:" not in entry:
            checks.choice("design", entry, [*DESIGNS, *CODEBOOKS])
        design = resolve_design(entry)
        name = entry.rpartition(":")[2]
        if callable(design) and (name in DESIGNS or name in CODEBOOKS or name in designs):
            name = entry
        if name in designs:
            raise ValueError(f"--designs names {name} twice")
        designs[name] = design
    return designs


def _sweep(text: str, *others: str) -> tuple[str, list[dict[str, Any]]]:
    """The setting's name, and the settings to change at each point."""
    if others:
        raise ValueError("--sweep takes one setting: run compare once for each value of another")
    name, _, values = text.partition("=")
    name = name.strip().replace("-", "_")
    numeric = [setting for setting, field in FIELDS.items() if field.kind in (int, float)]
    require_known([name], [*_SWEEP_ALIASES, *numeric, "rank"])
    targets = _SWEEP_ALIASES.get(name, (name,))
    try:
        numbers = [checks.number(value) for value in values.split(",")]
    except ValueError:
        raise ValueError(f"--sweep must be like {name}=2,4,8, not {checks.shown(text)}") from None
    check = partial(FIELDS[targets[0]].check, targets[0])
    return name, [dict.fromkeys(targets, check(number)) for number in numbers]


def _config(settings: dict[str, Any], change: dict[str, Any]) -> LinkConfig:
    config = link_config(**settings | change)
    link = resolved(config)
    for swept, reason in link.unused.items():
        if swept in change:
            raise ValueError(f"--sweep over {swept} changes no channel: {reason}")
    for name, chosen in (
        ("realtime", link.timing.realtime),
        ("waveform", link.frame.waveform),
        ("packets (modulation, code_rate, packet_bytes)", link.packets.packet_bytes),
    ):
        if chosen:
            raise ValueError(f"compare runs the core without a flowgraph: use run for {name}")
    checks.integer("blocks", link.run.blocks, 1, _MOST_BLOCKS)
    _ = link.channel  # so that bad data are refused before any run starts
    return config


def _cell(outcome: Outcome, figure: str, form: str) -> str:
    if figure == "predicted_snr_db" and outcome.misfit:
        return "model misfits"  # a prediction is true only while its model is
    mean, margin = outcome.summary[figure], outcome.interval[figure]
    return f"{shared.shown(mean, form)} +- {shared.shown(margin, form)}"


def _table(config: LinkConfig, outcomes: dict[str, Outcome], runs: int, where: str) -> list[str]:
    run = resolved(config).run
    band = f", {config.subcarriers} subcarriers" * (config.subcarriers > 1)
    rows = [["Design", *(title for title, _ in _COLUMNS.values())]]
    for design, outcome in outcomes.items():
        cells = (_cell(outcome, figure, form) for figure, (_, form) in _COLUMNS.items())
        rows.append([checks.printable(design), *cells])
    if any(outcome.bits is not None for outcome in outcomes.values()):
        counts = ("unquantised" if each.bits is None else each.bits for each in outcomes.values())
        for row, cell in zip(rows, ["Bits a block", *counts], strict=True):
            row.append(str(cell))
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        f"{where}Blocks {run.warmup}-{(run.blocks or 0) - 1} of {runs} runs, "
        f"{config.antennas} antennas{band}. In dB and bit/s/Hz, with 95% confidence intervals.",
        *("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows),
    ]


def _warn_of_misfits(outcomes: dict[str, Outcome], where: str) -> None:
    if signs := {name: each.misfit for name, each in outcomes.items() if each.misfit}:
        _log.warning(
            "%s",
            f"{where.lstrip()}the channel model does not fit with {', '.join(signs)}: "
            f"{next(iter(signs.values()))}. Do not trust predicted_snr_db or rate. "
            "Try a fitted model, learning, phase tracking or a shorter delay",
        )


def _across(points: list[dict[str, Outcome]], part: str) -> dict[str, dict[str, list[Any]]]:
    return {
        design: {
            figure: [getattr(point[design], part)[figure] for point in points]
            for figure in outcome.summary
        }
        for design, outcome in points[0].items()
    }


def _results(
    points: list[dict[str, Outcome]], swept: str | None, values: list[Any]
) -> dict[str, Any]:
    misfits = {name: [bool(point[name].misfit) for point in points] for name in points[0]}
    bits = {name: [point[name].bits for point in points] for name in points[0]}
    if swept:
        return {
            "sweep": {"setting": swept, "values": values},
            "designs": _across(points, "summary"),
            "intervals": _across(points, "interval"),
            "model_misfits": misfits,
            "bits_a_block": bits,
        }
    return {
        "designs": {name: outcome.curves for name, outcome in points[0].items()},
        "summary": {name: outcome.summary for name, outcome in points[0].items()},
        "intervals": {name: outcome.interval for name, outcome in points[0].items()},
        "model_misfits": {name: each[0] for name, each in misfits.items()},
        "bits_a_block": {name: each[0] for name, each in bits.items()},
    }


def _plot(path: str, result: dict[str, Any]) -> None:
    label, x = comparisons.abscissa(result)
    swept = "sweep" in result
    study_plots.plot_designs(path, label if swept else "Block", x, result["designs"], swept)


def prepare(options: argparse.Namespace) -> Callable[[], int]:
    scenario = shared.Scenario(options, _PAPERS_BLOCKS)
    runs = checks.integer("--runs", options.runs, 1, 10**7)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = checks.integer("--jobs", cores if options.jobs is None else options.jobs, 1, 4096)
    swept, changes = _sweep(*options.sweep) if options.sweep else (None, [{}])
    entries = _listed_designs(options.designs, scenario)
    guard = FileGuard(scenario.files())
    guard.add_inputs(path for entry in entries if (path := file_named("design", entry)))
    for path in options.out:
        guard.add_output("--out", path, comparisons.WRITERS)
    for path in options.plot:
        guard.add_output("--plot", path, plots.SUFFIXES)
    if options.designs is None:
        scenario.announce_code()
    with shared.output_kept_clean():
        designs = _designs(entries)
    guard.spare_imported_code()
    configs = [_config(scenario.settings, change) for change in changes]
    links = [resolved(config) for config in configs]
    needs, each_job = monte_carlo.needs(links, designs, runs, bool(options.json or options.out))
    if options.scheduler:
        memory.require(needs)
    else:
        jobs = memory.jobs_that_fit(needs, each_job, min(jobs, runs), options.jobs is not None)
    stack = contextlib.ExitStack()
    mapper = stack.enter_context(monte_carlo.runner(jobs, options.scheduler))
    links[0].announce()

    def work() -> int:
        with (
            shared.output_kept_clean(),
            stack,
            shared.progress_bar(runs * len(configs), " runs") as bar,
        ):
            points = [
                monte_carlo.compare(link, designs, runs, mapper, bar.update) for link in links
            ]
        values = [next(iter(change.values()), None) for change in changes]
        result = shared.record(configs[0], **_results(points, swept, values), runs=runs)
        saved = save_all(
            [partial(comparisons.write, path, result) for path in options.out]
            + [partial(_plot, path, result) for path in options.plot]
        )
        lines = []
        for config, point, value in zip(configs, points, values, strict=True):
            where = f"\n{swept} = {value:g}. " if swept else ""
            _warn_of_misfits(point, where)
            lines += _table(config, point, runs, where)
        shown = show(shared.as_json(result)) if options.json else show(*lines)
        return saved or shown

    return work
