"""What holds for packets with and without acknowledgements."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._support.randomness import complex_normal
from helpers import command, command_json, wait_until
from links import running, stored
from packet_links import FADING, OFDM, STRONG, PacketLink, as_pdu, at, numbered

LINKS = {
    "symbols": {},
    "subcarriers": {"subcarriers": 12, "delay": 3, "modulation": "64qam", "code_rate": "3/4"},
    "single carrier": {"waveform": True, "modulation": "bpsk", "code_rate": "2/3"},
    "ofdm": {"waveform": True, "subcarriers": 48, "modulation": "16qam"},
    "streams": OFDM | {"receive_antennas": 2, "streams": 2},
    "streams of symbols": {"receive_antennas": 3, "streams": 3, "block_length": 50},
}
either_way = pytest.mark.parametrize("wired", [False, True], ids=["once", "acknowledged"])


@either_way
@pytest.mark.parametrize("name", LINKS)
def test_a_list_arrives_and_the_flowgraph_ends(rng, name, wired):
    longest = {"symbols": 100, "ofdm": 65535}.get(name, 9000)
    packets = [rng.bytes(size) for size in (1, 100, longest, 7)]
    link = PacketLink(LINKS[name], wired, packets=packets)
    link.msg_connect(link.decoder, "pdus", store := blocks.message_debug(), "store")
    assert link.finish().arrived == packets
    assert [bytes(pmt.u8vector_elements(pmt.cdr(each))) for each in stored(store)] == packets
    assert link.uncounted(4) == 0


@either_way
@pytest.mark.parametrize("realtime", [False, True])
@pytest.mark.parametrize("name", ["symbols", "single carrier", "ofdm"])
def test_a_lone_packet_does_not_wait_for_the_next(rng, name, realtime, wired):
    still = {"time_correlation": 1, "realtime": realtime}  # so a slow machine's beam is as good
    packets = [rng.bytes(size) for size in (30, 1, 30)]
    with running(link := PacketLink(LINKS[name] | still, wired)):
        for count, packet in enumerate(packets, 1):
            link.post(packet)
            wait_until(lambda count=count: link.arrived == packets[:count])


@either_way
def test_packets_flow_again_after_a_restart_and_a_new_modulation(wired):
    link = PacketLink(settings := {"waveform": True}, wired)
    for count, modulation in enumerate(["bpsk", "64qam"], 1):
        link.encoder.set_config(pl.link_config(**STRONG | settings, modulation=modulation))
        with running(link):
            link.post(b"again")
            wait_until(lambda count=count: link.arrived == [b"again"] * count)
    assert not wired or link.encoder.status()["schemes"].keys() == {"bpsk 1/2", "64qam 1/2"}


@either_way
@pytest.mark.parametrize("listed", [False, True])
def test_restarts_in_full_flow_lose_nothing_and_repeat_nothing(rng, wired, listed):
    packets = numbered(rng, 600, 200)
    link = PacketLink(OFDM | {"delay": 6}, wired, packets=packets if listed else None)
    for packet in () if listed else packets:
        link.post(packet)
    for count in 20, 100, 250, 600:
        with running(link):
            wait_until(lambda count=count: len(link.arrived) >= count)
    assert link.arrived == packets
    assert link.decoder.status()["lost_packets"] == 0


@either_way
def test_a_decoder_goes_on_with_a_new_encoder(rng, wired):
    first = PacketLink(OFDM, wired, packets=(early := numbered(rng, 3, 50))).finish()
    first.disconnect_all()
    late = numbered(rng, 40, 300)
    PacketLink(OFDM, wired, decoder=first.decoder, packets=late).finish()
    assert first.arrived == early + late
    assert first.decoder.status()["lost_packets"] == 0


@either_way
def test_the_flowgraph_ends_with_the_source_of_its_pdus(rng, wired):
    link, contents = PacketLink({"waveform": True}, wired), rng.bytes(1000)
    cutter = blocks.stream_to_tagged_stream(1, 1, 100, "length")
    to_pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "length")
    link.connect(blocks.vector_source_b(list(contents)), cutter, to_pdus)
    link.msg_connect(to_pdus, "pdus", link.encoder, "pdus")
    assert b"".join(link.finish().arrived) == contents


@either_way
@pytest.mark.parametrize("realtime", [False, True])
def test_a_run_of_so_many_blocks_ends_while_the_encoder_waits(realtime, wired):
    link = PacketLink({"waveform": True, "realtime": realtime, "blocks": 300}, wired)
    link.post(b"lone")
    assert link.finish(20).arrived == [b"lone"]


@either_way
def test_packets_that_a_short_run_has_no_time_for_are_counted(rng, wired):
    link = PacketLink(OFDM | {"blocks": 60}, wired)
    for packet in numbered(rng, 200, 100):
        link.post(packet)
    assert 0 < len(link.finish().arrived) < 200
    assert -6 * wired <= link.uncounted(200) <= 0  # the last to arrive are not yet acknowledged


@either_way
@pytest.mark.parametrize(
    ("settings", "all_arrive"),
    [
        ({"waveform": True, "speed_kmh": 30} | at(-3), False),
        ({"waveform": True, "antennas": 32, "learn": True, "modulation": "16qam"} | at(10), True),
        (OFDM | {"antennas": 32, "learn": True} | at(0), True),
    ],
)
def test_every_loss_is_counted_and_none_comes_of_a_learners_start(rng, settings, all_arrive, wired):
    packets = numbered(rng, 100, 20)
    link = PacketLink(settings, wired, packets=packets).finish()
    assert link.uncounted(100) == 0
    assert (link.arrived == packets) == (all_arrive or wired)
    assert link.arrived == [packet for packet in packets if packet in link.arrived]


@pytest.mark.parametrize("seed", range(6))
def test_the_last_packets_of_a_link_that_misses_most_frames_are_counted(rng, seed):
    weak = {"waveform": True, "speed_kmh": 30, "design": None, "seed": seed} | at(-3)
    link = PacketLink(weak, False, packets=numbered(rng, 200, 20)).finish()
    assert len(link.arrived) < 100
    assert link.uncounted(200) == 0


@either_way
def test_packets_wait_for_a_user_who_is_absent(rng, wired):
    packets = numbered(rng, 30, 100)
    link = PacketLink(OFDM, wired, lambda x, frames: x * (frames > 500), packets=packets)
    assert link.finish().arrived == packets
    assert link.encoder.status().get("retransmissions", 0) == 0


@either_way
def test_a_dead_link_says_so_and_ends_with_its_packets_counted(rng, caplog, wired):
    link = PacketLink({"feedback_loss": 1}, wired, packets=numbered(rng, 900, 20)).finish()
    assert (link.arrived, link.encoder.status()["queued_packets"]) == ([], 900)
    assert "holding the packets of user 0: its receiver does not report" in caplog.text


def bursts(rng):
    """100 us of every tenth frame's data, 15 dB over the signal."""

    def fault(samples, frames):
        hit = (frames % 10 > 3.64) & (frames % 10 < 3.74)
        return samples + hit * 5.6 * np.std(samples) * complex_normal(rng, len(samples))

    return fault


