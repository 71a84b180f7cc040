"""The transmitter's port `channel`, read as a user's program would: with pmt alone."""

import threading

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from gnuradio.pilotloop._blocks.transmit import channel_port
from helpers import db, random_covariance, wait_until
from links import SmallBlocks, figures, running, stored
from numpy.testing import assert_allclose
from packet_links import OFDM, PacketLink, Relay, at, numbered

CLEAR = at(30) | {"antennas": 6, "design": "mse", "time_correlation": 0.9999, "blocks": 400}


def read(message):
    fields = pmt.to_python(pmt.car(message))
    fields["weights"] = fields["weights"].reshape(fields["weights_shape"])
    return fields | {"estimate": pmt.to_python(pmt.cdr(message)).reshape(fields["estimate_shape"])}


def tap(graph, block, port):
    graph.msg_connect(block, port, debug := blocks.message_debug(), "store")
    return debug


def channels_in(debug):
    """A stock block stops with the flowgraph, and may leave messages in its queue."""
    port = pmt.intern("store")
    left = [debug.delete_head_nowait(port) for _ in range(debug.nmsgs(port))]
    return stored(debug) + left


def true_channels(debug, shape):
    """By block. The emulator's private message has 24 bytes before each channel."""
    record = np.dtype([("head", "i8", 3), ("channel", "c8", shape)])
    body = b"".join(bytes(pmt.u8vector_elements(pmt.cdr(each))) for each in channels_in(debug))
    return {each["head"][1]: each["channel"] for each in np.frombuffer(body, record)}


def observed(link, emulator):
    debugs = tap(link, link.transmitter, "channel"), tap(link, emulator, "truth")
    pl.run(link, timeout=60)
    states = list(map(read, channels_in(debugs[0])))
    return states, true_channels(debugs[1], states[0]["estimate"].shape)


def error_db(estimate, truth, any_phase=False):
    """The worst user's. A waveform's phase has a slope across the band too, from the timing."""
    if any_phase:
        turns = np.sum(estimate.conj() * truth, axis=(1, 3), keepdims=True)
        estimate = estimate * turns / np.abs(turns)
    powers = [np.sum(np.abs(each) ** 2, axis=(1, 2, 3)) for each in (estimate - truth, truth)]
    return db(np.max(powers[0] / powers[1]))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"delay": 3, "beam": "off"},
        {"users": 2, "receive_antennas": 2, "streams": 2},
        {"subcarriers": 8, "receive_antennas": 2},
        {"antennas": 24, "rank": 6},
        {"learn": True, "antenna_phases": True},
        {"realtime": True, "users": 2, "symbol_rate": 5000},
        {"waveform": True},
        OFDM | {"echoes": "3:-3", "users": 2, "receive_antennas": 2},
    ],
    ids=lambda settings: "-".join(settings) or "plain",
)
def test_the_estimate_is_the_true_channel_on_the_antennas(rng, settings):
    settings = CLEAR | settings
    covariance = random_covariance(rng, settings["antennas"], 10, settings.get("rank", 8) - 2)
    config = pl.link_config(**settings, covariance=covariance, channel_every=7)
    link = EmulatedLink(config)
    states, truths = observed(link, link.emulator)
    own = config.settings
    assert [each["block"] for each in states] == list(range(0, 400, 7))
    band = own.subcarriers, own.antennas
    errors = []
    for state in states[30:-1]:
        assert state["version"] == 1
        assert state["estimate"].shape == (own.users, own.receive_antennas, *band)
        assert state["weights"].shape == (own.users, own.most_streams, *band)
        assert_allclose(np.sum(np.abs(state["weights"]) ** 2, axis=(0, 1, 3)), 1, rtol=1e-5)
        assert state["estimate_block"] <= state["block"]
        assert (state["report_age"] >= own.delay).all()
        if not own.realtime:
            assert state["estimate_block"] == state["block"]
            assert (state["report_age"] == own.delay).all()
        errors.append(error_db(state["estimate"], truths[state["block"]], own.waveform))
    assert np.median(errors) < (-14 if own.waveform else -20)
    if own.delay:
        assert not states[0]["estimate"].any()
        assert (states[0]["report_age"] == -1).all()


