"""Packets through the link."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu
from gnuradio import pilotloop as pl
from helpers import command, command_json, wait_until
from links import running, stored

STRONG = {"antennas": 4, "design": "mse", "pilot_snr_db": 35, "data_snr_db": 35}
LINKS = {
    "symbols": {},
    "subcarriers": {"subcarriers": 12, "delay": 3, "modulation": "64qam", "code_rate": "3/4"},
    "single carrier": {"waveform": True, "modulation": "bpsk", "code_rate": "2/3"},
    "ofdm": {"waveform": True, "subcarriers": 48, "modulation": "16qam"},
}


def as_pdu(packet):
    return pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(packet), list(packet)))


class PacketLink(gr.top_block):
    def __init__(self, settings, *path, **options):
        super().__init__()
        config = pl.link_config(**STRONG | settings)
        self.encoder, self.decoder = pl.packet_encoder(config, **options), pl.packet_decoder(config)
        transmitter, receiver = pl.transmitter(config), pl.receiver(config)
        self.connect(self.encoder, transmitter, pl.channel_emulator(config), *path, receiver)
        self.connect(receiver, self.decoder)
        self.msg_connect(receiver, "feedback", transmitter, "feedback")
        self._store = blocks.message_debug()
        self.msg_connect(self.decoder, "pdus", self._store, "store")

    def post(self, message):
        self.encoder.to_basic_block()._post(pmt.intern("pdus"), message)

    def arrived(self):
        return [bytes(pmt.u8vector_elements(pmt.cdr(each))) for each in stored(self._store)]


@pytest.mark.parametrize("name", LINKS)
def test_a_list_arrives_and_the_flowgraph_ends(rng, name):
    packets = [rng.bytes(size) for size in (1, 100, 100 if name == "symbols" else 9000, 7)]
    pl.run(link := PacketLink(LINKS[name], packets=packets), timeout=60)
    assert link.arrived() == packets
    assert link.decoder.status()["damaged_packets"] == 0


@pytest.mark.parametrize("realtime", [False, True])
@pytest.mark.parametrize("name", ["symbols", "single carrier", "ofdm"])
def test_a_lone_packet_does_not_wait_for_the_next(rng, name, realtime):
    still = {"time_correlation": 1, "realtime": realtime}  # so a slow machine's beam is as good
    packets = [rng.bytes(size) for size in (30, 1, 30)]
    with running(link := PacketLink(LINKS[name] | still)):
        for count, packet in enumerate(packets, 1):
            link.post(as_pdu(packet))
            wait_until(lambda count=count: link.arrived() == packets[:count])


def test_packets_flow_again_after_a_restart_and_a_new_modulation():
    link = PacketLink(settings := {"waveform": True})
    for count, modulation in enumerate(["bpsk", "64qam"], 1):
        link.encoder.set_config(pl.link_config(**STRONG | settings, modulation=modulation))
        with running(link):
            link.post(as_pdu(b"again"))
            wait_until(lambda count=count: link.arrived() == [b"again"] * count)


def test_the_flowgraph_ends_with_the_source_of_its_pdus(rng):
    link, contents = PacketLink({"waveform": True}), rng.bytes(1000)
    cutter = blocks.stream_to_tagged_stream(1, 1, 100, "length")
    to_pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "length")
    link.connect(blocks.vector_source_b(list(contents)), cutter, to_pdus)
    link.msg_connect(to_pdus, "pdus", link.encoder, "pdus")
    pl.run(link, timeout=60)
    assert b"".join(link.arrived()) == contents


@pytest.mark.parametrize("realtime", [False, True])
def test_a_run_of_so_many_blocks_ends_while_the_encoder_waits(realtime):
    link = PacketLink({"waveform": True, "realtime": realtime, "blocks": 100})
    link.post(as_pdu(b"lone"))
    pl.run(link, timeout=20)
    assert link.arrived() == [b"lone"]


def test_a_lost_frame_costs_only_its_packets(rng):
    packets = [rng.bytes(50) for _ in range(20)]
    mute = np.ones(100 * 500)
    mute[40 * 500 : 41 * 500] = 0
    gate = blocks.multiply_cc()
    link = PacketLink({"waveform": True}, gate, packets=packets)
    link.connect(blocks.vector_source_c(mute, True), (gate, 1))
    pl.run(link, timeout=60)
    lost = [at for at, packet in enumerate(packets) if packet not in link.arrived()]
    # After 10 frames of filler, each packet takes 586 symbols.
    frame = pl.link_config(waveform=True).settings.data_symbols
    assert lost == list(range(30 * frame // 586, 31 * frame // 586 + 1))
    assert len(link.arrived()) == 20 - len(lost)


def test_bad_and_surplus_pdus_are_named_and_counted(caplog):
    link = PacketLink({"waveform": True, "modulation": "64qam"}, packets=[], queue_bytes=9000)
    junk = pmt.PMT_T, pmt.cons(pmt.PMT_NIL, pmt.make_f32vector(3, 0)), pmt.to_pmt({"a": 1})
    for message in as_pdu(bytes(9001)), as_pdu(b""), *junk, *[as_pdu(bytes(4000))] * 5:
        link.post(message)
    pl.run(link, timeout=60)
    assert link.arrived() == [bytes(4000)] * 2
    counts = {"packets": 2, "queued_packets": 0, "dropped_packets": 3, "refused_packets": 5}
    assert link.encoder.status() == counts
    for cause in "1 to 9000 bytes, not 9001", "is empty", "u8vector", "queue_bytes 9000":
        assert cause in caplog.text


def test_run_reports_goodput_and_loss():
    link = "run", "--waveform", "--antennas=4", "--blocks=300", "--modulation=16qam"
    clean = command_json(*link, "--pilot-snr-db=40", "--data-snr-db=40", "--packet-bytes=500")
    assert (clean["packet_loss"], clean["ber"]) == (0, None)
    symbols_a_second = 1e3 * pl.link_config(waveform=True).settings.data_symbols
    assert 0.85 < clean["goodput_bps"] / (2 * symbols_a_second) < 0.93
    weak = command(*link, "--data-snr-db=-5", "--require=packet_loss<0.5")
    assert (weak.returncode, "Goodput" in weak.stdout) == (3, True)


def test_compare_refuses_packets():
    result = command("compare", "--modulation=16qam")
    assert (result.returncode, "use run for packets" in result.stderr) == (2, True)
