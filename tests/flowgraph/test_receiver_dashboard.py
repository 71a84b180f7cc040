"""The receiver's window: what its traces say against the emulator's settings, and what it shows."""

import itertools
import time

import numpy as np
import pmt
import pytest
from gnuradio import analog, blocks, filter, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.monitor.receiver_scope import over_delays
from helpers import wait_until
from links import running, ticks_from
from windows import in_a_window, play_until, words_in

UNKNOWN, RATE = -1000, 1e5
LINK = {"antennas": 4, "waveform": True, "data_snr_db": 20, "pilot_snr_db": 20, "cfo_hz": 700}
CARRIER = LINK | {"symbol_rate": RATE / 2, "block_length": 250}
OFDM = LINK | {"subcarriers": 48, "sample_rate": RATE, "block_length": 16, "design": "mse"}


class WatchedLink(gr.top_block):
    """`gates` scale the receiver's samples."""

    def __init__(self, with_packets=True, **settings):
        super().__init__()
        config = pl.link_config(**settings)
        encoder = pl.packet_encoder(config, packets=itertools.repeat(bytes(100)))
        transmitter, air = pl.transmitter(config), pl.channel_emulator(config)
        self.receiver, self.decoder = pl.receiver(config), pl.packet_decoder(config)
        self.dashboard = pl.receiver_dashboard(config)
        self.gates = [blocks.multiply_const_cc(1) for _ in range(config.receive_antennas)]
        self.connect(encoder, transmitter, air)
        for antenna, gate in enumerate(self.gates):
            self.connect((air, antenna), gate, (self.receiver, antenna))
        self.connect(self.receiver, self.decoder)
        self.msg_connect(self.receiver, "feedback", transmitter, "feedback")
        self.msg_connect(self.receiver, "view", self.dashboard, "view")
        if with_packets:
            self.msg_connect(self.decoder, "pdus", self.dashboard, "pdus")


def listener(config, source):
    graph, receiver, dashboard = gr.top_block(), pl.receiver(config), pl.receiver_dashboard(config)
    graph.connect(source, blocks.throttle(8, RATE), receiver, blocks.null_sink(8))
    graph.msg_connect(receiver, "feedback", blocks.message_debug(), "store")
    graph.msg_connect(receiver, "view", dashboard, "view")
    return graph, dashboard


def traces_after(dashboard, views, name="level"):
    scope = dashboard._scope
    wait_until(lambda: np.sum(scope.traces.get(name, UNKNOWN) > UNKNOWN) >= views, 60)
    return scope.traces


@pytest.mark.parametrize("settings", [CARRIER, OFDM | {"receive_antennas": 2}])
def test_the_traces_are_the_receivers_figures(settings):
    link = WatchedLink(**settings, time_correlation=1)
    with running(link):
        wait_until(lambda: link.receiver.status()["frames"] > 500, 60)
        link.dashboard._scope._history[:] = UNKNOWN
        traces, status = traces_after(link.dashboard, 15, "snr"), link.receiver.status()
    for name, key in ("snr", "snr_db"), ("array_gain", "array_gain_db"), ("level", "level_dbfs"):
        assert traces[name][-1] == pytest.approx(status[key], abs=1)
    assert traces["carrier_offset"][-1] == pytest.approx(0.7, abs=0.02)
    seconds = link.receiver.status()["frames"] * link.decoder._timing.block_duration
    kbps = 8e-3 * link.decoder.status()["bytes"] / seconds
    assert np.median(traces["goodput"][-10:]) == pytest.approx(kbps, rel=0.15)
    dots = link.dashboard._scope._dots()
    assert np.mean(np.abs(dots) ** 2) == pytest.approx(1, abs=0.2)


def test_each_antenna_has_its_own_spectrum():
    link = WatchedLink(**OFDM, receive_antennas=2, with_packets=False)
    link.gates[1].set_k(1e-3)
    with running(link):
        traces = traces_after(link.dashboard, 10, "snr")
    assert np.median(traces["spectrum0"] - traces["spectrum1"]) == pytest.approx(60, abs=12)
    assert traces["goodput"].max() == UNKNOWN


def test_the_impulse_response_has_an_echo_at_its_delay_and_power():
    link = WatchedLink(**OFDM, delay_spread=0)
    echo = 6  # samples, each of 8 points
    link.disconnect(link.gates[0], link.receiver)
    link.connect(
        link.gates[0], filter.fir_filter_ccc(1, [1, *[0] * (echo - 1), 0.3]), link.receiver
    )
    with running(link):
        wait_until(lambda: link.receiver.status()["frames"] > 300, 60)
        traces = traces_after(link.dashboard, 10, "snr")
    profiles = traces["unsteered_profile"], traces["beam_profile"]
    later = [profile[np.argmax(profile) + 8 * 4 :] for profile in profiles]
    assert [4 + np.argmax(each) / 8 for each in later] == pytest.approx([echo] * 2, abs=1)
    assert later[0].max() == pytest.approx(20 * np.log10(0.3), abs=1.5)  # a beam changes it


