"""Writes Companion's Link Config and the tables of docs/settings.md from _config/groups.py.

It reads the installed module, so run it as: $(scripts/setup)/bin/python scripts/generate.py
"""

import re
import textwrap
from pathlib import Path
from typing import Any

import yaml
from gnuradio.pilotloop._config.fields import Field, fields_of
from gnuradio.pilotloop._config.groups import GROUPS, General, Waveform
from gnuradio.pilotloop._config.settings import DEFAULT_ANTENNAS, FIELDS

ROOT = Path(__file__).resolve().parents[1]
OFFERED = {name: field for name, field in FIELDS.items() if field.label}
# Stored flowgraphs hold these two as plain numbers, where the others say None.
NUMBER_FOR_NONE = {"antennas": DEFAULT_ANTENNAS, "blocks": 0}
RELATIONS = [
    "block_length is None or pilots is None or pilots < block_length",
    "not timed_bursts or (waveform and realtime)",
]
HELP = """\
The settings that both ends of a link share. Give its id to every Pilot Loop block.

Those marked * may follow GUI controls while running. The rest are fixed at the start. A
change that cannot be made is logged and ignored. Defaults are in brackets. Design may be a Python
function, and Covariance a matrix. Type a file name for either in quotes.

For carrier and clock offsets, put a Channel Model block after Channel Emulator.
"""


def sentence(field: Field) -> str:
    """The help, with a capital unless it starts with something to type."""
    first = re.split("[ ,]", field.help)[0]
    typed = any(first in other.choices for other in FIELDS.values())
    return field.help if typed else field.help[0].upper() + field.help[1:]


def is_text(field: Field) -> bool:
    return field.kind is str and not field.choices


def is_empty_for_none(name: str) -> bool:
    return is_text(FIELDS[name]) or NUMBER_FOR_NONE.get(name) == 0


def entry(name: str, field: Field) -> dict[str, Any]:
    """How Companion takes the value."""
    default = NUMBER_FOR_NONE.get(name, field.default)
    if is_text(field):
        return {"dtype": "file_open" if field.is_file else "string", "default": ""}
    if field.limits and default is not None:
        return {"dtype": "real", "default": f"{default:g}"}  # "int" would refuse a slider's 3.0
    options = {"Default": None} if default is None else {}
    options |= {"No": False, "Yes": True} if field.kind is bool else {c: c for c in field.choices}
    return {
        "dtype": "bool" if isinstance(default, bool) else "raw",
        "default": repr(default),
        "options": [repr(value) for value in options.values()],
        "option_labels": list(options),
    }


def hiding(name: str, field: Field, group: type) -> str:
    if group is Waveform and field.kind is not bool:
        return "${ 'part' if waveform else 'all' }"
    if field.shown in ("always", "never"):
        return "none" if field.shown == "always" else "part"
    may_be_none = field.default is None and not is_empty_for_none(name)
    changed = f"{name} is not None" if may_be_none else name
    return f"${{ 'none' if {changed if field.shown == 'changed' else field.shown} else 'part' }}"


def parameter(name: str, field: Field, group: type) -> str:
    described = {"id": name, "label": field.label}
    if group is not General:
        described["category"] = group.__name__
    described |= entry(name, field) | {"hide": hiding(name, field, group)}
    lines = "".join(
        yaml.safe_dump({key: value}, default_flow_style=None if isinstance(value, list) else False)
        for key, value in described.items()
    )
    return "-" + textwrap.indent(lines, "  ")[1:]


def within_limits(name: str, least: float, most: float) -> str:
    inside = f"{least} <= {name} <= {most}"
    if is_empty_for_none(name):
        return f"not {name} or {inside}"
    optional = NUMBER_FOR_NONE.get(name, FIELDS[name].default) is None
    return f"{name} is None or {inside}" if optional else inside


def arguments(form: str, indent: int) -> str:
    lines = [""]
    for name in OFFERED:
        argument = form.replace("NAME", name) + (" or None," if is_empty_for_none(name) else ",")
        if indent + len(lines[-1]) + len(argument) > 99:
            lines.append("")
        lines[-1] += f" {argument}"
    return "\n".join(" " * (indent - 1) + line for line in lines)


def link_config_block() -> str:
    """The settings are listed thrice: Companion checks, makes and updates with three templates."""
    parameters, tabs = "", ""
    for group in GROUPS:
        tabs += f"\n{group.__name__}\n"
        for name, field in fields_of(group).items():
            if name in OFFERED:
                parameters += parameter(name, field, group)
                tabs += f"- {field.label}{'*' * field.live}: {sentence(field)}\n"
    limits = [within_limits(name, *field.limits) for name, field in OFFERED.items() if field.limits]
    asserts = "".join(f"- ${{ {condition} }}\n" for condition in limits + RELATIONS)
    quoted = arguments("'NAME': ${NAME}", 8)
    return f"""\
# Written by scripts/generate.py. Change python/pilotloop/_config/groups.py, and run that.
id: pilotloop_link_config
label: Link Config
category: '[Pilot Loop]'
flags: [show_id, python]

parameters:
{parameters}
value: |-
  ${{ pilotloop.link_config(
{arguments("NAME=NAME", 4)}
  ) }}

asserts:
{asserts}
templates:
  imports: from gnuradio import pilotloop
  var_make: |-
    ## Quoted names, since Companion would rewrite a keyword that is also a variable.
    self.${{id}} = ${{id}} = pilotloop.link_config(**{{
{quoted}
    }})
  callbacks:
  - |-
    ## By getattr, since Companion would make a callback that names its own variable call itself.
    self.set_${{id}}(getattr(self, '${{id}}').adjusted(**{{
{quoted}
    }}))

documentation: |
{textwrap.indent(HELP + tabs, "  ")}
file_format: 1
"""


def settings_page(page: str) -> str:
    """`page`, with new tables between its two marks."""
    tables = "".join(
        f"\n## {group.__doc__}\n\n| Setting | Meaning |\n|---|---|\n"
        + "".join(
            f"| `{name}`{' *' * field.live} | {sentence(field)} |\n"
            for name, field in fields_of(group).items()
        )
        for group in GROUPS
    )
    start, end = (
        "<!-- scripts/generate.py writes the tables. -->\n",
        "\n<!-- End of the tables. -->",
    )
    return page[: page.index(start)] + start + tables + page[page.index(end) :]


def generated() -> dict[Path, str]:
    page = ROOT / "docs/settings.md"
    return {
        ROOT / "grc/pilotloop_link_config.block.yml": link_config_block(),
        page: settings_page(page.read_text()),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
