"""The radio examples run unchanged through gr-uhd and gr-soapy, on the virtual radio."""

import json
import math
import re

import pytest
from gnuradio.pilotloop._blocks.radios.devices import DEVICES, TRANSMITTERS
from helpers import DATA
from rehearsals import EXAMPLES, launch, needs_virtual_radio, rehearse

pytestmark = needs_virtual_radio

# The channel moves, so a beam that has gone stale loses its gain.
WALKING = "--echoes --doppler-hz 5 --seconds 0.3"
PAIRS = {  # the transmitter, the receiver, the antennas and what else they need
    ("b210", "b210", 2): "",
    ("x310", "lime", 4): "--tx device=addr0=first,addr1=second",
    ("n310", "bladerf", 4): "",
    ("lime", "rtlsdr", 2): "--set carrier=915e6",
    ("bladerf", "pluto", 2): "",
}
STORED = json.loads((DATA / "rehearsal_v1.json").read_text())
ONLY_STARTED = {("usrp", "x310", 8): "", ("x310", "n310", 2): "", ("b210", "usrp", 2): ""}


def rehearse_examples(folder, pair, options):
    sender, receiver, antennas = pair
    options += f" --tx radio={sender} --rx radio={receiver} --set antennas={antennas}"
    results = rehearse(folder, EXAMPLES, options)
    assert results["radios"] == {"transmitter": [[sender, antennas]], "receiver": [[receiver, 1]]}
    assert results["remarks"] == []
    assert (results["version"], results["acts"][0].keys()) == (1, STORED["acts"][0].keys())
    assert not re.search("Traceback| failed", results["output"])
    for act in results["acts"]:
        assert act["locked"]
        assert act["array_gain_db"] == pytest.approx(10 * math.log10(antennas), abs=1)
        assert act["goodput_kbit_s"] > 300
        assert act["wrong_packets"] == 0
    return {act["act"]: act for act in results["acts"]}


def test_every_radio_is_rehearsed():
    senders, receivers, _ = zip(*PAIRS, *ONLY_STARTED, strict=True)
    assert (set(senders), set(receivers)) == (set(TRANSMITTERS), set(DEVICES))


@pytest.mark.slow
@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: "-".join(pair[:2]))
def test_the_examples_come_back_after_each_fault(tmp_path, pair):
    acts = rehearse_examples(tmp_path, pair, f"{WALKING} {PAIRS[pair]}")
    assert list(acts) == [
        *("start", "underflow", "overflow"),
        *("receiver restarts", "transmitter restarts"),
    ]
    assert acts["underflow"]["gaps"] >= 1
    # A USRP drops what is late, so its channels stay in step. Any other radio plays it late.
    assert (acts["underflow"]["late_bursts"] > 0) == (DEVICES[pair[0]].driver == "uhd")
    assert acts["overflow"]["overflows"] >= 1
    assert (acts["overflow"]["seen_overflows"] > 0) == (pair[1] != "pluto")  # gr-iio has no tags


@pytest.mark.slow
@pytest.mark.parametrize("pair", ONLY_STARTED, ids=lambda pair: "-".join(pair[:2]))
def test_the_other_radios_start(tmp_path, pair):
    waveform = "--set subcarriers=1" if pair[0] == "b210" else WALKING
    assert list(rehearse_examples(tmp_path, pair, f"--no-faults {waveform}")) == ["start"]


def test_the_table_that_a_user_reads(tmp_path):
    result = launch(tmp_path, *EXAMPLES, "--no-faults", "--tx", "radio=lime")
    assert result.returncode == 0, result.stdout + result.stderr
    title, _, first, second, row, _, verdict = result.stdout.splitlines()
    assert title.startswith("From a virtual lime (2 ch) to a virtual b210 (1 ch), 4 times slower")
    assert {"Lock", "Array", "Goodput", "Gaps", "Late"} <= {*first.split(), *second.split()}
    assert re.fullmatch(r"start +[\d.]+ +yes +[\d.]+ of 3.0 +[\d.]+( +\d+){6}", row)
    assert verdict == "Passed, and both ends stopped cleanly."
    assert "array_gain_db" in (tmp_path / "rehearsal-link.csv").read_text()
    assert not (tmp_path / "link.csv").exists()


def stored(*names):
    return [DATA / f"radios_v2/{name}.grc" for name in names]


