"""The faults of a front end and of the return path, in any flowgraph."""

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from gnuradio.pilotloop._blocks.emulation.impairments import connect_impairments
from gnuradio.pilotloop._link.link import resolved
from links import SmallBlocks, figures, run_link
from numpy.testing import assert_allclose

# The RMS that 4 antennas at 0.15 give through one of them, where a full beam would give 0.25.
ONE_ANTENNA = 0.3 * 0.25 / 4


def impaired(samples, **settings):
    link = resolved(pl.link_config(waveform=True, antennas=4, **settings))
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_c(samples)
    graph.connect(connect_impairments(graph, source, link.frame, link.channel), sink)
    pl.run(graph, timeout=30)
    return np.array(sink.data())


def test_dc_and_the_tone_have_their_levels_and_frequency():
    heard = impaired(np.zeros(5000), dc_db=0, tone_db=-6, tone_hz=-30e3)
    expected = np.zeros(5000)
    expected[[0, -300]] = ONE_ANTENNA, ONE_ANTENNA * 10**-0.3
    assert_allclose(abs(np.fft.fft(heard)) / 5000, expected, atol=6e-6)


def test_phase_noise_has_its_linewidth_and_follows_the_seed():
    heard, again, other = (
        impaired(np.ones(100_000), linewidth_hz=2000, seed=seed) for seed in (5, 5, 6)
    )
    # A line that is B wide at half its height has the autocorrelation exp(-pi B t).
    correlation = np.mean(heard[50:] * heard[:-50].conj())
    assert correlation == pytest.approx(np.exp(-np.pi * 2000 * 50 / 500e3), abs=0.04)
    assert_allclose(abs(heard), 1, atol=1e-4)
    assert_allclose(again, heard, atol=1e-6)
    assert abs(other - heard).max() > 1


def test_i_and_q_clip_apart():
    heard = impaired(np.array([0.1 - 0.2j, 5 + 0.1j, -5 - 5j]) / 16, clip_db=20 * np.log10(2))
    assert_allclose(16 * heard, [0.1 - 0.2j, 0.6 + 0.1j, -0.6 - 0.6j], atol=1e-6)


def test_a_link_survives_them_all_and_names_the_interference():
    faults = {"dc_db": 15, "tone_db": 5, "tone_hz": 41e3, "linewidth_hz": 1, "clip_db": 25}
    link_settings = {"pilot_snr_db": 20, "data_snr_db": 20, "blocks": 60, "warmup": 5}
    config = pl.link_config(
        waveform=True, antennas=4, cfo_hz=50, receiver_gain_db=-20, **link_settings, **faults
    )
    pl.run(link := EmulatedLink(config), timeout=30)
    status = link.receiver.status()
    assert (status["frames"], link.monitor.summary()["ber"]) == (60, 0)
    assert status["tone_hz"] == pytest.approx(41e3, abs=5)
    assert status["dc_dbfs"] == pytest.approx(20 * np.log10(ONE_ANTENNA) - 5, abs=0.1)


@pytest.mark.parametrize(
    "settings",
    [
        {"antennas": 64, "amplitude": 1.0},
        {"antennas": 8, "subcarriers": 48, "pilot_snr_db": 60, "data_snr_db": 60},
        {"antennas": 4, "subcarriers": 16, "users": 2, "user_gains_db": "0,40"},
        {"antennas": 4, "transmitter_gain_db": 30},
        {"antennas": 4, "pilot_snr_db": -40, "data_snr_db": -40},
        {"antennas": 4, "dc_db": 60, "tone_db": 60},
    ],
    ids="-".join,
)
def test_no_emulated_sample_passes_full_scale(settings):
    link = EmulatedLink(config := pl.link_config(waveform=True, blocks=40, **settings))
    sinks = [blocks.vector_sink_c() for _ in range(config.users)]
    for port, sink in enumerate(sinks):
        link.connect((link.emulator, port), sink)
    pl.run(link, timeout=30)
    assert 0.02 < max(np.abs(sink.data()).max() for sink in sinks) < 1


def test_a_slider_cannot_raise_the_level_past_full_scale():
    config = pl.link_config(waveform=True, antennas=16, blocks=40)
    links = EmulatedLink(config), EmulatedLink(config)
    links[1].transmitter.set_config(config.adjusted(pilot_snr_db=50, data_snr_db=50))
    for link in links:
        pl.run(link, timeout=30)
    usual, raised = (link.receiver.status()["level_dbfs"] for link in links)
    assert usual + 3 < raised < -12


