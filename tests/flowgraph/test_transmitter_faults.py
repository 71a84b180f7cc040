"""The emulated transmitter's faults: each against its formula, and the link through them."""

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._sim.front_end import make_front_end
from helpers import command_json, db, normal
from links import run_link
from numpy.testing import assert_allclose, assert_array_equal

AMPLITUDE = 0.15
TYPICAL = {"lo_leakage_dbc": -30, "iq_phase_deg": 3.6, "pa_backoff_db": 12}
STRONG = {"waveform": True, "antennas": 4, "pilot_snr_db": 20, "data_snr_db": 20, "learn": True}


def front_end(antennas=3, **faults):
    link = resolved(pl.link_config(waveform=True, antennas=antennas, **faults))
    return make_front_end(link.frame, link.channel)


def rapp(samples, backoff_db, p):
    saturation = AMPLITUDE * 10 ** (np.asarray(backoff_db) / 20)
    return samples / (1 + (abs(samples) / saturation) ** (2 * p)) ** (1 / (2 * p))


def test_without_faults_there_is_nothing_to_do():
    assert front_end() is front_end(iq_gain_db=0, transmitter_gain_db=3, pa_smoothness=3) is None


def test_the_leakage_has_its_level_and_a_phase_for_each_antenna(rng):
    sent = AMPLITUDE * normal(rng, 500, 3)
    added = front_end(lo_leakage_dbc="-30,-40,-30").apply(sent) - sent
    assert_allclose(added, np.tile(added[0], (500, 1)), atol=1e-7)
    assert_allclose(db(abs(added[0] / AMPLITUDE) ** 2), [-30, -40, -30], atol=1e-3)
    assert abs(np.angle(added[0, 0] / added[0, 2])) > 0.1


def test_the_imbalance_skews_i_and_q_and_has_the_textbook_image():
    gains_db, degrees = np.array([1.0, 0.0, -0.5]), np.array([0.0, 5.0, -2.0])
    g, phi = 10 ** (gains_db / 20), np.radians(degrees)
    tone = np.tile(np.exp(2j * np.pi * 5 * np.arange(64) / 64)[:, None], 3)
    sent = front_end(iq_gain_db=gains_db, iq_phase_deg=degrees).apply(tone)
    skewed = tone.real - g * np.sin(phi) * tone.imag + 1j * g * np.cos(phi) * tone.imag
    assert_allclose(sent, skewed / np.mean(skewed * tone.conj(), axis=0), atol=1e-6)
    image = abs(np.fft.fft(sent, axis=0)[-5] / 64) ** 2
    rejection = (1 + 2 * g * np.cos(phi) + g**2) / (1 - 2 * g * np.cos(phi) + g**2)
    assert_allclose(image, 1 / rejection, rtol=1e-3)


@pytest.mark.parametrize("smoothness", [None, 0.5, [1, 2, 3.5], 100])
def test_the_amplifier_follows_rapps_model(rng, smoothness):
    sent = normal(rng, 1001, 3) * np.r_[0, np.logspace(-6, 0, 1000)][:, None]
    amplifier = front_end(pa_backoff_db=[0, 6, 12], pa_smoothness=smoothness)
    expected = rapp(sent, [0, 6, 12], np.asarray(smoothness or 2))
    assert_allclose(amplifier.apply(sent), expected, rtol=1e-5)


@pytest.mark.parametrize("antennas", [1, 5, 40])
def test_a_sample_is_the_same_however_the_stream_is_cut(rng, antennas):
    sent, faults = normal(rng, 700, antennas), front_end(antennas, pa_smoothness=3, **TYPICAL)
    pieces = [faults.apply(piece) for piece in np.split(sent, [0, 1, 18, 611])]
    assert_array_equal(np.concatenate(pieces), faults.apply(sent))


