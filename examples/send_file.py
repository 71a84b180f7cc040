"""Sends a file through the waveform in packets, and counts those that are lost."""

import argparse
import sys
from pathlib import Path

from gnuradio import gr, pilotloop

PAYLOAD, NUMBER = 96, 4  # bytes of a packet

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("source", type=Path)
parser.add_argument("destination", type=Path, help="lost packets leave zeros in it")
parser.add_argument("--snr-db", type=float, default=20)
options = parser.parse_args()
contents, snr_db = options.source.read_bytes(), options.snr_db
starts = range(0, len(contents), PAYLOAD)
packets = (at.to_bytes(NUMBER, "big") + contents[at : at + PAYLOAD] for at in starts)
arrived: list[bytes] = []

offsets = {"cfo_hz": 4e3, "clock_ppm": 20}
config = pilotloop.link_config(
    waveform=True, design="mse", delay=4, pilot_snr_db=snr_db, data_snr_db=snr_db, **offsets
)
transmitter, receiver = pilotloop.transmitter(config), pilotloop.receiver(config)
graph = gr.top_block()
graph.connect(
    pilotloop.packet_encoder(config, packets=packets),
    transmitter,
    pilotloop.channel_emulator(config),
    receiver,
    pilotloop.packet_decoder(config, on_packet=arrived.append),
)
graph.msg_connect(receiver, "feedback", transmitter, "feedback")
pilotloop.run(graph)

copy = bytearray(len(contents))
for packet in arrived:
    at = int.from_bytes(packet[:NUMBER], "big")
    copy[at : at + PAYLOAD] = packet[NUMBER:]
options.destination.write_bytes(copy)
print(f"{len(starts) - len(arrived)} of {len(starts)} packets lost")
sys.exit(len(arrived) < len(starts))
