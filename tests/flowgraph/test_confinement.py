"""A rehearsal reaches no network and no device, or else it runs nothing."""

import socket

import pytest
from gnuradio.pilotloop._rehearsal import confinement
from rehearsals import EXAMPLES, launch, needs_virtual_radio, play


@pytest.fixture
def telltale(tmp_path):
    """A program that only shows that it was run."""
    (tmp_path / "program.py").write_text("open('ran', 'w')")
    return tmp_path / "program.py"


@pytest.mark.parametrize(
    ("bwrap", "cause"),
    [
        (None, "install bubblewrap"),
        ("echo not permitted >&2; exit 1", "allows none (not permitted)"),
    ],
)
def test_without_a_namespace_nothing_runs(tmp_path, telltale, bwrap, cause):
    if bwrap:
        (tmp_path / "bwrap").write_text(f"#!/bin/sh\n{bwrap}")
        (tmp_path / "bwrap").chmod(0o755)
    result = launch(tmp_path, telltale, telltale, PATH=str(tmp_path))
    assert result.returncode == 1
    assert "nothing was run" in result.stderr and cause in result.stderr
    assert not (tmp_path / "ran").exists()


def test_a_namespace_with_a_network_is_noticed(tmp_path, telltale):
    try:
        confinement.check()
    except confinement.Unconfined:
        result = launch(tmp_path, telltale, telltale, "--confined")
        assert (result.returncode, "nothing was run" in result.stderr) == (1, True)
        assert not (tmp_path / "ran").exists()
    else:
        pytest.skip("this computer has no network")


@needs_virtual_radio
def test_a_program_sees_no_network_no_usb_and_no_other_driver(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as outside:
        script = f"""
        import os, socket
        soapy.source("driver=rtlsdr", "fc32", 1, "", "", [""], [""])
        result = {{
            "refusal": socket.socket().connect_ex({outside.getsockname()}),
            "routes": open("/proc/net/route").read().splitlines()[1:],
            "devices": os.listdir("/dev"),
            "maps": open("/proc/self/maps").read(),
        }}
        """
        seen = play(tmp_path, script)
    assert seen["refusal"] != 0
    assert seen["routes"] == []
    assert not {"bus", "net"} & set(seen["devices"])
    assert "libvirtual_radio" in seen["maps"] and "/SoapySDR/modules" not in seen["maps"]


@needs_virtual_radio
def test_any_other_way_to_a_radio_is_refused(tmp_path):
    script = """
    from gnuradio import iio
    stream = uhd.stream_args("fc32", channels=[0])
    result = []
    for attempt in (
        lambda: soapy.source("driver=hackrf", "fc32", 1, "", "", [""], [""]),
        lambda: soapy.sink("driver=lime", "fc32", 1, "driver=remote", "", [""], [""]),
        lambda: soapy.source("", "fc32", 1, "", "", [""], [""]),
        lambda: uhd.usrp_sink("type=b200,type=usrp2", stream, ""),
        lambda: uhd.find(""),
        lambda: uhd.rfnoc_graph(""),
        lambda: iio.fmcomms2_sink_fc32("", [True, True], 1024, False),
        lambda: __import__("osmosdr"),
    ):
        try:
            attempt()
        except ValueError as error:
            result.append(str(error).partition(". ")[0].removeprefix("a rehearsal refuses "))
    """
    assert play(tmp_path, script) == [
        "the Soapy driver 'hackrf'",
        "the Soapy driver 'remote'",
        "the Soapy driver ''",
        "UHD's type 'usrp2': leave it out, for a USRP of no special kind",
        "gnuradio.uhd.find",
        "gnuradio.uhd.rfnoc_graph",
        "gnuradio.iio.fmcomms2_sink_fc32",
        "the package osmosdr",
    ]


@needs_virtual_radio
def test_a_model_of_the_real_channel_is_not_replaced(tmp_path):
    script = """
    pl.ChannelModel(np.eye(4), 0.99).save("site.npz")
    before = open("site.npz", "rb").read()
    config = pl.link_config(model="site.npz", learn=True, blocks=100)
    graph, sender = gr.top_block(), pl.transmitter(config, save_model="site.npz")
    graph.connect(blocks.null_source(8), sender, air := pl.channel_emulator(config))
    graph.connect(air, receiver := pl.receiver(config), blocks.null_sink(8))
    graph.msg_connect(receiver, "feedback", sender, "feedback")
    pl.run(graph, timeout=30)
    result = open("site.npz", "rb").read() == before
    """
    assert play(tmp_path, script)
    assert (tmp_path / "rehearsal-site.npz").exists()


@needs_virtual_radio
@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["absent.grc", EXAMPLES[1]], 2, "absent.grc: No such file"),
        ([*EXAMPLES, "--slowdown", "0"], 2, "--slowdown must be from 1 to 100"),
        ([*EXAMPLES, "--tx", "raido=lime"], 2, "unrecognized arguments: --raido=lime"),
        (["program.py", "program.py"], 1, "the transmitter ended by itself"),
        (["notes.grc", EXAMPLES[1]], 1, "notes.grc does not compile"),
    ],
)
def test_bad_input_is_named(tmp_path, telltale, arguments, code, cause):
    (tmp_path / "notes.grc").write_text("not a flowgraph")
    result = launch(tmp_path, *arguments)
    assert (result.returncode, cause in result.stderr) == (code, True), result.stderr
