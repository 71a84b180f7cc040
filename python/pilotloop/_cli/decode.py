"""pilotloop decode"""

import argparse
import contextlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._air import air_interface
from .._config.link import link_config, resolved
from .._config.settings import FRAME_SETTINGS
from .._files.recordings import recorded_settings
from .._files.request import Request
from .._files.sample_files import open_sigmf
from .._sim.figures import FORMAT_VERSION, decibels
from .._storage import atomic_write, naming
from . import options as shared
from .main import show
from .outputs import FileGuard

_CHUNK = 2**16  # samples


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording", metavar="RECORDING.sigmf-meta", help="flags override its settings"
    )
    parser.add_argument("--out", metavar="SYMBOLS.c64", help="the equalised data, raw complex64")
    parser.add_argument("--json", action="store_true", help="print the counts as one JSON object")
    shared.add_settings(parser, FRAME_SETTINGS)


def prepare(options: argparse.Namespace) -> Callable[[], int]:
    path = Path(options.recording)
    if not path.exists() and (named := Path(f"{path}.sigmf-meta")).exists():
        path = named  # as --record takes it
    with naming(path):
        path.stat()
        samples, meta = open_sigmf(path, Request())
        if samples.shape[1] != 1:
            raise ValueError(f"it has {samples.shape[1]} channels, and a receiver has one")
        stored = recorded_settings(meta)
    flags = {
        name: value for name in FRAME_SETTINGS if (value := getattr(options, name)) is not None
    }
    frame = resolved(link_config(waveform=True, **stored | flags)).frame
    FileGuard([str(path)]).add_output("--out", options.out)

    def work() -> int:
        demodulator = air_interface(frame).demodulator()
        data = np.empty(_CHUNK + frame.frame_items, np.complex64)  # more than one chunk can yield
        signal, noise, symbols = 0.0, 0.0, 0
        with atomic_write(options.out) if options.out else contextlib.nullcontext() as out:
            for first in range(0, len(samples), _CHUNK):
                count, reports, _ = demodulator.receive(samples[first : first + _CHUNK, 0], data)
                signal += sum(report.data_power or 0.0 for report in reports)
                noise += sum(report.noise_variance or 0.0 for report in reports)
                symbols += count
                if out:
                    out.write(data[:count].tobytes())
            if not demodulator.status()["frames"]:
                raise RuntimeError(f"{path} holds no frame with these settings")
        result = {**demodulator.status(), "symbols": symbols, "snr_db": decibels(signal, noise)}
        if options.json:
            return show(shared.as_json({"format_version": FORMAT_VERSION, **result}))
        return show(*(f"{name}: {shared.shown(value, '.6g')}" for name, value in result.items()))

    return work