def plain_link(config):
    """Only the blocks of the tutorial."""
    graph, transmitter = gr.top_block(), pl.transmitter(config)
    graph.emulator, graph.receiver = pl.channel_emulator(config), pl.receiver(config)
    graph.monitor = pl.link_monitor(config)
    data = blocks.vector_source_c([1j], True)
    graph.connect(data, transmitter, graph.emulator, graph.receiver, graph.monitor)
    graph.msg_connect(graph.receiver, "feedback", transmitter, "feedback")
    graph.msg_connect(transmitter, "frame", graph.monitor, "frame")
    graph.msg_connect(graph.emulator, "truth", graph.monitor, "truth")
    return graph


def emulated(**settings):
    """What each port gives in an open loop, whose frames do not depend on what is heard."""
    config = pl.link_config(waveform=True, antennas=4, blocks=3, delay=4, **settings)
    graph, transmitter, emulator = (
        gr.top_block(),
        pl.transmitter(config),
        pl.channel_emulator(config),
    )
    for user in range(config.users):
        graph.connect(blocks.vector_source_c([1j], True), (transmitter, user))
    graph.connect(transmitter, emulator)
    sinks = [blocks.vector_sink_c() for _ in range(config.users * config.receive_antennas)]
    for port, sink in enumerate(sinks):
        graph.connect((emulator, port), sink)
    pl.run(graph, timeout=30)
    return [np.array(sink.data()) for sink in sinks]


@pytest.mark.parametrize(
    "fault",
    [
        {"cfo_hz": 4e3},
        {"clock_ppm": 150},
        {"receiver_gain_db": -20},
        {"linewidth_hz": 2000},
        {"dc_db": 0},
        {"tone_db": 0, "tone_hz": 1e4},
        {"clip_db": -10},
    ],
    ids=lambda fault: next(iter(fault)),
)
def test_the_emulator_adds_each_fault_by_itself(fault):
    (clean,), (heard,) = emulated(), emulated(**fault)
    assert_allclose(heard, impaired(clean, **fault), atol=6e-7)
    assert abs(heard - clean[: len(heard)]).max() > ONE_ANTENNA / 30


def test_a_users_antennas_share_its_faults():
    ports = {"subcarriers": 16, "users": 2, "receive_antennas": 2}
    offsets = np.subtract(emulated(dc_db=0, **ports), emulated(**ports)).mean(axis=1)
    assert_allclose(abs(offsets), ONE_ANTENNA, rtol=1e-4)
    assert_allclose(offsets[::2], offsets[1::2], atol=6e-7)
    assert abs(offsets[0] - offsets[2]) > ONE_ANTENNA / 30


@pytest.mark.parametrize("settings", [{}, {"waveform": True, "feedback_bits": 24}])
def test_feedback_is_lost_once_with_or_without_a_feedback_channel(settings):
    settings = settings | {"antennas": 4, "blocks": 100, "feedback_loss": 0.3}
    links = plain_link(pl.link_config(**settings)), SmallBlocks(pl.link_config(**settings))
    for link in links:
        pl.run(link, timeout=30)
    lost = run_link(**settings)["lost_feedback"]
    assert [link.monitor.summary()["lost_feedback"] for link in links] == [lost, lost]
    assert lost == pytest.approx(30, abs=10)


def test_a_feedback_channel_loses_what_our_receiver_would():
    lossy = pl.link_config(antennas=4, blocks=100, feedback_loss=0.3)
    links = SmallBlocks(lossy), SmallBlocks(lossy)
    for link, spared in zip(links, ("deframer", "feedback"), strict=True):
        getattr(link, spared).set_config(lossy.adjusted(feedback_loss=0))
        pl.run(link, timeout=30)
    assert figures(links[0].monitor.summary()) == figures(links[1].monitor.summary())
    assert links[0].monitor.summary()["lost_feedback"] > 0


def test_a_receiver_takes_a_new_loss():
    link = plain_link(config := pl.link_config(antennas=4, blocks=20))
    link.receiver.set_config(config.adjusted(feedback_loss=1))
    pl.run(link, timeout=30)
    assert link.monitor.summary()["lost_feedback"] == 20


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"dc_db": 0}, "dc_db needs waveform"),
        ({"waveform": True, "tone_db": 0, "tone_hz": 3e5}, "tone_hz 300000 is outside"),
    ],
)
def test_settings_that_cannot_be_emulated_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        pl.link_config(**settings)