def missed_frames(rng):
    return lambda samples, frames: samples * (frames.astype(int) % 50 != 25)


@either_way
@pytest.mark.parametrize("kind", [bursts, missed_frames])
def test_bursts_and_missed_frames_cost_little(rng, kind, wired):
    run = FADING | at(15) | {"speed_kmh": 1, "warmup": 300, "blocks": 1800}
    packets = numbered(rng, 1000, 500)
    clean, hurt = (PacketLink(run, wired, f, packets=packets).finish() for f in (None, kind(rng)))
    assert len(hurt.arrived) >= 0.9 * len(clean.arrived) > 100
    assert not wired or hurt.arrived == packets[: len(hurt.arrived)]


@either_way
def test_an_overload_is_dropped_and_counted_before_it_delays_anything_by_200_ms(rng, caplog, wired):
    settings, sent, delays = OFDM | {"modulation": "qpsk", "delay": 12}, [], []

    def offer(samples, frames):
        """1,316 bytes every 10 ms is three times what the link carries."""
        while len(sent) < min(frames[-1] - 50, 1500) / 10:
            sent.append(frames[-1])
            link.post((len(sent) - 1).to_bytes(2, "big") + rng.bytes(1314))
        time.sleep(1e-3)
        return samples

    def on_packet(packet):
        delays.append(link.frames() - sent[int.from_bytes(packet[:2], "big")])

    decoder = pl.packet_decoder(pl.link_config(**STRONG | settings), on_packet=on_packet)
    link = PacketLink(settings, wired, offer, decoder=decoder)
    with running(link):
        wait_until(lambda: len(sent) == 150 and link.frames() > 1900)
    assert max(delays) < 200
    assert 40 < len(delays) == 150 - link.encoder.status()["dropped_packets"]
    assert "is dropping packets" in caplog.text


