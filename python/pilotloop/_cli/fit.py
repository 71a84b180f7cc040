"""pilotloop fit"""

import argparse
from collections.abc import Callable

from .._files.arrays import load_trace
from .._model import fitting
from .._model.model import ChannelModel
from .._model.traces import checked_trace, parse_rows
from .._sim.figures import FORMAT_VERSION
from .._version import __version__
from . import options as shared
from .main import show
from .outputs import FileGuard

_FILE_OPTIONS = ("variable", "axes", "select", "columns", "missing", "antennas", "subcarriers")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "trace", metavar="TRACE", help="a channel: blocks, perhaps subcarriers, and antennas"
    )
    parser.add_argument("--out", required=True, metavar="MODEL.npz")
    parser.add_argument("--json", action="store_true", help="print the fit as one JSON object")
    parser.add_argument("--fit-rows", metavar="START:STOP", help="rows to fit on (all)")
    parser.add_argument(
        "--block-duration",
        type=float,
        metavar="SECONDS",
        help="so that no other link takes the model",
    )
    shared.add_settings(parser, _FILE_OPTIONS)


def prepare(options: argparse.Namespace) -> Callable[[], int]:
    FileGuard([options.trace]).add_output("--out", options.out)
    options.missing = options.missing or "keep"
    trace = load_trace(options.trace, **{name: getattr(options, name) for name in _FILE_OPTIONS})
    rows = parse_rows(options.fit_rows, len(trace), default=len(trace))
    fit = fitting.fit(checked_trace(trace, allow_missing=True)[rows.start : rows.stop])
    model = ChannelModel._from_fit(fit, options.block_duration)

    def work() -> int:
        model.save(options.out)
        result = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "antennas": model.antennas,
            "subcarriers": model.subcarriers,
            "taps": model.taps.shape[1],
            "fit_rows": [rows.start, rows.stop],
            "order": model.order,
            "coefficients": [[value.real, value.imag] for value in model.coefficients.tolist()],
            "noise_variance": fit.noise_variance,
            "prediction_error_db": fit.prediction_error_db,
            "phase_jumps": fit.phase_jumps,
            "missing_share": fit.missing,
            "description": model.description,
        }
        band = f" and {model.subcarriers} subcarriers" * (model.subcarriers > 1)
        saved = f"Saved a model of {model.antennas} antennas{band} to {options.out}."
        return show(shared.as_json(result) if options.json else f"{model.description}\n{saved}")

    return work
