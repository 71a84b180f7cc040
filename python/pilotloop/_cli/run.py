"""pilotloop run"""

import argparse
import gc
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._blocks.emulation.emulated_link import EmulatedLink
from .._blocks.monitor import block_figures
from .._blocks.runtime.running import run
from .._blocks.transmit.engine import own_model_files
from .._link import memory
from .._link.link import LinkConfig, link_config, resolved
from .._model.model_file import user_paths
from .._recordings.recordings import sigmf_stem
from .._results import plots
from .._results.block_log import BlockLog
from .._results.records import as_json
from .._support.processes import spare_address_space
from .._support.storage import atomic_write, is_device
from . import options as shared
from . import run_report
from .console import DONE, FAILED, MISSED, report, show
from .outputs import FileGuard, save_all
from .time_limit import TimeLimit

_DEFAULT_BLOCKS = 1000
_THREADS, _THREADS_A_USER = 10, 5  # that the flowgraph has, at least


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        metavar="FILE.csv",
        help="save a row for each block and user, and the totals in FILE.csv.json",
    )
    parser.add_argument("--plot", metavar="FILE.png", help="plot the run to .png, .pdf or .svg")
    parser.add_argument("--json", action="store_true", help="print the figures as one JSON object")
    parser.add_argument(
        "--save-model", metavar="MODEL.npz", help="save the model as it is at the end"
    )
    shared.add_repeatable(parser, "--require", "'FIGURE<=X'", "exit with 3 unless this holds")
    parser.add_argument(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help="stop after this long, set-up included, and exit with 1",
    )
    parser.add_argument(
        "--record", metavar="NAME", help="record what the first user hears, as SigMF"
    )
    parser.add_argument(
        "--save-trace",
        metavar="TRACE.npy",
        help="save the estimates and weights, or the channel that --sounding measures",
    )
    shared.add_scenario(parser)


class _Rows:
    """--out. If it fails and other files are wanted, the run goes on for their sake."""

    def __init__(self, path: str, config: LinkConfig, is_only_file: bool) -> None:
        self._log = BlockLog(path, block_figures.names(resolved(config).frame))
        self._is_only_file = is_only_file
        self.code = DONE

    def write(self, row: dict[str, Any]) -> None:
        try:
            if self.code == DONE:
                self._log.write(row)
        except OSError as error:
            if self._is_only_file:
                raise
            report(error)
            self.code = FAILED

    def close(self) -> None:
        if self.code == DONE:
            self._log.close()


def _totals_path(out: str | None) -> str | None:
    if out is None or out.startswith("/dev/") or is_device(Path(out)):
        return None
    return f"{out}.json"


def _guard(
    options: argparse.Namespace, scenario: shared.Scenario, model_paths: list[str]
) -> FileGuard:
    guard = FileGuard(scenario.files(but="model"))
    for path in model_paths:
        guard.add_output("--save-model", path)  # which may renew --model
    guard.add_inputs(scenario.files())
    guard.add_output("--out", options.out)
    guard.add_output("--out's totals", _totals_path(options.out))
    guard.add_output("--plot", options.plot, plots.SUFFIXES)
    guard.add_output("--save-trace", options.save_trace)
    if options.record:
        guard.add_output("--record", f"{sigmf_stem(options.record)}.sigmf-data")
    return guard


def prepare(options: argparse.Namespace) -> Callable[[], int]:
    limit = TimeLimit(options.timeout, options.started)
    with limit.enforced():
        return _prepare(options, limit)


def _prepare(options: argparse.Namespace, limit: TimeLimit) -> Callable[[], int]:
    scenario = shared.Scenario(options, _DEFAULT_BLOCKS)
    config = link_config(**scenario.settings)
    requirements = run_report.requirements_of(options.require, config)
    guard = _guard(options, scenario, user_paths(options.save_model, config.users))
    model_files = own_model_files(config, options.save_model)
    spare_address_space()
    parts = resolved(config)
    memory.require(
        parts.filter_needs(parts.loop.design) | memory.stream_needs(parts.frame),
        _THREADS + _THREADS_A_USER * (config.users - 1),
    )

    blocks = parts.run.blocks
    history = plots.RunHistory(blocks or 1, config.users)

    def on_block(row: dict[str, Any]) -> None:
        if options.plot:
            history.add(row)
        if rows:
            rows.write(row)

    with shared.output_kept_clean():
        link = EmulatedLink(
            config,
            on_block if options.out or options.plot else None,
            options.record,
            options.save_trace,
        )
    guard.spare_imported_code()
    others = options.plot, options.save_model, options.save_trace, options.record
    rows = _Rows(options.out, config, not any(others)) if options.out else None

    def totals() -> dict[str, Any]:
        figures = link.summary()
        for each in (figures, *figures.get("users", ())):
            each |= {name: each.get(name) for name in block_figures.REPORTED_FIGURES}
        return shared.record(config, **figures)

    def save_totals() -> None:
        if path := _totals_path(options.out):
            with atomic_write(path) as file:
                file.write(as_json(totals()).encode())

    def save_model() -> None:
        if model_files:
            link.transmitter.engine.save_model(model_files)

    def save_plot() -> None:
        if options.plot:
            history.plot(options.plot, run_report.title_of(config))

    def on_tick(bar: Any) -> None:
        limit.check()
        bar.update(link.monitor.blocks - bar.n)

    def work() -> int:
        save_totals()  # so that even a killed run leaves its settings
        gc.freeze()  # a full collection of all the imported modules would cost tens of blocks
        savers = save_model, save_totals, save_plot
        try:
            with (
                limit.enforced(),
                shared.output_kept_clean(),
                shared.progress_bar(blocks, " blocks") as bar,
            ):
                run(link, on_tick=lambda: on_tick(bar))
        except BaseException as error:
            if link.monitor.blocks or isinstance(error, KeyboardInterrupt | TimeoutError):
                save_all(savers)
            raise
        saved = save_all(savers)
        if rows:
            saved = save_all([rows.close]) or rows.code or saved
        result = totals()
        lines = [as_json(result)] if options.json else run_report.table(config, result)
        shown, figures = show(*lines), run_report.by_name(result)
        complaints = [text for each in requirements if (text := each.complaint(figures))]
        dead = run_report.dead_links(config, result)
        for complaint in dead + complaints:
            print(f"pilotloop: {complaint}", file=sys.stderr)
        return saved or (MISSED if complaints else FAILED if dead else shown)

    return work
