"""Packets with grants and acknowledgements: rates, retransmission and several users."""

import itertools
import socket

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from gnuradio.pilotloop._support.randomness import complex_normal
from helpers import wait_until
from links import running, stored
from packet_links import FADING, OFDM, STRONG, PacketLink, Relay, as_pdu, at, numbered


def carried(rng, settings, wired=True, **options):
    """How many packets of 1,400 bytes arrive in a second."""
    packets = numbered(rng, 400, 1400)
    run = FADING | {"warmup": 300, "blocks": 1300} | settings
    arrived = PacketLink(run, wired, packets=packets, **options).finish().arrived
    assert not wired or arrived == packets[: len(arrived)]
    return len(arrived)


@pytest.mark.parametrize(
    ("snr_db", "schemes"),
    [(5, ["qpsk 3/4", "16qam 1/2"]), (15, ["16qam 3/4", "64qam 2/3", "64qam 3/4"])],
)
def test_the_link_carries_more_than_with_any_fixed_scheme(rng, snr_db, schemes):
    named = [dict(zip(("modulation", "code_rate"), each.split(), strict=True)) for each in schemes]
    best = max(carried(rng, at(snr_db) | each, wired) for each in named for wired in (False, True))
    assert carried(rng, at(snr_db)) > best


@pytest.mark.parametrize(
    ("named", "allowed"),
    [
        ({"modulation": "qpsk"}, "qpsk 1/2"),
        ({"modulation": "16qam", "code_rate": "auto"}, "16qam"),
        ({"code_rate": "2/3"}, "2/3"),
    ],
)
def test_what_is_named_stays_fixed(rng, named, allowed):
    link = PacketLink(FADING | at(6) | named, packets=numbered(rng, 30, 1400)).finish()
    used = link.encoder.status()["schemes"]
    assert all(allowed in scheme for scheme in used)
    assert (len(used) == 1) == (allowed == "qpsk 1/2")


def test_the_margin_follows_noise_that_the_forecast_cannot_know(rng):
    """From frame 500 to 1500 the data alone has noise, 14 dB under the signal."""

    def noisy_data(samples, frames):
        hit = (frames > 500) & (frames < 1500) & (frames % 1 > 0.46)
        return samples + hit * 0.2 * np.std(samples) * complex_normal(rng, len(samples))

    def note(acknowledgement):
        block = pmt.to_long(
            pmt.dict_ref(pmt.car(acknowledgement), pmt.intern("block"), pmt.PMT_NIL)
        )
        progress[block] = link.decoder.status()["bytes"]
        return [acknowledgement]

    def bits_a_symbol(first, last):
        return 8 * (progress[last] - progress[first]) / (last - first) / 352

    progress, packets = {}, numbered(rng, 5000, 200)
    settings = OFDM | {"delay": 12, "time_correlation": 1, "blocks": 2600}
    link = PacketLink(settings, True, noisy_data, on_acknowledgement=note, packets=packets)
    assert link.finish().arrived == packets[: len(link.arrived)]
    assert bits_a_symbol(100, 480) > 5.3
    assert bits_a_symbol(650, 1480) > 2.2
    assert bits_a_symbol(2000, 2500) > 5


def test_one_seed_gives_one_result(rng):
    packets, settings = numbered(rng, 100, 500), FADING | at(5) | {"feedback_loss": 0.2}
    first, second = (PacketLink(settings, packets=packets).finish() for _ in range(2))
    assert first.arrived == second.arrived == packets
    assert first.encoder.status() == second.encoder.status()
    assert first.encoder.status()["retransmissions"] > 20


def test_lost_feedback_costs_little(rng):
    assert carried(rng, at(15) | {"feedback_loss": 0.2}) > 0.8 * carried(rng, at(15))