def sent_and_heard(**settings):
    """Over a channel of 1 from each of two antennas, with no noise to speak of."""
    quiet = {"pilot_snr_db": 150, "data_snr_db": 150, "model": pl.ChannelModel(np.eye(2), 0.99)}
    config = pl.link_config(waveform=True, trace=np.ones((3, 2)), delay=4, **quiet, **settings)
    graph, transmitter, air = gr.top_block(), pl.transmitter(config), pl.channel_emulator(config)
    graph.connect(
        blocks.vector_source_c([1j], True), transmitter, air, heard := blocks.vector_sink_c()
    )
    graph.connect(transmitter, sent := blocks.vector_sink_c(2))
    pl.run(graph, timeout=30)
    scale = resolved(config).channel.received_scale
    return np.reshape(sent.data(), (-1, 2)), np.array(heard.data()) / scale


def test_the_faults_come_before_the_channel_and_the_gain_after_the_amplifier():
    sent, heard = sent_and_heard(pa_backoff_db="0,3", transmitter_gain_db="-6,2")
    assert_allclose(heard, rapp(sent, [0, 3], 2) @ 10 ** (np.array([-6, 2]) / 20), atol=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"subcarriers": 48, "cfo_hz": 3e3},
        {"subcarriers": 47},  # one lies on the leakage
        {"subcarriers": 48, "users": 2, "receive_antennas": 2},
        {"subcarriers": 16, "sample_rate": 2e5, "realtime": True, "timed_bursts": True},
    ],
    ids="-".join,
)
def test_a_link_holds_through_typical_faults(monkeypatch, settings):
    # Real time draws its epoch, and so its hopping beams. Both links get that of lock-step.
    monkeypatch.setattr("secrets.randbelow", lambda _: 0)
    settings = STRONG | settings | {"blocks": 100, "warmup": 60, "speed_kmh": 0.5}
    clean, faulty = run_link(**settings), run_link(**settings, **TYPICAL)
    assert (faulty["missed_frames"], faulty["ber"]) == (0, 0)
    assert faulty["beam_gap_db"] < clean["beam_gap_db"] + 0.3
    assert 0.05 < clean["measured_snr_db"] - faulty["measured_snr_db"] < 2


@pytest.mark.parametrize(
    "settings", [{}, {"waveform": True}, {"waveform": True, "subcarriers": 16}]
)
def test_the_true_figures_include_the_gains(settings):
    gains_db, model = np.array([0, -6, 3, -20]), pl.ChannelModel(np.eye(4), 0.999)
    width = settings.get("subcarriers", 1)
    if width > 1:
        model = pl.ChannelModel(np.eye(4)[None], 0.999, taps=np.ones((width, 1)))
    trace = np.ones((150, width, 4)).squeeze()
    result = run_link(trace=trace, model=model, transmitter_gain_db=gains_db, warmup=75, **settings)
    assert result["perfect_snr_db"] == pytest.approx(10 + db(sum(10 ** (gains_db / 10))), abs=0.02)
    assert result["beam_gap_db"] < 0.2
    assert result["measured_snr_db"] == pytest.approx(result["beam_snr_db"], abs=1)


def test_compare_takes_the_gains_and_a_scenario_takes_a_list(tmp_path):
    (scenario := tmp_path / "gains.toml").write_text("transmitter-gain-db = [-6, -6]\nantennas = 2")
    flags = "--designs", "mse", "--runs", "2", "--blocks", "20"
    weak, plain = (
        command_json("compare", scenario, *flags, *more)["designs"]["mse"]["perfect_snr_db"]
        for more in ([], ["--transmitter-gain-db", "0"])
    )
    assert_allclose(np.subtract(plain, weak), 6)


@pytest.mark.parametrize("name", [*TYPICAL, "iq_gain_db"])
def test_symbol_level_and_compare_refuse_the_others_by_name(name):
    for make in pl.link_config, pl.compare:
        with pytest.raises(ValueError, match=f"{name} needs waveform"):
            make(**{name: -1})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"iq_gain_db": "1,2"}, "iq_gain_db must have one number, or one for each of the 16"),
        ({"transmitter_gain_db": []}, "transmitter_gain_db must have one number, or one for each"),
        ({"pa_backoff_db": "6 dB"}, "pa_backoff_db must have one number"),
        ({"lo_leakage_dbc": 30}, "lo_leakage_dbc must be"),
        ({"iq_phase_deg": np.nan}, "iq_phase_deg must be"),
    ],
)
def test_bad_figures_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        pl.link_config(waveform=True, **settings)
