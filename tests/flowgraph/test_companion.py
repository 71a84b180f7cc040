"""What Companion's block files say, against the Python blocks that they make."""

import ast
import inspect
import re
from types import SimpleNamespace

import pmt
import pytest
import yaml
from gnuradio import blocks, gr, pilotloop
from gnuradio.pilotloop._blocks.radios.drivers import DRIVERS
from helpers import ROOT
from mako.template import Template

FILES = [yaml.safe_load(path.read_text()) for path in sorted(ROOT.glob("grc/*.block.yml"))]
BLOCKS = {each["id"].removeprefix("pilotloop_"): each for each in FILES}
LINK_CONFIG = BLOCKS.pop("link_config")
ITEM_SIZES = {"complex": gr.sizeof_gr_complex, "float": gr.sizeof_float}
TEXT = ("string", "file_open", "file_save")
every_block = pytest.mark.parametrize("name", BLOCKS)


def defaults(described):
    """Each parameter's default as Python source."""
    return {
        each["id"]: repr(each["default"]) if each["dtype"] in TEXT else each["default"]
        for each in described.get("parameters", [])
        if each["dtype"] != "gui_hint"
    }


def constructor(described):
    """Without the line that places a widget, which the examples' tests run."""
    return described["templates"]["make"].partition("\n${gui_hint")[0]


def render(template, values):
    return Template(template, strict_undefined=True).render(**values)


def evaluate(expression, **names):
    return eval(str(expression).strip("${ }"), {"pilotloop": pilotloop, **names})


def ports(described, side, domain):
    return [port for port in described.get(side, []) if port["domain"] == domain]


def message_ports(block, side):
    if isinstance(block, gr.hier_block2):  # which cannot list its ports, but can be asked
        known = {port["id"] for each in FILES for port in ports(each, "inputs", "message")}
        known |= {port["id"] for each in FILES for port in ports(each, "outputs", "message")}
        has = getattr(block.to_basic_block(), f"message_port_is_hier_{side}")
        return {port for port in known if has(pmt.intern(port))}
    listed = getattr(block.to_basic_block(), f"message_ports_{side}")()
    return {pmt.symbol_to_string(pmt.vector_ref(listed, at)) for at in range(pmt.length(listed))}


def test_every_public_block_is_in_companion():
    public = {name: getattr(pilotloop, name) for name in pilotloop.__all__}
    kinds = gr.hier_block2, gr.basic_block, gr.gateway.gateway_block
    classes = {name: each for name, each in public.items() if inspect.isclass(each)}
    assert {name for name, each in classes.items() if issubclass(each, kinds)} <= BLOCKS.keys()
    assert BLOCKS.keys() <= public.keys()


class NoRadio:
    """A driver would search the network for one."""

    def __init__(self, request):
        self.block = (blocks.null_sink if request.transmits else blocks.null_source)(8)
        self.set_gain = float


@every_block
def test_ports_and_callbacks_are_those_of_the_block(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    needs = {"waveform" if name in ("design_trial", "receiver_dashboard") else "sounding": True}
    chosen = {}
    if name.startswith("radio_"):
        needs, chosen = {"waveform": True, "realtime": True}, {"radio": "'lime'"}
        monkeypatch.setitem(DRIVERS, "soapy", NoRadio)
    described, config = BLOCKS[name], pilotloop.link_config(antennas=5, **needs)
    block = evaluate(render(constructor(described), defaults(described) | chosen), config=config)
    values = {key: value == "True" for key, value in defaults(described).items()}
    for side in ("in", "out"):
        listed = {port["id"] for port in ports(described, f"{side}puts", "message")}
        assert message_ports(block, side) - {"system", "wake"} == listed
        signature = getattr(block.to_basic_block(), f"{side}put_signature")()
        assert [signature.sizeof_stream_item(at) for at in range(signature.max_streams())] == [
            ITEM_SIZES[port["dtype"]] * evaluate(port.get("vlen", 1), config=config)
            for port in ports(described, f"{side}puts", "stream")
            if not evaluate(port.get("hide", False), **values)
        ]
    for callback in described["templates"].get("callbacks", []):
        evaluate("block." + render(callback, defaults(described)), block=block, config=config)


@every_block
def test_each_parameter_reaches_its_argument_and_none_is_missing(name):
    described, signature = BLOCKS[name], inspect.signature(getattr(pilotloop, name))
    marks = {key: f"the_{key}" for key in defaults(described)}
    call = ast.parse(render(constructor(described), marks), mode="eval").body
    given = signature.bind(*call.args, **{each.arg: each.value for each in call.keywords}).arguments
    only_for_python = {"on_block", "on_packet", "packets"}
    assert given.keys() == signature.parameters.keys() - only_for_python
    reached = {key: re.findall(r"the_(\w+)", ast.unparse(value)) for key, value in given.items()}
    assert reached == {{"usrp": "clock"}.get(key, key): [key] for key in marks}


@pytest.mark.parametrize("described", FILES, ids=lambda each: each["id"])
def test_the_help_names_each_parameter_and_message_port(described):
    text = " ".join(described["documentation"].split())
    for each in described.get("parameters", []):
        assert re.search(re.escape(each["label"].split(" (")[0]) + r"( \(.*?\))?\*?:", text)
    for side, title in (("inputs", "Input: "), ("outputs", "Output: ")):
        paragraphs = re.findall(rf"\n\n{title}((?:.+\n)+)", described["documentation"])
        assert len(paragraphs) == (side in described)
        for port in ports(described, side, "message"):
            assert port["id"] in re.findall(r"\w+", paragraphs[0])


def configs_from_companion(**changes):
    """What it checks while editing, what a flowgraph starts with, and what a control sets."""
    source = defaults(LINK_CONFIG) | {name: repr(value) for name, value in changes.items()}
    values = {name: evaluate(text) for name, text in source.items()}
    assert all(evaluate(condition, **values) for condition in LINK_CONFIG["asserts"])
    updates, templates = [], LINK_CONFIG["templates"]
    flowgraph = SimpleNamespace(set_config=updates.append)
    for template in (templates["var_make"], *templates["callbacks"]):
        code = render(template, source | {"id": "config"})
        exec(code, {"pilotloop": pilotloop, "self": flowgraph})
    return evaluate(LINK_CONFIG["value"], **values), flowgraph.config, *updates


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"waveform": True, "start_delay": 7, "blocks": 9},
        {"waveform": True, "cfo_hz": 4e3, "linewidth_hz": 2.0, "dc_db": 3.0, "clip_db": 9.0},
        {"trace": pilotloop.example_trace(), "columns": "0:6"},
        {"waveform": True, "lo_leakage_dbc": "-30", "antennas": 2, "transmitter_gain_db": "0,-3"},
        {"waveform": True, "interference": "wifi.cf32", "interference_rate": 2e7},
        {"array": "2x4"},
        {"antenna_phases": True, "common_phase": True},
        {"learn": True, "design": "snr", "beam": "gain", "delay": 3, "time_correlation": 0.5},
    ],
)
def test_link_config_gives_what_python_gives(changes):
    expected = vars(pilotloop.link_config(**changes).settings)
    assert [vars(each.settings) for each in configs_from_companion(**changes)] == [expected] * 3


def test_link_config_offers_every_setting_but_the_commands_own():
    missing = vars(pilotloop.link_config().settings).keys() - defaults(LINK_CONFIG).keys()
    assert missing == {"packet_bytes"}
