"""help() describes all that is public, and its arguments. Companion's help is made from it."""

import inspect
import re

import pytest
import yaml
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._config.settings import FIELDS
from helpers import ROOT

DESCRIBED = {
    path.name.removeprefix("pilotloop_").split(".")[0]: yaml.safe_load(path.read_text())
    for path in sorted((ROOT / "grc").glob("*.yml"))
}
# GNU Radio and the base class call these; users do not.
HOOKS = {
    "begin",
    "process",
    "end",
    "start",
    "stop",
    "forecast",
    "handle_general_work",
    "to_basic_block",
}


def public_members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(pl.__name__)]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")} - HOOKS
    return {f"{kind.__name__}.{name}": getattr(kind, name) for name in sorted(names)}


PUBLIC = {name: getattr(pl, name) for name in pl.__all__ if name != "__version__"}
for each in [*filter(inspect.isclass, PUBLIC.values()), type(pl.link_config())]:
    PUBLIC |= public_members(each)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_has_a_summary_and_describes_each_argument(name):
    member = PUBLIC[name]
    assert member.__doc__
    text = inspect.getdoc(member)
    assert re.fullmatch(r"[A-Z].*\.", text.split("\n\n")[0])
    if callable(member) and member is not pl.Study:  # which only compare() makes
        section = text.partition("\nArgs:\n")[2].split("\n\n")[0]
        listed = ", ".join(re.findall(r"^    (\w[\w, ]*): \S", section, re.MULTILINE)).split(", ")
        assert inspect.signature(member).parameters.keys() - {"self"} <= set(listed)


@pytest.mark.parametrize("name", sorted(DESCRIBED.keys() - {"link_config"}))
def test_a_blocks_docstring_describes_its_ports(name):
    paragraphs = inspect.getdoc(PUBLIC[name]).split("\n\n")
    for side, title in (("inputs", "Input: "), ("outputs", "Output: ")):
        words = set(re.findall(r"\w+", " ".join(p for p in paragraphs if p.startswith(title))))
        assert bool(words) == (side in DESCRIBED[name])
        for port in DESCRIBED[name].get(side, []):
            is_message = port["domain"] == "message"
            assert words & ({port["id"]} if is_message else {"samples", "symbols", "vectors"})


def test_the_help_of_a_setting_gives_the_unit_that_its_name_ends_in():
    units = {"_db": "dB", "_hz": "Hz", "_kmh": "km/h", "_deg": "degrees", "_bytes": "bytes"}
    for name, field in FIELDS.items():
        assert all(unit in field.help for end, unit in units.items() if name.endswith(end)), name
