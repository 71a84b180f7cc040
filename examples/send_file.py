"""Delivers a file whole over a fading OFDM link, or fails and leaves the destination alone."""

import argparse
import sys
import tempfile
from pathlib import Path

from gnuradio import gr, pilotloop

PACKET_BYTES = 1400


def carry(contents: bytes, snr_db: float) -> tuple[bytes, float]:
    """Returns what arrived, and the air time that it took in seconds."""
    config = pilotloop.link_config(
        antennas=4, waveform=True, subcarriers=48, sample_rate=1.25e6, pilots=2, delay=12,
        learn=True, channel="jakes", speed_kmh=10, carrier_hz=2.45e9, echoes="3:-3,7.5:-6",
        cfo_hz=4e3, clock_ppm=20, pilot_snr_db=snr_db, data_snr_db=snr_db,
    )  # fmt: skip
    packets = (contents[at : at + PACKET_BYTES] for at in range(0, len(contents), PACKET_BYTES))
    arrived: list[bytes] = []  # once each and in order, so they need no numbers
    encoder = pilotloop.packet_encoder(config, packets=packets)
    decoder = pilotloop.packet_decoder(config, on_packet=arrived.append)
    transmitter, receiver = pilotloop.transmitter(config), pilotloop.receiver(config)
    monitor = pilotloop.link_monitor(config, with_data=False)

    graph = gr.top_block()
    graph.connect(encoder, transmitter, pilotloop.channel_emulator(config), receiver, decoder)
    graph.msg_connect(receiver, "feedback", transmitter, "feedback")
    graph.msg_connect(decoder, "feedback", transmitter, "feedback")
    graph.msg_connect(transmitter, "grants", encoder, "grants")
    graph.msg_connect(transmitter, "frame", monitor, "frame")
    pilotloop.run(graph)  # it ends when all is acknowledged, or when the link stays dead
    symbols = monitor.blocks * config.settings.block_length
    return b"".join(arrived), symbols / config.settings.symbol_rate


def save(contents: bytes, destination: Path) -> None:
    """By renaming a whole copy, so that a full disk costs nothing that was there."""
    if destination.exists() and not destination.is_file():  # a device or a pipe must stay one
        destination.write_bytes(contents)
        return
    destination = destination.resolve()
    with tempfile.TemporaryDirectory(dir=destination.parent) as folder:
        (copy := Path(folder, "copy")).write_bytes(contents)
        if destination.exists():
            copy.chmod(destination.stat().st_mode)
        copy.replace(destination)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("source", type=Path)
parser.add_argument("destination", type=Path, help="written only if the whole file arrives")
parser.add_argument("--snr-db", type=float, default=20)
options = parser.parse_args()
try:
    sent = options.source.read_bytes()
    received, seconds = carry(sent, options.snr_db)
    if received != sent:
        sys.exit(f"Not delivered: {len(received)} of {len(sent)} bytes arrived. Nothing was saved.")
    save(received, options.destination)
except (OSError, ValueError) as error:
    sys.exit(f"Not delivered: {error}")
goodput = 8e-3 * len(sent) / seconds if seconds else 0
print(f"Delivered {len(sent)} bytes in {seconds:.2f} s of air time: goodput {goodput:.0f} kbit/s")
