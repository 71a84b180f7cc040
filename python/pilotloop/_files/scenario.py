"""A TOML file of settings."""

import sys
from pathlib import Path
from typing import Any

from .._config.settings import FIELDS, NAMES, require_known
from .._storage import naming

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

VERSION = 1


def load_scenario(path: str) -> dict[str, Any]:
    """The settings in the file. File names in it are relative to its own folder."""
    with naming(path):
        table = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        settings = {key.replace("-", "_"): value for key, value in table.items()}
        if len(settings) != len(table):
            raise ValueError("it gives one setting twice, with - and with _")
        version = settings.pop("format_version", VERSION)
        if version != VERSION:
            raise ValueError(f"it has format_version {version!r}, and this release reads {VERSION}")
        for key, value in settings.items():
            if isinstance(value, dict) and key != "select":
                raise ValueError(f"[{key}] is a table, but settings stand at the top level")
        require_known(settings, (*NAMES, "format_version"))
    for key, value in settings.items():
        if isinstance(value, str) and _names_a_file(key, value):
            settings[key] = str(Path(path).parent / value)
    return settings


def _names_a_file(key: str, value: str) -> bool:
    field = FIELDS[key]
    return (field.is_file and value not in field.choices) or (key == "design" and ".py:" in value)