@pytest.mark.parametrize("settings", [{}, {"receive_antennas": 2, "streams": 2, "subcarriers": 4}])
def test_the_message_foretells_the_received_samples(rng, settings):
    """The documented formula. With every symbol 1, it leaves the noise and the estimate's error."""
    covariance = random_covariance(rng, 6, 10)
    config = pl.link_config(**CLEAR | settings | {"blocks": 100}, covariance=covariance)
    graph, transmitter, air = gr.top_block(), pl.transmitter(config), pl.channel_emulator(config)
    receiver = pl.receiver(config)
    graph.connect(blocks.vector_source_c([1], True), transmitter, air)
    graph.connect(receiver, blocks.null_sink(gr.sizeof_gr_complex))
    graph.msg_connect(receiver, "feedback", transmitter, "feedback")
    sinks = [blocks.vector_sink_c() for _ in range(config.receive_antennas)]
    for antenna, sink in enumerate(sinks):
        graph.connect((air, antenna), (receiver, antenna))
        graph.connect((air, antenna), sink)
    debug = tap(graph, transmitter, "channel")
    pl.run(graph, timeout=60)
    heard = np.reshape([sink.data() for sink in sinks], (len(sinks), 100, 10, -1))
    states = list(map(read, channels_in(debug)))
    assert len(states) == 10
    for state in states[2:]:
        gains = np.einsum("rkn,vskn->rk", state["estimate"][0], state["weights"])
        foretold = np.sqrt(state["data_snr"]) * gains
        assert np.abs(foretold).mean() > 20
        assert np.abs(heard[:, state["block"], -1] - foretold).max() < 5


def test_the_small_blocks_give_what_loop_has(rng):
    covariance = random_covariance(rng, 6)
    config = pl.link_config(covariance=covariance, delay=2, blocks=60, channel_every=3)
    link = SmallBlocks(config)
    debug, returned = link.tap(link.framer, "channel"), link.tap(link.feedback, "out")
    pl.run(link, timeout=60)
    states = {each["block"]: each for each in map(read, channels_in(debug))}
    loop = pl.Loop(config.model, delay=2)
    for block, report in enumerate(stored(returned)[:50]):
        loop.pilots(block)
        loop.observe(block, pmt.c32vector_elements(pmt.cdr(report)))
        if state := states.get(block):
            assert_allclose(state["weights"].ravel(), loop.beam(block), atol=1e-5)
            assert_allclose(state["estimate"].ravel(), loop.estimate(block).mean, atol=1e-5)
    assert (block, len(states)) == (49, 20)


def test_a_user_who_is_left_out_has_an_estimate_and_no_weights(rng):
    settings = CLEAR | {"users": 2, "delay": 2, "block_length": 100}
    link = PacketLink(settings, packets=numbered(rng, 500, 100), others=[[]])
    (air,) = (each for each in link._pilotloop_members.blocks if type(each) is pl.channel_emulator)
    states, truths = observed(link, air)
    for state in states[10:-1]:
        assert state["streams"].tolist() == [1, 0]
        assert not state["weights"][1].any()
        assert error_db(state["estimate"], truths[state["block"]]) < -15
    assert len(states) == 40


def test_listening_changes_no_figure():
    config = pl.link_config(antennas=4, users=3, blocks=200, modulation="auto", block_length=100)
    alone, heard = EmulatedLink(config), EmulatedLink(config)
    debug = tap(heard, heard.transmitter, "channel")
    for link in alone, heard:
        pl.run(link, timeout=60)
    assert any(0 in read(each)["streams"] for each in channels_in(debug))
    without, listened = (list(map(figures, each.summary()["users"])) for each in (alone, heard))
    assert without == listened


def test_no_message_is_made_unless_the_port_is_connected(monkeypatch):
    monkeypatch.setattr(channel_port.ChannelPort, "send", None)
    link = EmulatedLink(pl.link_config(antennas=4, blocks=30))
    pl.run(link, timeout=30)
    assert link.summary()["blocks"] == 30


def test_a_stock_block_turns_the_estimates_into_a_stream():
    link = EmulatedLink(pl.link_config(antennas=4, subcarriers=2))
    stream, sink = pdu.pdu_to_tagged_stream(gr.types.complex_t, "length"), blocks.vector_sink_c()
    link.msg_connect(link.transmitter, "channel", stream, "pdus")
    link.connect(stream, sink)
    debug = tap(link, link.transmitter, "channel")
    with running(link):
        wait_until(lambda: len(sink.data()) >= 40 and debug.num_messages() >= 5)
    expected = [read(debug.get_message(index))["estimate"] for index in range(5)]
    assert np.array_equal(sink.data()[:40], np.ravel(expected))


def test_a_reader_that_is_stuck_holds_up_nothing_and_fills_no_memory(monkeypatch, caplog):
    monkeypatch.setattr(channel_port, "_MOST_QUEUED", 50_000)
    release = threading.Event()
    link = EmulatedLink(pl.link_config(antennas=4, channel_every=1))
    reader = Relay(lambda message: release.wait(30) and [])
    link.msg_connect(link.transmitter, "channel", reader, "in")
    with running(link):
        wait_until(lambda: link.monitor.blocks > 500)
        queued = reader.nmsgs(pmt.intern("in"))
        release.set()
    assert 10 < queued < 30
    assert caplog.text.count("Raise channel_every") == 1
