"""Several streams a user at symbol level, through the blocks and the commands."""

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._air import air_interface
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from gnuradio.pilotloop._link.link import resolved
from helpers import command, command_json, normal
from links import figures, run_link
from numpy.testing import assert_allclose

CLEAN = {"antennas": 8, "covariance": "identity", "speed_kmh": 0.01, "pilots": 8}
CLEAN |= {"pilot_snr_db": 50, "data_snr_db": 50, "block_length": 24, "design": "mse"}


@pytest.mark.parametrize("gain", ["told", "reference"])
@pytest.mark.parametrize(
    "sizes",
    [
        {"receive_antennas": 2, "streams": 2},
        {"receive_antennas": 4, "streams": 3, "subcarriers": 4, "delay": 1},
        {"receive_antennas": 2, "streams": 2, "users": 3},
    ],
)
@pytest.mark.parametrize("chunk", [7, 10**6])
def test_each_user_gets_its_symbols_back_in_order(rng, gain, sizes, chunk):
    config = pl.link_config(**CLEAN, **sizes, gain=gain)
    a_block = sizes["streams"] * resolved(config).frame.data_symbols
    sent, graph, sinks = normal(rng, config.users, 12 * a_block + 5), gr.top_block(), []
    transmitter, emulator = pl.transmitter(config), pl.channel_emulator(config)
    graph.connect(transmitter, emulator)
    for user, own in enumerate(sent):
        receiver, antennas = pl.receiver(config, user=user), config.receive_antennas
        graph.connect(blocks.vector_source_c(own), (transmitter, user))
        for antenna in range(antennas):
            graph.connect((emulator, user * antennas + antenna), (receiver, antenna))
        sinks.append(blocks.vector_sink_c())
        graph.connect(receiver, sinks[-1])
        graph.msg_connect(receiver, "feedback", transmitter, "feedback")
    pl.run(graph, timeout=60, max_noutput_items=chunk)
    heard = np.array([sink.data() for sink in sinks])
    assert_allclose(heard[:, 4 * a_block :], sent[:, 4 * a_block :], atol=0.15)


@pytest.mark.parametrize("gain", ["told", "reference"])
def test_the_figures_of_streams_agree_with_each_other_and_with_a_study(gain):
    settings = {"antennas": 8, "receive_antennas": 2, "data_snr_db": 20, "pilot_snr_db": 25}
    settings |= {"gain": gain, "blocks": 600, "warmup": 50, "design": "mse", "block_length": 40}
    settings |= {"reference_symbols": 20 * (gain == "reference")}
    one, two = (run_link(streams=count, **settings) for count in (1, 2))
    assert "rate" not in one
    assert two["streams"] == 2
    assert two["rate"] > 1.4 * np.log2(1 + 10 ** (one["beam_snr_db"] / 10))
    assert two["perfect_rate"] - 0.5 < two["rate"] <= two["perfect_rate"]
    assert two["measured_snr_db"] == pytest.approx(two["predicted_snr_db"], abs=1)
    assert figures(run_link(chunk=13, streams=2, **settings)) == figures(two)
    settings |= {"streams": 2, "blocks": 100}
    study = pl.compare([settings.pop("design")], runs=30, **settings).summary
    assert study["sum_rate"][0] == pytest.approx(two["rate"], abs=1)
    assert study["measured_snr_db"][0] == pytest.approx(study["predicted_snr_db"][0], abs=1)


def test_a_frame_has_no_room_for_more_layers_than_it_has_references():
    def room(counts, **settings):
        config = pl.link_config(users=3, receive_antennas=2, **settings)
        return air_interface(resolved(config).frame).modulator().room(counts)

    assert room([2, 2, 2]) == 7
    assert room([2, 0, 2], gain="reference") == 3
    assert room([2, 1, 2], gain="reference") == 0
    assert room([2, 2, 2], gain="reference", streams=2) == 3
    with pytest.raises(ValueError, match="at least 6, so that the references of 6 streams"):
        room([2, 2, 2], reference_symbols=5, streams=2)


def test_the_scope_adds_the_gains_of_the_streams():
    config = pl.link_config(**CLEAN, receive_antennas=3, streams=2, subcarriers=4, blocks=3000)
    link, scope = EmulatedLink(config), pl.link_scope(config, band=True)
    link.msg_connect(link.monitor, "view", scope, "view")
    for port in range(len(scope.names)):
        link.connect((scope, port), blocks.null_sink(4 * 256))
    pl.run(link, timeout=60)
    assert scope.traces["streams"][-1] == 2
    assert_allclose(scope.traces["beam_band"], scope.traces["perfect_band"], atol=0.1)


def test_the_commands_take_streams():
    sizes = "--receive-antennas", 2, "--blocks", 60, "--warmup", 20
    assert command_json("run", *sizes, "--streams", 2, "--require", "rate>=5")["streams"] == 2
    swept = command("compare", *sizes, "--designs", "mse", "--runs", 2, "--sweep", "streams=1,2")
    assert swept.returncode == 0, swept.stderr
