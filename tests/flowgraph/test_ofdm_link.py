"""OFDM with the whole loop, and its recordings."""

import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, fft, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from helpers import DATA, command, command_json
from links import figures, run_link
from scipy import signal

OFDM = {"waveform": True, "subcarriers": 48, "sample_rate": 1e6, "design": "mse"}
RECORDING = DATA / "recording_ofdm_v1.sigmf-meta"
USERS_RECORDING = DATA / "recording_ofdm_users_v1.sigmf-meta"  # by the second of two
STREAMS_RECORDING = DATA / "recording_ofdm_v2.sigmf-meta"  # the same, with streams


def test_it_learns_echoes_and_skew_through_a_poor_front_end():
    faults = {"cfo_hz": 61e3, "clock_ppm": -200, "start_delay": 1234, "dc_db": 10}
    channel = {"antennas": 8, "echoes": "3:-3,7.5:-6", "skew": 2, "learn": True}
    result = run_link(**OFDM, **faults, **channel, blocks=300, warmup=150)
    assert result["measured_snr_db"] > result["perfect_snr_db"] - 1
    assert result["reported_snr_db"] == pytest.approx(result["beam_snr_db"], abs=0.5)
    assert result["missed_frames"] == 0


def test_it_starts_a_link_that_only_the_beam_makes_usable():
    faint = {"pilot_snr_db": -6, "data_snr_db": -6, "antennas": 64}
    result = run_link(**OFDM, **faint, cfo_hz=20e3, blocks=300, warmup=200)
    assert result["missed_frames"] == 0
    assert result["measured_snr_db"] > 8


@pytest.mark.parametrize(("snr_db", "seed"), [(0, 10), (-3, 8), (-3, 16)])
def test_a_given_model_gets_out_of_a_timing_that_noise_chose(snr_db, seed):
    link = {"waveform": True, "subcarriers": 48, "pilot_snr_db": snr_db, "data_snr_db": snr_db}
    design = "mse" if snr_db else "lookahead"
    assert run_link(**link, design=design, seed=seed, blocks=300, warmup=250)["beam_gap_db"] < 1


@pytest.mark.parametrize(
    ("subcarriers", "snr_db", "design", "seed"),
    [(24, 3, "mse", 125), (24, 3, "mse", 216), (48, 6, "lookahead", 25), (48, 2, "lookahead", 29)],
)
def test_a_learner_does_not_jump_to_an_alias_of_its_combs(subcarriers, snr_db, design, seed):
    link = {"waveform": True, "subcarriers": subcarriers, "design": design, "learn": True}
    link |= {"pilot_snr_db": snr_db, "data_snr_db": snr_db, "seed": seed}
    channel = {"echoes": "0.6:3,0.8:3", "skew": 1, "cfo_hz": 15e3, "clock_ppm": 50}
    assert run_link(**link, **channel, blocks=160, warmup=120)["beam_gap_db"] < 1.5


def test_the_silence_that_ends_a_stream_is_no_missed_frame(caplog):
    link = EmulatedLink(pl.link_config(waveform=True, subcarriers=48, antennas=4, blocks=20))
    pl.run(link, timeout=60)
    status = link.receivers[0].status()
    assert (status["frames"], status["missed_frames"]) == (20, 0)
    assert "dropped a message" not in caplog.text


def test_gnu_radios_own_ffts_do_not_change_the_result():
    before = figures(run_link(**OFDM, antennas=1, blocks=10))
    planned = [fft.fft_vcc(size, forward, [], False, 2) for size in (64, 96) for forward in (0, 1)]
    assert planned
    assert figures(run_link(**OFDM, antennas=1, blocks=10)) == before


@pytest.mark.parametrize("settings", [{}, {"users": 2, "start_delay": 333, "skew": 1.5}])
def test_one_seed_gives_one_result_at_any_chunk_size(settings):
    link = {**OFDM, **settings, "antennas": 5, "blocks": 12}
    summaries = [run_link(chunk, **link) for chunk in (17, 700, 10**6)]
    results = [[*map(figures, each.get("users") or [each])] for each in summaries]
    assert results[0] == results[1] == results[2]
    assert results[0][0]["blocks"] == 12


def test_long_frames_pass_through_small_buffers():
    assert run_link(100, **OFDM | {"sample_rate": 20e6}, antennas=4, blocks=4)["blocks"] == 4


def test_the_gains_in_a_blocks_tag_give_each_symbols_noise():
    config = pl.link_config(
        **OFDM | {"sample_rate": 5e6},
        antennas=1,
        echoes="4:-2",
        blocks=20,
        speed_kmh=0,
        seed=2,
        data_snr_db=25,
    )
    graph, data = gr.top_block(), blocks.vector_sink_c()
    transmitter, receiver = pl.transmitter(config), pl.receiver(config)
    source = blocks.vector_source_c([1], True)
    graph.connect(source, transmitter, pl.channel_emulator(config), receiver, data)
    graph.msg_connect(receiver, "feedback", transmitter, "feedback")
    pl.run(graph, timeout=60)
    gains = pmt.to_python(data.tags()[-1].value)[3]
    errors = np.mean(abs(np.reshape(data.data(), (-1, len(gains)))[-500:] - 1) ** 2, axis=0)
    assert errors.max() > 3 * errors.min()
    weighted = errors * abs(gains) ** 2
    assert weighted.max() < 1.6 * weighted.min()


