"""Sends a file through the waveform in packets with a CRC, and counts those that are lost."""

import argparse
import sys
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, channels, digital, gr, pdu, pilotloop

PAYLOAD, NUMBER = 96, 4  # bytes of a packet
PADDING = 1500  # bytes before and after the packets: time to find a beam, and to flush the decoder
LENGTH = "packet_len"


def packets_of(contents: bytes) -> list[bytes]:
    padded = contents + bytes(-len(contents) % PAYLOAD)
    starts = range(0, len(padded), PAYLOAD)
    return [at.to_bytes(NUMBER, "big") + padded[at : at + PAYLOAD] for at in starts]


def framed(packets: list[bytes]) -> list[int]:
    """Each packet with an access code and a length before it, and a CRC after."""
    graph = gr.top_block()
    source = blocks.vector_source_b(list(b"".join(packets)))
    cutter = blocks.stream_to_tagged_stream(1, 1, NUMBER + PAYLOAD, LENGTH)
    crc = digital.crc32_bb(False, LENGTH)
    header_format = digital.header_format_default(digital.packet_utils.default_access_code, 0)
    joiner, sink = blocks.tagged_stream_mux(1, LENGTH), blocks.vector_sink_b()
    graph.connect(source, cutter, crc, digital.protocol_formatter_bb(header_format, LENGTH), joiner)
    graph.connect(crc, (joiner, 1))
    graph.connect(joiner, sink)
    graph.run()
    return sink.data()


def send(stream: list[int], snr_db: float) -> list[bytes]:
    """The packets that pass their CRC."""
    config = pilotloop.link_config(
        waveform=True, design="mse", delay=4, pilot_snr_db=snr_db, data_snr_db=snr_db
    )
    transmitter, receiver = pilotloop.transmitter(config), pilotloop.receiver(config)
    qpsk = digital.constellation_qpsk()
    to_messages = pdu.tagged_stream_to_pdu(gr.types.byte_t, LENGTH)
    store = blocks.message_debug()
    graph = gr.top_block()
    graph.connect(
        blocks.vector_source_b([0] * PADDING + stream + [0] * PADDING),
        blocks.repack_bits_bb(8, 2, "", False, gr.GR_MSB_FIRST),
        digital.chunks_to_symbols_bc(np.exp(1j * np.angle(qpsk.points()))),
        transmitter,
        pilotloop.channel_emulator(config),
        channels.channel_model(frequency_offset=4e3 / 500e3, epsilon=1 + 20e-6),
        receiver,
        digital.constellation_decoder_cb(qpsk.base()),
        blocks.unpack_k_bits_bb(2),
        digital.correlate_access_code_bb_ts(digital.packet_utils.default_access_code, 4, LENGTH),
        blocks.repack_bits_bb(1, 8, LENGTH, True, gr.GR_MSB_FIRST),
        to_messages,
    )
    checker = digital.crc32_async_bb(True)
    graph.msg_connect(receiver, "feedback", transmitter, "feedback")
    graph.msg_connect(to_messages, "pdus", checker, "in")
    graph.msg_connect(checker, "out", store, "store")
    pilotloop.run(graph)
    messages = map(store.get_message, range(store.num_messages()))
    return [bytes(pmt.u8vector_elements(pmt.cdr(message))) for message in messages]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("destination", type=Path, help="lost packets leave zeros in it")
    parser.add_argument("--snr-db", type=float, default=20)
    options = parser.parse_args()
    contents = options.source.read_bytes()
    packets = packets_of(contents)
    arrived = {
        int.from_bytes(packet[:NUMBER], "big"): packet[NUMBER:]
        for packet in send(framed(packets), options.snr_db)
    }
    parts = (arrived.get(at, bytes(PAYLOAD)) for at in range(0, len(contents), PAYLOAD))
    options.destination.write_bytes(b"".join(parts)[: len(contents)])
    print(f"{len(packets) - len(arrived)} of {len(packets)} packets lost")
    return int(len(arrived) < len(packets))


if __name__ == "__main__":
    sys.exit(main())