@pytest.mark.parametrize("trouble", ["lost", "late", "repeated", "shuffled", "junk"])
def test_packets_arrive_whatever_befalls_the_acknowledgements(rng, trouble):
    held = []

    def befall(message):
        held.append(message)
        if trouble == "lost":
            return [message] * (rng.random() < 0.3)
        if trouble == "late":
            return held[-20:-19] if len(held) < 200 else [message]
        if trouble == "repeated":
            return [message, held[rng.integers(len(held))], message]
        if trouble == "shuffled":
            return [held[-1 - rng.integers(min(len(held), 8))]]
        body = rng.bytes(rng.choice([0, 5, 10, 16]))
        return [pmt.cons(pmt.car(message), pmt.init_u8vector(len(body), list(body))), message]

    packets = numbered(rng, 60, 700)
    link = PacketLink(FADING | at(5), on_acknowledgement=befall, packets=packets).finish()
    assert (link.arrived, link.uncounted(60)) == (packets, 0)


def test_an_outage_of_two_seconds_loses_nothing(rng):
    packets = numbered(rng, 100, 1400)
    link = PacketLink(
        FADING | at(15), True, lambda x, n: x * (abs(n - 1200) > 1000), packets=packets
    )
    assert link.finish().arrived == packets
    assert link.encoder.status()["retransmissions"] < 200


def test_a_new_decoder_gets_all_that_the_last_had_not_acknowledged(rng):
    packets = numbered(rng, 60, 3000)
    first = PacketLink(FADING | at(8) | {"blocks": 500}, packets=packets).finish()
    first.disconnect_all()
    second = PacketLink(FADING | at(8), encoder=first.encoder).finish()
    assert first.arrived == packets[: len(first.arrived)] != []
    assert second.arrived == packets[-len(second.arrived) :]
    assert 60 <= len(first.arrived) + len(second.arrived) <= 61


def test_retries_are_bounded_and_both_ends_count_what_is_given_up(rng):
    """The polls still arrive, since they are always sent robustly."""
    packets = numbered(rng, 40, 100)
    settings = {"block_length": 400, "modulation": "256qam", "time_correlation": 1}
    link = PacketLink(settings | {"data_snr_db": 5}, packets=packets)
    with running(link):
        wait_until(lambda: link.encoder.status().get("lost_packets", 0) >= 2)
        for block in link.transmitter, link.encoder:
            block.set_config(pl.link_config(**STRONG | settings | {"modulation": "qpsk"}))
        wait_until(lambda: not link.encoder.status()["queued_packets"])
    lost = link.encoder.status()["lost_packets"]
    assert (link.arrived, link.decoder.status()["lost_packets"]) == (packets[lost:], lost)
    assert lost < 40


@pytest.mark.parametrize("realtime", [False, True])
def test_acknowledgements_share_the_return_link_and_its_key(rng, realtime):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    config = pl.link_config(**STRONG | FADING | at(10), realtime=realtime, link_id=7)
    graph, arrived, packets = gr.top_block(), [], numbered(rng, 40, 1000)
    transmitter, receiver = pl.transmitter(config), pl.receiver(config)
    encoder = pl.packet_encoder(config, packets=packets)
    decoder = pl.packet_decoder(config, on_packet=arrived.append)
    sender = pl.feedback_sender(config, address, key := rng.bytes(16))
    listener = pl.feedback_listener(config, address, key)
    graph.connect(encoder, transmitter, pl.channel_emulator(config), receiver, decoder)
    graph.msg_connect(transmitter, "grants", encoder, "grants")
    graph.msg_connect(receiver, "feedback", sender, "in")
    graph.msg_connect(decoder, "feedback", sender, "in")
    graph.msg_connect(listener, "out", transmitter, "feedback")
    pl.run(graph, timeout=60)
    assert arrived == packets
    assert listener.status()["accepted"] == listener.status()["received"]


def test_a_grant_says_how_much_an_encoder_may_add(rng):
    link = PacketLink(OFDM, packets=numbered(rng, 300, 500))
    link.msg_connect(link.transmitter, "grants", store := blocks.message_debug(), "store")
    link.finish()
    grants = [pmt.to_python(each) for each in stored(store)]
    assert len(grants) > 3
    assert all(each.keys() == {"user", "block", "bytes"} and each["bytes"] > 0 for each in grants)