@either_way
def test_a_burst_is_no_overload(rng, wired):
    packets = numbered(rng, 12, 10000)
    with running(link := PacketLink(OFDM | {"warmup": 200}, wired)):
        for packet in packets:
            link.post(packet)
        wait_until(lambda: link.arrived == packets)


@either_way
def test_bad_and_surplus_pdus_are_named_and_counted(caplog, wired):
    link = PacketLink(OFDM | {"modulation": "64qam"}, wired, packets=[], queue_bytes=9000)
    junk = pmt.PMT_T, pmt.cons(pmt.PMT_NIL, pmt.make_f32vector(3, 0)), pmt.to_pmt({"a": 1})
    for message in as_pdu(bytes(65536)), as_pdu(b""), *junk, *[as_pdu(bytes(4000))] * 5:
        link.post(message)
    assert link.finish().arrived == [bytes(4000)] * 2
    counts = {"packets": 2, "queued_packets": 0, "dropped_packets": 3, "refused_packets": 5}
    assert link.encoder.status().items() >= counts.items()
    for cause in "1 to 65535 bytes, not 65536", "is empty", "u8vector", "queue_bytes 9000":
        assert cause in caplog.text


def test_an_encoder_feeds_a_decoder_without_a_link(rng):
    config, graph, arrived = pl.link_config(), gr.top_block(), []
    encoder = pl.packet_encoder(config, packets=(packets := numbered(rng, 50, 300)))
    graph.connect(encoder, pl.packet_decoder(config, on_packet=arrived.append))
    pl.run(graph, timeout=20)
    assert (arrived, encoder.status()["queued_packets"]) == (packets, 0)


def test_run_reports_goodput_latency_and_schemes():
    link = "run", "--waveform", "--subcarriers=48", "--antennas=4", "--blocks=400"
    strong = *link, "--pilot-snr-db=40", "--data-snr-db=40", "--packet-bytes=500"
    fixed, auto = command_json(*strong, "--modulation=16qam"), command_json(*strong)
    assert (fixed["packet_loss"], fixed["ber"], fixed["retransmissions"]) == (0, None, 0)
    assert fixed["schemes"] == {"16qam 1/2": fixed["segments"]}
    symbols = pl.link_config(waveform=True, subcarriers=48).settings.data_symbols
    assert 0.9 < fixed["goodput_bps"] / (2e3 * symbols) < 0.96
    assert 0.9 < auto["goodput_bps"] / (6e3 * symbols) < 0.97
    blocks = 8 * 500 / (2 * symbols)
    assert blocks < fixed["latency_ms"] <= fixed["worst_latency_ms"] < blocks + 3
    assert command_json(*strong, "--modulation=qpsk")["ber"] == 0
    weak = command(*link, "--modulation=16qam", "--data-snr-db=2", "--require=retransmissions<5")
    assert weak.returncode == 3
    assert all(line in weak.stdout for line in ("Goodput", "Latency", "16qam 1/2: 100.0%"))


def test_compare_refuses_packets():
    result = command("compare", "--modulation=16qam")
    assert (result.returncode, "use run for packets" in result.stderr) == (2, True)
