"""pilotloop run"""

import argparse
import gc
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as checks
from .._blocks import block_figures
from .._blocks.emulated_link import EmulatedLink
from .._blocks.running import run
from .._config import memory
from .._config.link import LinkConfig, link_config, resolved
from .._files import plots
from .._files.block_log import BlockLog
from .._files.recordings import sigmf_stem
from .._model.model_file import save_models, user_paths
from .._processes import spare_address_space
from .._sim.figures import name_for_user
from .._storage import atomic_write, is_device
from . import options as shared
from .main import DONE, FAILED, MISSED, report, show
from .outputs import FileGuard, save_all
from .requirements import Requirement, parse_requirements

_DEFAULT_BLOCKS = 1000
_THREADS, _THREADS_A_USER = 10, 5  # that the flowgraph has, at least
_CURVES = ("perfect_snr_db", "beam_snr_db", "predicted_snr_db", "measured_snr_db", "nmse_db")
_LINES = (
    ("Predicted SNR", "predicted_snr_db", ".2f", " dB"),
    ("Measured SNR", "measured_snr_db", ".2f", " dB"),
    ("Reported SNR", "reported_snr_db", ".2f", " dB (these three: by the receiver itself)"),
    ("Array gain", "array_gain_db", ".2f", " dB"),
    ("Level", "level_dbfs", ".2f", " dBFS"),
    ("Beam SNR", "beam_snr_db", ".2f", " dB"),
    ("Perfect SNR", "perfect_snr_db", ".2f", " dB"),
    ("Beam gap", "beam_gap_db", ".2f", " dB"),
    ("NMSE", "nmse_db", ".2f", " dB"),
    ("Bit error rate", "ber", ".2g", ""),
    ("Innovation", "normalised_innovation", ".2f", " (1 when the model fits)"),
    ("Speed", "blocks_per_second", ".0f", " blocks/s"),
    ("Late blocks", "late_blocks", "d", ""),
    ("Behind clock", "behind_clock_blocks", "d", " (of the late ones)"),
    ("Lost feedback", "lost_feedback", "d", ""),
    ("Late feedback", "late_feedback", "d", " (of the lost)"),
    ("Wild feedback", "rejected_feedback", "d", " (rejected by the filter)"),
    ("Feedback age", "feedback_age", ".1f", " blocks (the delay, when on time)"),
    ("Locked blocks", "locked_blocks", "d", ""),
    ("Missed frames", "missed_frames", "d", ""),
)
_PACKET_LINES = (
    ("Packets sent", "sent_packets", "d", ""),
    ("Packets heard", "received_packets", "d", ""),
    ("Packet loss", "packet_loss", ".3g", ""),
    ("Goodput", "goodput_bps", ".0f", " bit/s"),
)
_SUM_LINES = (
    ("Sum rate", "sum_rate", ".2f", " bit/s/Hz (the rest: over all the users)"),
    ("Perfect rate", "perfect_sum_rate", ".2f", " bit/s/Hz"),
)
_USER_COLUMNS = (
    ("Rate", "rate", ".2f"),
    ("Perfect", "perfect_rate", ".2f"),
    ("Beam SNR", "beam_snr_db", ".2f"),
    ("Measured", "measured_snr_db", ".2f"),
    ("NMSE", "nmse_db", ".2f"),
    ("Lost", "lost_feedback", "d"),
    ("Missed", "missed_frames", "d"),
)
_PACKET_COLUMNS = (("Goodput", "goodput_bps", ".0f"),)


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
    parser.add_argument(
        "--require",
        action="append",
        default=[],
        metavar="'FIGURE<=X'",
        help="exit with 3 unless this holds; repeatable",
    )
    parser.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="stop after this long, and exit with 1"
    )
    parser.add_argument(
        "--record", metavar="NAME", help="record what the first user hears, as SigMF"
    )
    parser.add_argument(
        "--save-trace", metavar="TRACE.npy", help="save the channel that --sounding measures"
    )
    shared.add_scenario(parser)