def test_grants_without_acknowledgements_send_each_packet_once(rng, caplog):
    link = PacketLink(OFDM, False, packets=(packets := numbered(rng, 5, 100)))
    link.msg_connect(link.transmitter, "grants", link.encoder, "grants")
    assert link.finish().arrived == packets
    assert "the port feedback of its packet_decoder is not connected" in caplog.text


def test_acknowledgements_that_never_come_are_named(rng, caplog):
    link = PacketLink({}, on_acknowledgement=lambda _: [], packets=numbered(rng, 5, 20)).finish()
    assert link.encoder.status()["queued_packets"] == 5
    assert "no acknowledgements come" in caplog.text


def test_wrong_wires_are_refused_by_name():
    link = PacketLink(OFDM, False)
    link.msg_connect(link.transmitter, "grants", relay := Relay(lambda each: [each]), "in")
    link.msg_connect(relay, "out", link.encoder, "grants")
    with pytest.raises(RuntimeError, match="must be wired straight to the transmitter's"):
        link.finish()
    two = OFDM | {"users": 2}
    second = pl.packet_encoder(pl.link_config(**STRONG | two), user=1)
    with pytest.raises(RuntimeError, match="2 packet_encoder blocks with user 1"):
        PacketLink(two, encoder=second, others=[[]]).finish()
    with pytest.raises(RuntimeError, match="config for frames of another size"):
        PacketLink(OFDM, encoder=pl.packet_encoder(pl.link_config())).finish()
    with pytest.raises(ValueError, match="user"):
        pl.packet_decoder(link.config, user=1)


USERS = FADING | at(20) | {"users": 3, "design": "rate", "warmup": 400, "blocks": 1400}
del USERS["speed_kmh"]


@pytest.mark.parametrize("wired", [False, True])
def test_idle_users_take_nothing_from_a_far_one(rng, wired):
    packets, slow = numbered(rng, 1000, 300), {"speed_kmh": 1}
    alone = PacketLink(USERS | slow | at(0) | {"users": 1, "design": "mse"}, wired, packets=packets)
    gains = {"user_gains_db": "-20,-10,0", "user_speeds_kmh": "1,1,1"}
    shared = PacketLink(USERS | gains, wired, others=[[], []], packets=packets)
    # Without grants a frame has a header for each user, and only five eighths of the room.
    assert len(shared.finish().arrived) > (0.85 if wired else 0.5) * len(alone.finish().arrived)


def test_busy_users_all_get_their_share(rng):
    packets, speeds = numbered(rng, 1000, 300), (5, 10, 15)
    together = USERS | {"user_speeds_kmh": speeds}
    heard = PacketLink(together, others=[packets] * 2, packets=packets).finish().heard
    for own, speed in zip(heard, speeds, strict=True):
        alone = PacketLink(
            USERS | {"users": 1, "design": "mse", "speed_kmh": speed}, packets=packets
        )
        assert own == packets[: len(own)]
        assert len(own) > 0.3 * len(alone.finish().arrived)


def test_a_user_who_comes_late_joins_a_busy_one(rng):
    packets, endless = numbered(rng, 20, 300), itertools.repeat(bytes(500))
    settings = OFDM | {"users": 2, "design": "rate", "blocks": 800}
    link = PacketLink(settings, True, lambda x, n: x * (n > 400), [endless], packets=packets)
    assert link.finish().arrived == packets
    assert len(link.heard[1]) > 200


@pytest.mark.parametrize("streams", [2, "auto"])
def test_two_streams_nearly_double_the_goodput(rng, streams):
    two_antennas = at(25) | {"receive_antennas": 2, "speed_kmh": 3}
    one = carried(rng, two_antennas | {"streams": 1})
    assert carried(rng, two_antennas | {"streams": streams}) > 1.7 * one


def test_the_forecast_that_rates_rest_on_follows_the_fades_with_few_antennas():
    """Its errors must be smaller than those of a constant."""
    rows, config = [], pl.link_config(**STRONG | FADING | at(20), blocks=3500)
    pl.run(EmulatedLink(config, rows.append), timeout=60)
    predicted, beam = np.array([(r["predicted_snr_db"], r["beam_snr_db"]) for r in rows[700:]]).T
    assert np.std(predicted - beam) < 0.9 * np.std(beam)


