"""pilotloop fit"""

import argparse
import os
from collections.abc import Callable
from typing import Any

from .._model import fitting
from .._model.model import ChannelModel
from .._model.model_file import save_models, user_paths
from .._results.records import as_json
from .._sim.figures import FORMAT_VERSION
from .._traces.arrays import load_full_trace
from .._traces.full_trace import parse_rows
from .._traces.glitches import without_glitches
from .._traces.request import OPTIONS, Request
from .._version import __version__
from . import options as shared
from .console import show
from .outputs import FileGuard


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "trace",
        metavar="TRACE",
        help="a recorded channel, whose axes are the blocks, then any users, receive antennas "
        "and subcarriers, then the antennas",
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="MODEL.npz",
        help="where to save the model; several users get MODEL_user0.npz and so on",
    )
    parser.add_argument("--json", action="store_true", help="print the fit as one JSON object")
    parser.add_argument("--fit-rows", metavar="START:STOP", help="rows to fit on (all)")
    parser.add_argument(
        "--block-duration",
        type=float,
        metavar="SECONDS",
        help="time between rows; a link with another block duration then refuses the model "
        "(that of a trace from figures_logger)",
    )
    shared.add_settings(parser, OPTIONS)


def _figures(model: ChannelModel, fit: fitting.Fit) -> dict[str, Any]:
    return {
        "antennas": model.antennas,
        "subcarriers": model.subcarriers,
        "taps": model.taps.shape[1],
        "order": model.order,
        "coefficients": [[value.real, value.imag] for value in model.coefficients.tolist()],
        "noise_variance": fit.noise_variance,
        "prediction_error_db": fit.prediction_error_db,
        "phase_jumps": fit.phase_jumps,
        "missing_share": fit.missing,
        "description": model.description,
    }


def _in_words(model: ChannelModel, path: str) -> str:
    band = f" and {model.subcarriers} subcarriers" if model.subcarriers > 1 else ""
    return f"{model.description}\nSaved a model of {model.antennas} antennas{band} to {path}."


def _is_unfitted_model(path: str) -> bool:
    try:
        return os.path.isfile(path) and not ChannelModel.load(path).description
    except ValueError:
        return False


def prepare(options: argparse.Namespace) -> Callable[[], int]:
    FileGuard([options.trace]).add_output("--out", options.out)  # before a long read
    options.missing = options.missing or "keep"
    trace, row_seconds = load_full_trace(options.trace, Request.of(options))
    paths, guard = user_paths(options.out, users=trace.shape[1]), FileGuard([options.trace])
    for path in paths:
        guard.add_output("--out", path)
        if _is_unfitted_model(path):
            raise ValueError(
                f"--out would replace {path}, a model that was learned or made in Python, which "
                "no fit can make again: choose another name, or delete it"
            )
    rows = parse_rows(options.fit_rows, len(trace), default=len(trace))
    chosen = without_glitches(trace)[rows.start : rows.stop]
    fits = [fitting.fit_user(chosen, user) for user in range(len(paths))]
    duration = row_seconds if options.block_duration is None else options.block_duration
    models = [ChannelModel._from_fit(fit, duration) for fit in fits]

    def work() -> int:
        save_models(models, paths)
        if not options.json:
            return show(*map(_in_words, models, paths))
        each = list(map(_figures, models, fits))
        about = {"format_version": FORMAT_VERSION, "version": __version__}
        figures = each[0] if len(each) == 1 else {"users": each}
        return show(as_json({**about, "fit_rows": [rows.start, rows.stop], **figures}))

    return work