@pytest.mark.slow
@pytest.mark.parametrize("subcarriers", [48, 1])
def test_a_stored_flowgraph_sends_timed_bursts_through_two_stock_usrps(tmp_path, subcarriers):
    options = f"--tx device=addr0=a,addr1=b,type=x300 --set subcarriers={subcarriers} --no-faults"
    results = rehearse(tmp_path, stored("usrp_transmitter", "usrp_receiver"), options)
    (act,) = results["acts"]
    assert act["array_gain_db"] == pytest.approx(6, abs=1)
    assert (act["goodput_kbit_s"], act["gaps"]) == (None, 0)
    assert results["remarks"] == [
        "The transmitter has no LO offset, so its leakage falls on the middle subcarriers."
    ]


@pytest.mark.slow
def test_a_stock_usrp_sink_with_clock_from_gets_a_timed_stream(tmp_path):
    sender, receiver = stored("usrp_transmitter", "usrp_receiver")
    text = sender.read_text().replace("timed_bursts: 'True'", "timed_bursts: 'False'")
    (tmp_path / "stream.grc").write_text(text.replace('"packet_len"', '""'))
    options = f"--tx device=addr0=a,addr1=b --no-faults {WALKING}"
    (act,) = rehearse(tmp_path, ["stream.grc", receiver], options)["acts"]
    assert act["array_gain_db"] == pytest.approx(6, abs=1)


@pytest.mark.slow
def test_what_companions_custom_sink_does_to_a_bladerf_is_named(tmp_path):
    options = "--tx driver=bladerf --tx antenna=TX --set carrier=915e6 --no-faults"
    results = rehearse(tmp_path, stored("soapy_transmitter", "rtlsdr_receiver"), options)
    assert results["acts"][0]["array_gain_db"] == pytest.approx(3, abs=1)
    calibration, bandwidth = results["remarks"]
    assert "replaces the chip's calibration" in calibration
    assert "narrower than the signal" in bandwidth


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameter", "fault"),
    [
        ("carrier=2.4e9", "After start, the receiver had no lock."),
        (
            "feedback_address=127.0.0.1:5557",
            "After start, the array gain was over 1 dB under its best.",
        ),
    ],
    ids=["another carrier", "no feedback"],
)
def test_a_link_that_does_not_work_fails(tmp_path, parameter, fault):
    results = rehearse(tmp_path, EXAMPLES, f"--tx radio=lime --slowdown 1 --rx {parameter}", code=3)
    assert {fault, "After start, no packet came."} <= set(results["faults"])
    assert ("2,400,000,000" in str(results["remarks"])) == ("carrier" in parameter)


USERS = """
import sys
from gnuradio import gr, network, pilotloop as pl
from settings import SETTINGS

config, graph = pl.link_config(**SETTINGS), gr.top_block()
if "--end=sending" in sys.argv:
    transmitter = pl.transmitter(config)
    for user in 0, 1:
        udp = network.socket_pdu("UDP_SERVER", "127.0.0.1", f"5300{user}")
        graph.msg_connect(udp, "pdus", encoder := pl.packet_encoder(config, user=user), "pdus")
        graph.msg_connect(transmitter, "grants", encoder, "grants")
        graph.connect(encoder, (transmitter, user))
    graph.connect(transmitter, pl.radio_sink(config, "lime", carrier_hz=915e6, gain_db=0))
    graph.msg_connect(pl.feedback_listener(config), "out", transmitter, "feedback")
else:
    source = pl.radio_source(config, "rtlsdr", carrier_hz=915e6, gain_db=0)
    source.radio.set_frequency_correction(0, 12)
    graph.connect(source, receiver := pl.receiver(config), decoder := pl.packet_decoder(config))
    udp = network.socket_pdu("UDP_CLIENT", "127.0.0.1", "53002")
    graph.msg_connect(decoder, "pdus", udp, "pdus")
    sender = pl.feedback_sender(config)
    for block in receiver, decoder:
        graph.msg_connect(block, "feedback", sender, "in")
pl.run(graph)
"""


@pytest.mark.slow
def test_a_program_of_ones_own_with_two_users(tmp_path):
    settings = {"antennas": 2, "users": 2, "subcarriers": 48, "waveform": True, "realtime": True}
    (tmp_path / "settings.py").write_text(f"SETTINGS = {settings | {'learn': True}}")
    (tmp_path / "link.py").write_text(USERS)
    options = "--tx end=sending --no-faults --seconds 0.3"
    (act,) = rehearse(tmp_path, ["link.py"] * 2, options)["acts"]
    assert (act["goodput_kbit_s"] > 300, act["best_gain_db"]) == (True, None)
