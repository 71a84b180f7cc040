"""The packet layer: the SNR that each scheme needs, its CPU time, and a full link in real time."""

import struct
import sys
import time
import zlib
from collections.abc import Callable

import numpy as np
from commands import pilotloop
from gnuradio import blocks, fec, gr
from gnuradio.pilotloop import _native
from gnuradio.pilotloop._config.packets import SCHEMES
from gnuradio.pilotloop._support.randomness import complex_normal
from targets import check, finish

SIZE, COUNT = 1500, 200
FRAME, WIDE_FRAME = 352, 10692  # data symbols on 48 subcarriers, at 1.25 and 20 MS/s
SYMBOLS_A_CALL, ROUNDS = 8192, 9  # the former is GNU Radio's usual buffer
CHECKED = ("16qam", "1/2")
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


Work = Callable[[], object]


def decoding(sent: np.ndarray, frame: int, snr_db: float, is_tagged: bool) -> Work:
    """From noisy symbols to the packets, which must all come. Segments need their frames' tags."""
    heard = (sent + complex_normal(rng, len(sent)) * 10 ** (-snr_db / 20)).astype(np.complex64)
    step, gains, calls = frame * max(SYMBOLS_A_CALL // frame, 1), np.ones(44, complex), []
    for first in range(0, len(heard), step):
        piece = heard[first : first + step]
        places = range(0, len(piece), frame) if is_tagged else ()
        calls.append(
            (piece, [(at, 1, (first + at) // frame, gains, (frame, 1, 0)) for at in places])
        )
    decoder = _native.PacketDecoder(frame)

    def work() -> None:
        if sum(len(decoder.read(*call)[0]) for call in calls) != COUNT:
            sys.exit("packets were lost")

    return work


def segments(scheme: tuple[int, int], frame: int) -> np.ndarray:
    """A reset, and then the packets' stream in records of data."""
    writer = _native.SegmentWriter(*scheme, frame)
    stream = b"".join(
        struct.pack(">H", SIZE) + packet + struct.pack(">I", zlib.crc32(packet, number))
        for number, _, packet in packets
    )
    room = writer.capacity - 4
    records = [struct.pack(">BII", 3, 0, 0)]
    for at in range(0, len(stream), room):
        piece = stream[at : at + room]
        length = struct.pack(">H", 0x2004 + len(piece)) if len(piece) < room - 1 else b""
        records.append(length + struct.pack(">I", 2**30 + at) + piece)
    return np.concatenate([writer.write(each) for each in records])


def stock_decoding() -> Work:
    """gr-fec's Viterbi decoder alone, with no demapping or CRC, on as many bits."""
    graph = gr.top_block()
    soft = blocks.vector_source_b(rng.integers(0, 256, COUNT * (16 * SIZE + 12)).tolist())
    code = fec.cc_decoder.make(8 * SIZE, 7, 2, [79, 109], 0, -1, fec.CC_TERMINATED, False)
    graph.connect(soft, fec.decoder(code, 1, 1), blocks.null_sink(1))
    return lambda: (soft.rewind(), graph.run())


def megabits_a_second(works: dict[str, Work]) -> dict[str, float]:
    """Each one's best. They run in turns, so that a change in the host's speed meets them all."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(ROUNDS):
        for name, work in works.items():
            start = time.process_time()
            work()
            times[name].append(time.process_time() - start)
    return {name: 8e-6 * SIZE * COUNT / min(each) for name, each in times.items()}


def scheme_speeds(scheme: tuple[str, str], others: dict[str, Work]) -> dict[str, float]:
    modulation, code_rate = numbers = divmod(SCHEMES.index(scheme), 3)
    writer, snr_db = _native.PacketWriter(*numbers), 8 + 5 * modulation + 2 * code_rate
    works = {
        "encoding": lambda: [writer.write([packet]) for packet in packets],
        "sent once": decoding(writer.write(packets), FRAME, snr_db, is_tagged=False),
        "long segments": decoding(segments(numbers, WIDE_FRAME), WIDE_FRAME, snr_db, True),
        "short segments": decoding(segments(numbers, FRAME), FRAME, snr_db, True),
    }
    speeds = megabits_a_second(works | others)
    print(f"     {' '.join(scheme)}:", ", ".join(f"{name} {speeds[name]:.0f}" for name in speeds))
    return speeds


def speed() -> None:
    print(f"Mbit/s of packets on one core. Segments have {WIDE_FRAME} or {FRAME} symbols")
    for scheme in ("bpsk", "1/2"), ("qpsk", "1/2"), ("64qam", "2/3"), ("256qam", "3/4"):
        scheme_speeds(scheme, {})
    speeds = scheme_speeds(CHECKED, {"gr-fec": stock_decoding()})
    for name in "sent once", "long segments":
        ratio = speeds[name] / speeds["gr-fec"]
        check(f"{' '.join(CHECKED)}, {name}, over gr-fec's bare Viterbi decoder", ratio, least=2)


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
