"""The scheduler on whole links, whose packets are acknowledged."""

import itertools

import numpy as np
import pytest
from gnuradio import gr
from gnuradio import pilotloop as pl

OFDM = {"waveform": True, "subcarriers": 48, "sample_rate": 1.25e6, "pilots": 2, "delay": 12}
OFDM |= {"antennas": 4, "covariance": "identity", "channel": "jakes", "echoes": "3:-3,7.5:-6"}
OFDM |= {"learn": True, "carrier_hz": 2.45e9, "blocks": 700, "warmup": 300}


def serve(busy=(True,), snr=20, **settings):
    """Each user's figures with its bytes, and the streams of each block and user."""
    config = pl.link_config(users=len(busy), pilot_snr_db=snr, data_snr_db=snr, **settings)
    graph, rows, decoders = gr.top_block(), [], []
    transmitter, emulator = pl.transmitter(config), pl.channel_emulator(config)
    monitor = pl.link_monitor(config, on_block=rows.append)
    graph.connect(transmitter, emulator)
    graph.msg_connect(transmitter, "frame", monitor, "frame")
    graph.msg_connect(emulator, "truth", monitor, "truth")
    for user, is_busy in enumerate(busy):
        packets = map(np.random.default_rng(user).bytes, itertools.repeat(200)) if is_busy else []
        encoder = pl.packet_encoder(config, user=user, packets=packets)
        receiver, antennas = pl.receiver(config, user=user), config.receive_antennas
        decoders.append(pl.packet_decoder(config, user=user))
        graph.connect(encoder, (transmitter, user))
        for antenna in range(antennas):
            graph.connect((emulator, user * antennas + antenna), (receiver, antenna))
        graph.connect(receiver, decoders[-1])
        graph.connect(receiver, (monitor, user))
        graph.msg_connect(receiver, "feedback", transmitter, "feedback")
        graph.msg_connect(decoders[-1], "feedback", transmitter, "feedback")
        graph.msg_connect(transmitter, "grants", encoder, "grants")
    pl.run(graph, timeout=100)
    summary = monitor.summary()
    users = summary.get("users", [summary])
    for own, decoder in zip(users, decoders, strict=True):
        own["bytes"] = decoder.status()["bytes"]
    return users, np.reshape([row.get("streams", 1) for row in rows], (-1, len(busy)))


def test_one_busy_user_of_three_has_nearly_a_link_of_its_own():
    predicted = []
    for seed in (1, 2, 3):
        (alone,), _ = serve(**OFDM, speed_kmh=5, seed=seed)
        (busy, *idle), _ = serve([True, False, False], **OFDM, user_speeds_kmh="5,5,5", seed=seed)
        assert busy["bytes"] > 0.85 * alone["bytes"]
        for name in ("beam_snr_db", "perfect_snr_db"):
            assert busy[name] == pytest.approx(alone[name], abs=0.5)
        assert [(own["rate"], own["streams"], own["nmse_db"]) for own in idle] == [(0, 0, None)] * 2
        predicted.append(busy["predicted_snr_db"] - alone["predicted_snr_db"])
    # Which fading a learner has picked moves one run's prediction by as much.
    assert abs(np.mean(predicted)) < 0.5


def test_fast_users_take_turns_and_their_snrs_are_those_of_their_turns():
    users, streams = serve([True] * 3, **OFDM, user_speeds_kmh="15,15,15")
    assert streams[300:].sum(axis=1).mean() < 1.2
    for own in users:
        assert 0.25 < own["streams"] < 0.45
        assert min(own["beam_snr_db"], own["predicted_snr_db"]) > 21
        assert own["rate"] == pytest.approx(own["streams"] * own["beam_snr_db"] / 3, rel=0.2)


def test_slow_users_carry_more_together_than_in_turns():
    (alone,), _ = serve(**OFDM, speed_kmh=1)
    users, _ = serve([True] * 3, **OFDM, user_speeds_kmh="1,1,1")
    assert min(own["bytes"] for own in users) > 0.38 * alone["bytes"]


@pytest.mark.parametrize(("snr", "best", "gain"), [(0, 1, 1.3), (25, 2, 1.7)])
def test_the_link_chooses_the_better_count_of_streams(snr, best, gain):
    carried = {
        streams: serve(snr=snr, **OFDM, receive_antennas=2, streams=streams)[0][0]["bytes"]
        for streams in (1, 2, "auto")
    }
    assert carried[best] > gain * carried[3 - best]
    assert carried["auto"] > 0.9 * carried[best]


@pytest.mark.parametrize("realtime", [False, True])
def test_at_symbol_level_the_streams_stay_the_same_through_a_slot(realtime):
    """A slot has 64 blocks of 7 symbols."""
    settings = {"antennas": 4, "receive_antennas": 2, "covariance": "identity", "blocks": 1280}
    users, streams = serve([True] * 3, **settings, speed_kmh=0.5, realtime=realtime)
    slots = streams.reshape(-1, 64, 3)
    assert np.all(slots == slots[:, :1])
    assert len(np.unique(slots[:, 0], axis=0)) > 1
    assert all(own["bytes"] for own in users)
