"""What the subcommands share: the settings as flags, outputs, and results' records."""

import argparse
import contextlib
import json
import os
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from .._config.fields import fields_of
from .._config.groups import GROUPS
from .._config.link import LinkConfig, resolved
from .._config.settings import NAMES
from .._files.recordings import sigmf_stem
from .._files.scenario import load_scenario
from .._sim.figures import FORMAT_VERSION
from .._storage import require_writable
from .._version import __version__

_SIGMF_PAIR = (".sigmf-meta", ".sigmf-data")
_FLAGS: dict[type, dict[str, Any]] = {
    bool: {"action": argparse.BooleanOptionalAction},
    int: {"type": int, "metavar": "N"},
    float: {"type": float, "metavar": "X"},
    str: {"metavar": "TEXT"},
}


def add_settings(parser: argparse.ArgumentParser, names: Collection[str] = NAMES) -> None:
    for group in GROUPS:
        flags = parser.add_argument_group(str(group.__doc__).lower())
        for name, field in fields_of(group).items():
            if name in names:
                flags.add_argument(
                    f"--{name.replace('_', '-')}", help=field.help, **_FLAGS[field.kind]
                )


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", metavar="SCENARIO.toml", help="flags override it")
    add_settings(parser)


def given_settings(
    options: argparse.Namespace, default_blocks: int | None = None
) -> dict[str, Any]:
    settings = load_scenario(options.scenario) if options.scenario else {}
    flags = {name: value for name in NAMES if (value := getattr(options, name)) is not None}
    if "speed_kmh" in flags:
        settings.pop("time_correlation", None)  # or the file would override the flag
    settings |= flags
    if "trace" not in settings:
        settings.setdefault("blocks", default_blocks)
    return settings


def _files_behind(path: str) -> set[Path]:
    """A SigMF recording is two files, and a design is named with its function."""
    if ".py:" in path:
        path = path.rpartition(":")[0]
    if path.endswith(_SIGMF_PAIR):
        return {Path(sigmf_stem(path) + suffix).resolve() for suffix in _SIGMF_PAIR}
    return {Path(path).resolve()}


def check_output(
    flag: str, path: str | None, taken: list[Any], suffixes: Collection[str] = ()
) -> None:
    """`taken` lists the inputs and the outputs so far, and gains this one."""
    if path is None:
        return
    if suffixes and Path(path).suffix.lower() not in suffixes:
        raise ValueError(f"{flag} must end in {' or '.join(suffixes)}, not {path}")
    for other in taken:
        if isinstance(other, str) and _files_behind(other) & _files_behind(path):
            raise ValueError(f"{flag} {path} would overwrite an input or another output")
    require_writable(path)
    taken.append(path)


def input_files(options: argparse.Namespace, settings: dict[str, Any]) -> list[Any]:
    return [options.scenario, *(settings.get(name) for name in ("trace", "covariance", "design"))]


def record(config: LinkConfig, **results: Any) -> dict[str, Any]:
    """Results, with what it takes to get them again."""
    settings = resolved(config).record()
    return {
        "format_version": FORMAT_VERSION,
        **results,
        "version": __version__,
        "seed": settings["seed"],
        "settings": settings,
    }


def as_json(result: dict[str, Any]) -> str:
    return json.dumps(result, allow_nan=False)


def shown(value: float | None, form: str = ".2f") -> str:
    return "unknown" if value is None else format(value, form)


def progress_bar(total: int | None, unit: str) -> Any:
    from tqdm import tqdm

    return tqdm(total=total, unit=unit, disable=None, leave=False, delay=1)


@contextlib.contextmanager
def output_kept_clean() -> Iterator[None]:
    """GNU Radio logs to standard output, and a user's design may print. Send both to the errors."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
