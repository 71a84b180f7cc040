"""The packet layer: the SNR that each scheme needs, its CPU time, and a full link in real time."""

import sys
import time
from collections.abc import Callable

import numpy as np
from commands import pilotloop
from gnuradio import blocks, fec, gr
from gnuradio.pilotloop import _native
from gnuradio.pilotloop._config.packets import SCHEMES
from gnuradio.pilotloop._support.randomness import complex_normal
from targets import check, finish

SIZE, COUNT, FRAME = 1500, 200, 352
REAL_TIME = (
    "run --realtime --waveform --subcarriers 48 --antennas 8 --learn --design lookahead --delay 8 "
    "--sample-rate 2e6 --modulation 16qam --code-rate 1/2 --data-snr-db 20 --pilot-snr-db 20 "
    "--blocks 10000 --warmup 500"
)
rng = np.random.default_rng(1)
packets = [(number, False, rng.bytes(SIZE)) for number in range(COUNT)]


def needed_snr() -> None:
    print(f"SNR at which a tenth of {SIZE}-byte packets are lost in white noise")
    for number, scheme in enumerate(SCHEMES):
        sent = _native.PacketWriter(*divmod(number, 3)).write(packets)
        noise, low, high = complex_normal(rng, len(sent)), -4.0, 28.0
        while high - low > 0.1:
            middle = (low + high) / 2
            arrived, _ = _native.PacketDecoder(FRAME).read(sent + noise * 10 ** (-middle / 20), ())
            low, high = (middle, high) if len(arrived) < 0.9 * COUNT else (low, middle)
        name, bits = " ".join(scheme), 8 * SIZE * COUNT
        print(f"     {name}: {high:.1f} dB, {bits / len(sent):.2f} bits a symbol")


def megabits_a_second(work: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 8e-6 * SIZE * COUNT / min(times)


def speed() -> None:
    writer = _native.PacketWriter(2, 0)
    sent = writer.write(packets)
    heard = (sent + 0.2 * complex_normal(rng, len(sent))).astype(np.complex64)
    reader, pieces = _native.PacketDecoder(FRAME), np.array_split(heard, COUNT)
    graph = gr.top_block()
    soft = blocks.vector_source_b(rng.integers(0, 256, COUNT * (16 * SIZE + 12)).tolist())
    code = fec.cc_decoder.make(8 * SIZE, 7, 2, [79, 109], 0, -1, fec.CC_TERMINATED, False)
    graph.connect(soft, fec.decoder(code, 1, 1), blocks.null_sink(1))
    for name, work in {
        "encoder": lambda: [writer.write([packet]) for packet in packets],
        "decoder": lambda: [reader.read(piece, ()) for piece in pieces],
        "gr-fec's Viterbi decoder alone": lambda: (soft.rewind(), graph.run()),
    }.items():
        print(f"     16qam 1/2, {name}: {megabits_a_second(work):.0f} Mbit/s on one core")


def real_time() -> None:
    result = pilotloop(REAL_TIME)
    late = 100 * result["late_blocks"] / result["scored_blocks"]
    check("real-time OFDM with packets, late blocks (%)", late, most=1)
    check("its packet loss (%)", 100 * result["packet_loss"], most=0)
    check("its goodput (Mbit/s)", result["goodput_bps"] / 1e6, least=1.4)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (needed_snr, speed, real_time)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    finish()