class _History:
    """Curves for the plot in bounded memory: each point is the mean of `_stride` blocks."""

    def __init__(self, blocks: int, users: int) -> None:
        self._stride = -(-blocks // 1000)
        self._names = _CURVES + ("sum_rate", "perfect_sum_rate") * (users > 1)
        self._sums = np.zeros((users, len(self._names), -(-blocks // self._stride)))
        self._counts = np.zeros_like(self._sums)

    def add(self, row: dict[str, Any]) -> None:
        user, point = row.get("user", 0), row["block"] // self._stride
        for at, name in enumerate(self._names):
            if (value := row[name]) is not None:
                self._sums[user, at, point] += 10 ** (value / 10) if name in _CURVES else value
                self._counts[user, at, point] += 1

    def plot(self, path: str, title: str) -> None:
        with np.errstate(all="ignore"):
            means = self._sums / self._counts
            means[:, : len(_CURVES)] = 10 * np.log10(means[:, : len(_CURVES)])
        blocks = (np.arange(means.shape[-1]) * self._stride).tolist()
        users = [dict(zip(self._names, own, strict=True)) for own in means.tolist()]
        if len(users) == 1:
            plots.plot_run(path, blocks, users[0], title)
        else:
            plots.plot_users_run(path, blocks, users, title)


def _title(config: LinkConfig) -> str:
    frame, loop = resolved(config).frame, resolved(config).loop
    counts = {
        "users": frame.users,
        "receive antennas": frame.receive_antennas,
        "subcarriers": frame.subcarriers,
    }
    more = "".join(f"{count} {name}, " for name, count in counts.items() if count > 1)
    return (
        f"{frame.antennas} antennas, {more}{frame.pilots} pilots in {frame.block_length} symbols, "
        f"design {loop.design}, delay {loop.delay}"
    )


def _lines(config: LinkConfig) -> tuple[tuple[str, str, str, str], ...]:
    packets = _PACKET_LINES if resolved(config).packets.packet_bytes else ()
    return _SUM_LINES * (config.users > 1) + _LINES + packets


def _users_table(users: list[dict[str, Any]]) -> list[str]:
    columns = [each for each in _USER_COLUMNS + _PACKET_COLUMNS if each[1] in users[0]]
    rows = [["User", *(label for label, _, _ in columns)]]
    for user, own in enumerate(users):
        rows.append([str(user), *(shared.shown(own[name], form) for _, name, form in columns)])
    return [f"  {first:<4}" + "".join(f"{cell:>9}" for cell in rest) for first, *rest in rows]


def _table(config: LinkConfig, figures: dict[str, Any]) -> list[str]:
    unmeasured = () if resolved(config).frame.waveform else block_figures.REPORTED_FIGURES
    lines = [f"{figures['blocks']} blocks: {_title(config)}"] + [
        f"  {label:<15}{shared.shown(figures[name], form):>8}{unit}"
        for label, name, form, unit in _lines(config)
        if name not in unmeasured
    ]
    return [*lines, "", *_users_table(figures["users"])] if config.users > 1 else lines


def _requirements(texts: list[str], config: LinkConfig) -> list[Requirement]:
    names = ["blocks", "scored_blocks", *(line[1] for line in _lines(config))]
    own = [name.replace("sum_", "") for name in names]
    return parse_requirements(texts, names, config.users, own)


def _by_name(figures: dict[str, Any]) -> dict[str, Any]:
    users = enumerate(figures.get("users", ()))
    return figures | {name_for_user(user, name): own[name] for user, own in users for name in own}


class _Rows:
    """--out. If it fails and other files are wanted, the run goes on for their sake."""

    def __init__(self, path: str, users: int, is_only_file: bool) -> None:
        self._log, self._is_only_file = BlockLog(path, block_figures.names(users)), is_only_file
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
    scenario = shared.Scenario(options, _DEFAULT_BLOCKS)
    config = link_config(**scenario.settings)
    requirements = _requirements(options.require, config)
    if options.timeout is not None:
        checks.positive("--timeout", options.timeout)
    model_paths = user_paths(options.save_model, config.users)
    guard = _guard(options, scenario, model_paths)
    spare_address_space()
    parts = resolved(config)
    memory.require(
        parts.filter_needs(parts.loop.design) | memory.stream_needs(parts.frame),
        _THREADS + _THREADS_A_USER * (config.users - 1),
    )
    if not parts.loop.sounding:  # which has its own design
        scenario.announce_code()

    listeners: list[Callable[[dict[str, Any]], None]] = []

    def on_block(row: dict[str, Any]) -> None:
        for listener in listeners:
            listener(row)

    with shared.output_kept_clean():
        link = EmulatedLink(
            config,
            on_block if options.out or options.plot else None,
            options.record,
            options.save_trace,
        )
    guard.spare_imported_code()
    blocks = parts.run.blocks
    history = _History(blocks or 1, config.users)
    if options.plot:
        listeners.append(history.add)
    others = options.plot, options.save_model, options.save_trace, options.record
    rows = _Rows(options.out, config.users, not any(others)) if options.out else None
    if rows:
        listeners.append(rows.write)

    def totals() -> dict[str, Any]:
        figures = link.summary()
        for each in (figures, *figures.get("users", ())):
            each |= {name: each.get(name) for name in block_figures.REPORTED_FIGURES}
        return shared.record(config, **figures)

    def save_totals() -> None:
        if path := _totals_path(options.out):
            with atomic_write(path) as file:
                file.write(shared.as_json(totals()).encode())

    def save_model() -> None:
        save_models(link.transmitter.model(), model_paths)

    def save_plot() -> None:
        if options.plot:
            history.plot(options.plot, _title(config))

    def work() -> int:
        save_totals()  # so that even a killed run leaves its settings
        gc.freeze()  # a full collection of all the imported modules would cost tens of blocks
        savers = save_model, save_totals, save_plot
        try:
            with shared.output_kept_clean(), shared.progress_bar(blocks, " blocks") as bar:
                run(link, options.timeout, on_tick=lambda: bar.update(link.monitor.blocks - bar.n))
        except BaseException as error:
            if link.monitor.blocks or isinstance(error, KeyboardInterrupt | TimeoutError):
                save_all(savers)
            raise
        saved = save_all(savers) or (rows.code if rows else DONE)
        result = totals()
        shown = show(shared.as_json(result)) if options.json else show(*_table(config, result))
        complaints = [text for each in requirements if (text := each.complaint(_by_name(result)))]
        for complaint in complaints:
            print(f"pilotloop: {complaint}", file=sys.stderr)
        return saved or (MISSED if complaints else shown)

    return work
