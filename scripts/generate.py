"""Writes what repeats the Python source in Companion's files and in the manual.

Link Config and the tables of docs/settings.md come from _config/settings.py. Every other block's
help comes from its docstring.

It reads the installed module, so run it as: $(scripts/setup)/bin/python scripts/generate.py
"""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import yaml
from gnuradio import pilotloop
from gnuradio.pilotloop._config.fields import Field, fields_of
from gnuradio.pilotloop._config.groups import General
from gnuradio.pilotloop._config.settings import FIELDS, GROUPS, Waveform

ROOT = Path(__file__).resolve().parents[1]
GRC = ROOT / "grc"
HELP_SOURCE = "scripts/generate.py writes this from the block's docstring."
OFFERED = {name: field for name, field in FIELDS.items() if field.label}
NUMBER_FOR_NONE = {"blocks": 0}
RELATIONS = [
    "block_length is None or pilots is None or pilots < block_length",
    "not timed_bursts or (waveform and realtime)",
]
HELP = """\
The settings that both ends of a link share. Give its id to every Pilot Loop block.

A link sends in blocks. Each starts with a few pilots, which are known symbols that probe the
channel, and goes on with data along a beam. The receiver's feedback on the pilots steers that beam.

Settings marked * may follow GUI controls while running. The rest are fixed at the start.
A change that cannot be made is logged and ignored. Defaults are in brackets. Design may be a
Python function, and Covariance a matrix. Type a file name for either in quotes.
"""
# Parameters that Companion takes in another form than Python does.
COMPANION_PARAMETERS = {
    "usrp": "the id of a stock USRP Sink, whose time then paces the frames. Leave it empty for a "
    "Radio Sink, or for any other.",
    "transmitter": "the id of the Pilot Loop Transmitter to switch.",
    "gui_hint": "where the plots go in the window, as for any QT GUI block.",
}


def sentence(field: Field) -> str:
    return field.help[0].upper() + field.help[1:]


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


def in_companions_words(text: str, labels: dict[str, str]) -> str:
    """Labels stand in for the names of blocks and `settings`, and "In Python ..." is left out."""
    text = re.sub(r" In Python [^.]*\.", "", " ".join(text.split()))
    text = text.replace(
        "the link's settings, from link_config()", "the id of the variable with the link's settings"
    )
    text = re.sub(r"`(\w+)`", lambda name: OFFERED[name[1]].label.split(" (")[0], text)
    return re.sub(r"\w+_\w+", lambda name: labels.get(name[0], name[0]), text)


def block_help(name: str, parameters: list[dict[str, Any]], labels: dict[str, str]) -> str:
    """The docstring's paragraphs up to its first list, and then one for each parameter."""
    docstring = inspect.getdoc(getattr(pilotloop, name))
    prose, *lists = re.split(r"\n\n(?:Args|Attributes):\n", docstring)
    listed = lists[0] if lists else ""
    meanings = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", listed, re.MULTILINE))
    meanings |= COMPANION_PARAMETERS
    paragraphs = prose.split("\n\n")
    for each in parameters:
        label = re.sub(r" \([^)]*:.*\)", "", each["label"])  # the help explains such a hint
        paragraphs.append(f"{label}: {meanings[each['id']]}")
    return "\n\n".join(
        textwrap.fill(in_companions_words(each, labels), 98, break_on_hyphens=False)
        for each in paragraphs
    )


def blocks_with_help() -> dict[Path, str]:
    """The block files that are written by hand, each with its documentation made anew."""
    paths = {path.name.removeprefix("pilotloop_").split(".")[0]: path for path in GRC.glob("*.yml")}
    del paths["link_config"]
    described = {name: yaml.safe_load(path.read_text()) for name, path in paths.items()}
    labels = {name: block["label"] for name, block in described.items()}
    files = {}
    for name, path in paths.items():
        by_hand = path.read_text().partition("\ndocumentation:")[0]
        text = textwrap.indent(
            block_help(name, described[name].get("parameters", []), labels), "  "
        )
        files[path] = f"{by_hand}\ndocumentation: |  # {HELP_SOURCE}\n{text}\n\nfile_format: 1\n"
    return files


def generated() -> dict[Path, str]:
    page = ROOT / "docs/settings.md"
    return {
        **blocks_with_help(),
        GRC / "pilotloop_link_config.block.yml": link_config_block(),
        page: settings_page(page.read_text()),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
