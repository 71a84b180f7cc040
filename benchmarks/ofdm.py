"""OFDM in real time, and each of its ends beside GNU Radio's own OFDM blocks."""

import argparse
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
from commands import pilotloop
from gnuradio import blocks, digital, gr
from gnuradio import pilotloop as pl
from radio import check_timing
from targets import check, finish

REAL_TIME = (
    "run --realtime --waveform --subcarriers 48 --antennas 8 --learn --design lookahead "
    "--delay 8 --sample-rate 2e6"
)
ANTENNAS, SAMPLE_RATE = 4, 20e6
SETTINGS = {"waveform": True, "subcarriers": 48, "antennas": ANTENNAS, "sample_rate": SAMPLE_RATE}
RECORDED_BLOCKS = 200  # that the receivers hear over and over
PACKET_BYTES = 480  # GNU Radio's: 40 symbols of QPSK. Much longer ones outgrow its buffers
QPSK = np.exp(1j * np.pi * (np.random.default_rng(0).integers(4, size=9973) + 0.5) / 2)


def cpu_seconds(graph: gr.top_block) -> float:
    """Of all its threads."""
    start = time.process_time()
    pl.run(graph, timeout=600)
    return time.process_time() - start


def recorded_link() -> np.ndarray:
    graph, config = gr.top_block(), pl.link_config(**SETTINGS, blocks=RECORDED_BLOCKS)
    transmitter, receiver, tap = pl.transmitter(config), pl.receiver(config), blocks.vector_sink_c()
    channel = pl.channel_emulator(config)
    graph.connect(blocks.vector_source_c(QPSK, True), transmitter, channel, receiver)
    graph.connect(receiver, blocks.null_sink(gr.sizeof_gr_complex))
    graph.connect(channel, tap)
    graph.msg_connect(receiver, "feedback", transmitter, "feedback")
    pl.run(graph, timeout=600)
    return np.array(tap.data()[: round(RECORDED_BLOCKS * SAMPLE_RATE / 1000)])


def our_transmitter(samples: int) -> float:
    """With its forecasts and designs, but no feedback to filter. The clock paces it."""
    count = round(samples / SAMPLE_RATE * 1000)
    config = pl.link_config(**SETTINGS, blocks=count, realtime=True)
    graph, transmitter = gr.top_block(), pl.transmitter(config)
    sink = blocks.null_sink(gr.sizeof_gr_complex * ANTENNAS)
    graph.connect(blocks.vector_source_c(QPSK, True), transmitter, sink)
    return cpu_seconds(graph)


def our_receiver(heard: np.ndarray, samples: int) -> float:
    graph, receiver = gr.top_block(), pl.receiver(pl.link_config(**SETTINGS, realtime=True))
    graph.connect(*played(heard, samples), receiver, blocks.null_sink(gr.sizeof_gr_complex))
    graph.msg_connect(receiver, "feedback", blocks.message_debug(), "store")
    seconds = cpu_seconds(graph)
    if receiver.status()["frames"] < 0.95 * samples / SAMPLE_RATE * 1000:
        raise RuntimeError("our receiver missed its frames")
    return seconds


def played(heard: np.ndarray, samples: int) -> tuple[Any, ...]:
    return blocks.vector_source_c(heard, True), blocks.head(gr.sizeof_gr_complex, samples)


def stock_chain(samples: int) -> tuple[Any, ...]:
    """A 64-point FFT, a prefix of 16 and 48 subcarriers of data, by its own defaults."""
    payload = np.random.default_rng(0).integers(256, size=PACKET_BYTES - 4)  # less its CRC
    return (
        blocks.vector_source_b(payload.tolist(), True),
        blocks.stream_to_tagged_stream(1, 1, len(payload), "packet_length"),
        digital.ofdm_tx(packet_length_tag_key="packet_length", bps_payload=2),
        blocks.head(gr.sizeof_gr_complex, samples),
    )


def stock_transmitters(samples: int) -> float:
    graph = gr.top_block()
    for _ in range(ANTENNAS):
        graph.connect(*stock_chain(samples), blocks.null_sink(gr.sizeof_gr_complex))
    return cpu_seconds(graph)


def stock_recording() -> np.ndarray:
    graph, tap = gr.top_block(), blocks.vector_sink_c()
    graph.connect(*stock_chain(40 * (PACKET_BYTES // 12 + 3) * 80), tap)
    graph.run()
    sent = np.array(tap.data())
    noise = np.random.default_rng(0).normal(size=2 * len(sent)).view(complex)
    return sent + 0.03 * np.std(sent) * noise


def stock_receiver(heard: np.ndarray, samples: int) -> float:
    graph, sink = gr.top_block(), blocks.null_sink(1)
    receiver = digital.ofdm_rx(packet_length_tag_key="packet_length", bps_payload=2)
    graph.connect(*played(heard, samples), receiver, sink)
    seconds = cpu_seconds(graph)
    if sink.nitems_read(0) < 0.8 * samples / 80 * 12:
        raise RuntimeError("GNU Radio's receiver missed its packets")
    return seconds


def compare(
    end: str, ours: Callable[[], float], theirs: Callable[[], float], samples: int, rounds: int
) -> None:
    runs = [(ours(), theirs()) for _ in range(rounds)]  # in turns, since a host's speed drifts
    our_time, their_time = (median(times) / samples for times in zip(*runs, strict=True))
    print(f"{end}: {1e9 * our_time:.1f} ns of CPU a sample, GNU Radio's {1e9 * their_time:.1f} ns")
    check("its speed over GNU Radio's", their_time / our_time, least=2)
    check(f"MS/s on one core with {ANTENNAS} antennas", 1e-6 / our_time, least=20)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=10000, help="of each run in real time")
    parser.add_argument("--samples", type=float, default=4e7, help="of each run of one end")
    parser.add_argument("--rounds", type=int, default=3, help="targets are for their median")
    options = parser.parse_args()
    length, rounds = round(options.samples), options.rounds
    if options.blocks:
        print(REAL_TIME, flush=True)
        links = [pilotloop(f"{REAL_TIME} --blocks {options.blocks}") for _ in range(rounds)]
        check_timing(links)
    compare(
        "transmitter",
        lambda: our_transmitter(length),
        lambda: stock_transmitters(length),
        length,
        rounds,
    )
    our_samples, their_samples = recorded_link(), stock_recording()
    compare(
        "receiver",
        lambda: our_receiver(our_samples, length),
        lambda: stock_receiver(their_samples, length),
        length,
        rounds,
    )
    finish()
