"""pilotloop compare"""

import argparse
import contextlib
import os
from collections.abc import Callable
from typing import Any

from .. import _checks as checks
from .._config.link import LinkConfig, link_config, resolve_design, resolved
from .._config.settings import FIELDS, require_known
from .._designs import DESIGNS
from .._files import comparisons, plots
from .._sim import monte_carlo
from .._sim.monte_carlo import Designs, Outcome
from . import options as shared
from .main import DONE

_PAPERS_BLOCKS, _PAPERS_RUNS = 40, 100
_MOST_BLOCKS = 1_000_000
_COLUMNS = {
    "predicted_snr_db": "Predicted SNR",
    "beam_snr_db": "Beam SNR",
    "beam_gap_db": "Beam gap",
    "nmse_db": "NMSE",
    "rate": "Rate",
}
_SWEEP_ALIASES = {
    "speed": ("speed_kmh",),
    "snr": ("pilot_snr_db", "data_snr_db"),
    "snr_db": ("pilot_snr_db", "data_snr_db"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--designs", metavar="A,B", help="names or FILE.py:FUNCTION (all eight)")
    parser.add_argument("--runs", type=int, default=_PAPERS_RUNS, metavar="N", help="(100)")
    parser.add_argument(
        "--sweep",
        action="append",
        metavar="SETTING=V1,V2",
        help="any numeric setting, speed or snr",
    )
    parser.add_argument("--jobs", type=int, metavar="N", help="local processes (one a core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--out", action="append", default=[], metavar="FILE", help=".json, .csv or .mat; repeatable"
    )
    parser.add_argument(
        "--plot", action="append", default=[], metavar="FILE", help=".png, .pdf or .svg; repeatable"
    )
    parser.add_argument("--json", action="store_true", help="print the results as one JSON object")
    shared.add_scenario(parser)


def _designs(listed: str | None, settings: dict[str, Any]) -> Designs:
    default = [settings["design"]] if "design" in settings else list(DESIGNS)
    designs: Designs = {}
    for entry in default if listed is None else map(str.strip, listed.split(",")):
        design = resolve_design(FIELDS["design"].check("design", entry))
        name = entry.rpartition(":")[2]
        if callable(design) and (name in DESIGNS or name in designs):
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
    kinds = {setting: field.kind for setting, field in FIELDS.items()}
    require_known([name], [*_SWEEP_ALIASES, *(key for key in kinds if kinds[key] in (int, float))])
    targets = _SWEEP_ALIASES.get(name, (name,))
    try:
        return name, [
            dict.fromkeys(targets, kinds[targets[0]](value)) for value in values.split(",")
        ]
    except ValueError:
        raise ValueError(f"--sweep must be like {name}=2,4,8, not {text!r}") from None


def _config(settings: dict[str, Any], change: dict[str, Any]) -> LinkConfig:
    config = link_config(**settings | change)
    link = resolved(config)
    for swept, reason in link.unused.items():
        if swept in change:
            raise ValueError(f"--sweep over {swept} changes no channel: {reason}")
    for name, chosen in (("realtime", link.timing.realtime), ("waveform", link.frame.waveform)):
        if chosen:
            raise ValueError(f"compare runs the core without a flowgraph: use run for {name}")
    checks.integer("blocks", link.run.blocks, 1, _MOST_BLOCKS)
    _ = link.model, link.channel  # so that bad data are refused before any run starts
    return config


def _print_table(config: LinkConfig, outcomes: dict[str, Outcome], runs: int, where: str) -> None:
    run = resolved(config).run
    print(
        f"{where}Blocks {run.warmup}-{(run.blocks or 0) - 1} of {runs} runs, "
        f"{config.antennas} antennas. In dB and bit/s/Hz, with 95% confidence intervals."
    )
    width = max(len("Design"), *map(len, outcomes))
    print("Design".ljust(width) + "".join(title.rjust(17) for title in _COLUMNS.values()))
    for design, outcome in outcomes.items():
        cells = (
            f"{shared.shown(outcome.summary[name])} +- {shared.shown(outcome.interval[name])}"
            for name in _COLUMNS
        )
        print(design.ljust(width) + "".join(cell.rjust(17) for cell in cells))


def _across(points: list[dict[str, Outcome]], part: str) -> dict[str, dict[str, list[Any]]]:
    return {
        design: {
            figure: [getattr(point[design], part)[figure] for point in points]
            for figure in outcome.summary
        }
        for design, outcome in points[0].items()
    }


def prepare(options: argparse.Namespace) -> Callable[[], int]:
    settings = shared.given_settings(options, _PAPERS_BLOCKS)
    designs = _designs(options.designs, settings)
    runs = checks.integer("--runs", options.runs, 1, 10**7)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = checks.integer("--jobs", cores if options.jobs is None else options.jobs, 1, 4096)
    swept, changes = _sweep(*options.sweep) if options.sweep else (None, [{}])
    taken = [*shared.input_files(options, settings), settings.get("model")]
    for path in options.out:
        shared.check_output("--out", path, taken, comparisons.WRITERS)
    for path in options.plot:
        shared.check_output("--plot", path, taken, plots.SUFFIXES)
    configs = [_config(settings, change) for change in changes]
    stack = contextlib.ExitStack()
    mapper = stack.enter_context(monte_carlo.runner(min(jobs, runs), options.scheduler))
    resolved(configs[0]).announce()

    def work() -> int:
        with (
            shared.output_kept_clean(),
            stack,
            shared.progress_bar(runs * len(configs), " runs") as bar,
        ):
            points = [
                monte_carlo.compare(resolved(each), designs, runs, mapper, bar.update)
                for each in configs
            ]
        values = [next(iter(change.values()), None) for change in changes]
        if swept:
            results = {
                "sweep": {"setting": swept, "values": values},
                "designs": _across(points, "summary"),
                "intervals": _across(points, "interval"),
            }
        else:
            results = {
                "designs": {name: outcome.curves for name, outcome in points[0].items()},
                "summary": {name: outcome.summary for name, outcome in points[0].items()},
                "intervals": {name: outcome.interval for name, outcome in points[0].items()},
            }
        result = shared.record(configs[0], **results, runs=runs)
        if options.json:
            print(shared.as_json(result))
        else:
            for config, point, value in zip(configs, points, values, strict=True):
                _print_table(config, point, runs, f"\n{swept} = {value:g}. " if swept else "")
        for path in options.out:
            comparisons.write(path, result)
        for path in options.plot:
            label, x = comparisons.abscissa(result)
            plots.plot_designs(
                path, "Block" if not swept else label, x, result["designs"], bool(swept)
            )
        return DONE

    return work