def test_a_version_1_recording_decodes(tmp_path):
    result = command_json("decode", RECORDING, "--out", tmp_path / "data")
    assert (result["frames"], result["symbols"]) == (6, 6 * 264)
    symbols = np.fromfile(tmp_path / "data", np.complex64)
    assert np.mean(abs(symbols**4 + 1) ** 2) < 0.3  # QPSK


def test_another_programs_recording_decodes_at_its_own_rate(tmp_path):
    samples = np.fromfile(RECORDING.with_suffix(".sigmf-data"), np.complex64)
    faster = signal.resample_poly(np.pad(samples, 500), 12, 5, window=("kaiser", 8))
    (3000 * faster.view(faster.real.dtype)).astype("<i2").tofile(tmp_path / "x.sigmf-data")
    described = {"core:datatype": "ci16_le", "core:sample_rate": 2.4e6, "core:version": "1.0.0"}
    meta = {"global": described, "captures": [{"core:sample_start": 0}], "annotations": []}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps(meta))
    flags = ("--subcarriers", 48, "--antennas", 4, "--symbol-rate", 12500, "--link-id", 3)
    result = command_json("decode", tmp_path / "x.sigmf-meta", *flags)
    assert result["frames"] == 6
    assert result["snr_db"] > 20


def test_users_with_two_antennas_learn_and_get_their_packets_through_poor_front_ends():
    faults = {"cfo_hz": 61e3, "clock_ppm": -100, "start_delay": 1234, "dc_db": 10}
    sizes = {"antennas": 8, "users": 2, "receive_antennas": 2, "design": "rate"}
    run = {"echoes": "3:-3", "learn": True, "blocks": 120, "warmup": 70}
    result = run_link(**OFDM | sizes | faults | run)
    assert result["sum_rate"] > 0.9 * result["perfect_sum_rate"]
    for user in result["users"]:
        assert user["measured_snr_db"] > user["beam_snr_db"] - 0.7
        assert user["missed_frames"] == 0
    config = pl.link_config(**OFDM | sizes | faults | run, modulation="qpsk")
    pl.run(link := EmulatedLink(config), timeout=60)
    for user in link.summary()["users"]:
        assert user["missed_frames"] == 0
        assert user["received_packets"] == user["sent_packets"] > 0


def test_a_recording_holds_all_the_antennas_and_decodes_as_it_was_received(tmp_path):
    config = pl.link_config(**OFDM, antennas=4, users=2, receive_antennas=3, blocks=12)
    link = EmulatedLink(config, record=str(tmp_path / "heard"))
    link.connect(link.receiver, live := blocks.vector_sink_c())
    pl.run(link, timeout=60)
    command_json("decode", tmp_path / "heard", "--out", tmp_path / "data")
    assert len(live.data()) >= 10 * 132
    assert np.array_equal(np.fromfile(tmp_path / "data", np.complex64), live.data())


def test_a_version_2_recording_decodes(tmp_path):
    result = command_json("decode", STREAMS_RECORDING, "--out", tmp_path / "data")
    # Compact: alone, left out, and together. Ordinary: partly filled, and left out.
    assert (result["frames"], result["missed_frames"]) == (5, 0)
    assert result["symbols"] == 2 * 5 * 44 + 2 * 4 * 44 + 101
    symbols = np.fromfile(tmp_path / "data", np.complex64)
    assert np.mean(abs(symbols**4 + 1) ** 2) < 0.3  # QPSK


def test_a_users_recording_decodes_with_both_antennas_or_one(tmp_path):
    both = command_json("decode", USERS_RECORDING, "--out", tmp_path / "data")
    assert (both["frames"], both["symbols"]) == (4, 4 * 132)
    steered = np.fromfile(tmp_path / "data", np.complex64)[2 * 132 :]
    assert np.mean(abs(steered**4 + 1) ** 2) < 0.3  # QPSK
    one = command_json("decode", USERS_RECORDING, "--receive-antennas", 1, "--channel", 1)
    assert (one["frames"], one["channel"]) == (4, 1)
    assert one["snr_db"] < both["snr_db"]


@pytest.mark.parametrize(
    ("flags", "named"),
    [(("--receive-antennas", 3), "receive_antennas 3 needs"), (("--user", 2), "--user is 2")],
)
def test_decode_names_what_a_recording_does_not_have(flags, named):
    result = command("decode", USERS_RECORDING, *flags)
    assert result.returncode != 0
    assert named in result.stderr