def test_no_path_of_a_long_profile_falls_between_the_points():
    for delay in range(-5, 6):
        profile = np.full(2048, 1e-4)
        profile[delay] = 1
        shown = over_delays(profile, 0.5)
        assert (shown.max(), np.argmax(shown)) == (0, 128 + delay // 4)


@pytest.mark.parametrize("settings", [CARRIER, OFDM])
def test_the_spectrum_and_the_level_need_no_frames(settings):
    tone = analog.sig_source_c(RATE, analog.GR_COS_WAVE, -RATE / 8, 0.1)
    graph, dashboard = listener(pl.link_config(**settings), tone)
    with running(graph):
        traces = traces_after(dashboard, 5)
    assert np.argmax(traces["spectrum0"]) == 128 - 256 // 8
    figures = traces["spectrum0"].max(), traces["peak"][-1]
    assert figures == pytest.approx((-20, -20), abs=0.1)
    assert traces["level"][-1] == pytest.approx(-20, abs=0.1)
    assert max(traces[name].max() for name in ("snr", "carrier_offset", "beam_profile")) == UNKNOWN


def test_samples_that_are_not_numbers_and_stray_messages_do_not_stop_it():
    samples = blocks.vector_source_c([np.nan, np.inf, 3e38, 0.1, *[0] * 60], True)
    graph, dashboard = listener(pl.link_config(**OFDM), samples)
    with running(graph):
        for port in "view", "pdus":
            dashboard._scope.to_basic_block()._post(pmt.intern(port), pmt.PMT_T)
        traces = traces_after(dashboard, 5, "peak")
    assert (dashboard._scope.failure, dashboard._scope.dropped_messages) == (None, 2)
    assert all(np.isfinite(trace).all() for trace in traces.values())


def test_a_dashboard_that_is_stuck_does_not_hold_up_the_receiver():
    link, is_stuck = WatchedLink(**OFDM), True

    def stick(inputs, outputs):
        while is_stuck:
            time.sleep(0.01)
        return 0

    link.dashboard._scope.process = stick
    with running(link):
        try:
            wait_until(lambda: link.decoder.status()["packets"] > 500, 60)
        finally:
            is_stuck = False
    assert link.dashboard._scope.traces == {}


def test_it_tells_of_a_transmitter_with_other_settings():
    graph, air = gr.top_block(), blocks.vector_sink_c(4)
    ticks, sent = ticks_from(0), pl.link_config(**OFDM, link_id=1, realtime=True, blocks=10)
    transmitter = pl.transmitter(sent, clock=lambda: next(ticks))
    graph.connect(blocks.vector_source_c([1j], True), transmitter, air)
    pl.run(graph, timeout=30)
    graph, dashboard = listener(
        pl.link_config(**OFDM), blocks.vector_source_c(air.data()[::4], True)
    )
    with running(graph):
        wait_until(lambda: "other settings" in dashboard._describe(dashboard._scope.traces, 0), 60)
        assert "No lock" in dashboard._describe(dashboard._scope.traces, 0)


def test_it_needs_a_waveform():
    with pytest.raises(ValueError, match="needs waveform"):
        pl.receiver_dashboard(pl.link_config())


def lose_and_find_the_lock(settings, with_packets):
    link = WatchedLink(with_packets, **settings, realtime=True, delay=20)
    window, seen = link.dashboard.qwidget(), []

    def await_words(*words):
        play_until(lambda: all(each in words_in(window) for each in words))
        seen.append(words_in(window))

    window.show()
    await_words("Waiting for samples")
    with running(link):
        await_words("Locked", "array gain ")
        link.gates[0].set_k(0)
        await_words("No lock")
        play_until(lambda: (link.dashboard._scope._dots() == UNKNOWN).all())
        link.gates[0].set_k(1)
        await_words("Locked", "missed frames")
    await_words("No samples")
    return seen


@pytest.mark.parametrize(("settings", "with_packets"), [(CARRIER, False), (OFDM, True)])
def test_the_window_tells_of_the_lock_and_its_loss(tmp_path, settings, with_packets):
    _, locked, lost, *_ = in_a_window(lose_and_find_the_lock, tmp_path, settings, with_packets)
    titles = "Equalised data", "Spectrum", "Impulse response", "Received level", "Carrier offset"
    assert all(title in locked and title in lost for title in titles)
    assert ("Only OFDM measures one" in locked) == (settings is CARRIER)
    assert ("Goodput" in locked) == ("goodput" in locked) == with_packets
    assert "carrier offset +0.7" in locked or "carrier offset +0.69" in locked
    assert "carrier offset" not in lost