def test_long_segments_that_are_partly_filled_keep_their_places(rng):
    """The first burst is lost, and the second then reaches past a short offset."""
    packets, bursts = numbered(rng, 31, 1400), {20: slice(10), 21: slice(10, None)}

    def post_bursts(report):
        block = pmt.to_python(pmt.car(report))["block"]
        for packet in packets[bursts.get(block, slice(0))]:
            link.encoder._on_pdu(as_pdu(packet))
        return [report]

    def hide_the_loss(acknowledgement):
        return [acknowledgement] * (pmt.to_python(pmt.car(acknowledgement))["block"] != 20)

    def fault(samples, frames):
        return samples * ((frames < 20.01) | (frames >= 21))

    settings = {"block_length": 60000, "modulation": "256qam", "code_rate": "3/4", "blocks": 40}
    hooks = {"on_report": post_bursts, "on_acknowledgement": hide_the_loss}
    link = PacketLink(settings | {"time_correlation": 1}, True, fault, **hooks)
    assert link.finish().arrived == packets
    assert link.encoder.status()["retransmissions"] == 1


def test_bursty_users_with_unequal_streams_run_in_real_time():
    """Their streams are chosen before the frame, by when their data may have gone."""
    settings = OFDM | at(25) | {"subcarriers": 96, "sample_rate": 2.5e6, "receive_antennas": 2}
    settings |= {"users": 2, "design": "rate", "user_gains_db": (0, -20), "covariance": "identity"}
    with running(link := PacketLink(settings | {"realtime": True}, others=[None])):
        for count in range(1, 60):
            for encoder in link.encoders:
                encoder.to_basic_block()._post(pmt.intern("pdus"), as_pdu(bytes(1400)))
            wait_until(lambda count=count: [*map(len, link.heard)] == [count] * 2)


def test_more_streams_than_a_compact_header_holds_take_ordinary_frames(rng):
    many = {"waveform": True, "subcarriers": 48, "antennas": 32, "users": 11, "design": "rate"}
    settings, packets = many | {"receive_antennas": 2, "streams": 2}, numbered(rng, 2, 100)
    link = PacketLink(settings | {"covariance": "identity"}, others=[packets] * 10, packets=packets)
    assert link.finish().heard == [packets] * 11


@pytest.mark.parametrize(
    ("sizes", "complaint"),
    [({"streams": 8}, "too little room for packets"), ({"users": 2, "streams": 8}, "do not fit")],
)
def test_streams_that_leave_no_room_are_refused(sizes, complaint):
    settings = OFDM | {"antennas": 16, "receive_antennas": 8, "design": "rate"} | sizes
    with pytest.raises(RuntimeError, match=f"streams 8 .*{complaint}"):
        PacketLink(settings, others=[[]] * (sizes.get("users", 1) - 1)).finish()


def test_pdus_are_taken_for_as_long_as_a_list_is_being_sent(rng):
    def post_one(report):
        if link.arrived and not posted:
            posted.append(link.post(b"late"))
        return [report]

    posted, packets = [], numbered(rng, 20, 500)
    link = PacketLink(OFDM | {"modulation": "bpsk"}, on_report=post_one, packets=packets)
    assert sorted(link.finish().arrived) == [*packets, b"late"]


def test_the_latency_counts_the_wait_for_an_absent_user():
    link = PacketLink(OFDM | {"blocks": 600}, True, lambda x, frames: x * (frames > 500))
    link.post(b"patient")
    assert 400 < link.finish().encoder.status()["latency_ms"] < 550


def test_an_encoder_that_has_sent_packets_cannot_gain_the_wires():
    first = PacketLink(OFDM, False, packets=[b"one"]).finish()
    first.disconnect_all()
    with pytest.raises(RuntimeError, match="make a new encoder"):
        PacketLink(OFDM, encoder=first.encoder).finish()
