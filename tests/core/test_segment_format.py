"""The decoder against segments that are built from the manual alone."""

import struct
import zlib

import numpy as np
import pytest
from gnuradio.pilotloop import _native
from gnuradio.pilotloop._support.randomness import complex_normal
from helpers import DATA
from packet_codes import SCHEMES, SYMBOL_BITS, bits_of, described, noisy, stock_code
from scipy.linalg import hadamard

SYMBOLS = 352
WAITING, RESET, RUNNING = range(3)


def codeword_bits(scheme, symbols=SYMBOLS):
    period = scheme[1] + 1
    return (symbols - 8) * SYMBOL_BITS[scheme[0]] * period // (period + 1) - 6


def capacity(scheme):
    return codeword_bits(scheme) // 8 - 3


def codeword(records, scheme, symbols=SYMBOLS):
    size = codeword_bits(scheme, symbols)
    data = records.ljust(size // 8 - 3, b"\0")
    return np.pad(bits_of(data + zlib.crc32(data).to_bytes(4, "big")[1:]), (0, size % 8))


def segment(records, scheme=(2, 0), symbols=SYMBOLS):
    chips = hadamard(16)[SCHEMES.index(scheme)] * np.where(0x7888 >> np.arange(16) & 1, 1, -1)
    marker, part = (chips[::2] + 1j * chips[1::2]) / np.sqrt(2), symbols // 8
    places = [k * part + (k * 40503 % 65536 * part >> 16) for k in range(8)]
    out, body = (
        np.full(symbols, marker[0]),
        described(codeword(records, scheme, symbols), *scheme, is_segment=True),
    )
    out[places] = marker
    out[np.delete(np.arange(symbols), places)[: len(body)]] = body * (1 if scheme[0] else 1j**0.5)
    return out


def base(offset=0, number=0, resets=False):
    return struct.pack(">BII", 2 + resets, offset, number)


def counted(record):
    return struct.pack(">H", 0x2000 + len(record)) + record


def data(offset, piece, is_long=False):
    if is_long:
        return struct.pack(">I", 2**30 + offset % 2**30) + piece
    return struct.pack(">H", 2**15 + offset % 2**15) + piece


def parity(records, scheme, slot, round_):
    step = 8 if scheme[1] == 1 else 6
    bits = stock_code(codeword(records, scheme))[2 + round_ * step // 2 :: step]
    header = struct.pack(">BH", 0x10 + SCHEMES.index(scheme), slot << 4 | round_)
    return header + np.packbits(bits[: len(bits) // 8 * 8].astype(np.uint8)).tobytes()


def stream_of(packets, first=0):
    return b"".join(
        struct.pack(">H", len(each)) + each + struct.pack(">I", zlib.crc32(each, number % 2**32))
        for number, each in enumerate(packets, first)
    )


class Decoder:
    def __init__(self, frame=SYMBOLS):
        self.native, self.block, self.packets = _native.PacketDecoder(frame), 0, []

    def hear(self, *streams):
        """Returns the acknowledgement's state, position and ranges, if there is one."""
        symbols = np.transpose(streams).ravel()
        shape = len(symbols), len(streams), 0
        packets, replies = self.native.read(symbols, [(0, 1, self.block, 1, shape)])
        self.block += 1
        self.packets += packets
        for _, self.answered, body in replies[-1:]:
            state, position, self.heard = struct.unpack_from(">BII", body)
            ends = [int.from_bytes(body[at : at + 3], "big") for at in range(9, len(body), 3)]
            return state, position, list(zip(ends[::2], ends[1::2], strict=True))
        return None


@pytest.mark.parametrize("symbols", [212, 355])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_segment_is_written_as_the_manual_describes(rng, scheme, symbols):
    writer = _native.SegmentWriter(*scheme, symbols)
    records = rng.bytes(writer.capacity)
    np.testing.assert_allclose(writer.write(records), segment(records, scheme, symbols), atol=1e-6)


@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_segment_is_what_the_manual_describes(rng, scheme):
    decoder, packet = Decoder(), rng.bytes(capacity(scheme) - 8)
    assert decoder.hear(segment(base(resets=True), scheme)) == (RESET, 0, [])
    assert decoder.hear(segment(data(0, stream_of([packet])), scheme))[:2] == (
        RUNNING,
        len(packet) + 6,
    )
    assert (decoder.packets, decoder.answered, decoder.heard) == ([packet], 1, 3)


def test_another_users_segments_are_not_taken():
    decoder = Decoder()
    decoder.native = _native.PacketDecoder(SYMBOLS, user=1)
    assert decoder.hear(segment(base(resets=True))) == (WAITING, 0, [])


def test_stored_segments_are_still_read():
    decoder = Decoder()
    for symbols in np.load(DATA / "segments_v1.npy"):
        decoder.hear(symbols)
    assert decoder.packets == [b"packet %d " % number * 10 for number in range(12)]


@pytest.mark.parametrize("start", [0, 2**15 - 300, 2**32 - 300])
def test_pieces_in_any_order_give_each_packet_once_and_in_order(rng, start):
    decoder, packets = Decoder(), [rng.bytes(size) for size in rng.integers(1, 90, 15)]
    stream, have = stream_of(packets, 2**32 - 5), set()
    decoder.hear(segment(base(start, 2**32 - 5, resets=True)))
    while len(have) < len(stream):
        records = b""
        for at in rng.integers(-10, len(stream), 2).clip(0).tolist():
            piece = stream[at : at + rng.integers(1, 30)]
            records += counted(data(start + at, piece, rng.random() < 0.5))
            have.update(range(at, at + len(piece)))
        _, position, ranges = decoder.hear(segment(records))
        position = (position - start) % 2**32
        ahead = (range(position + begin, position + end) for begin, end in ranges)
        assert set(range(position)).union(*ahead) == have
    assert decoder.packets == packets


@pytest.mark.parametrize(("scheme", "snr_db"), [((1, 0), 0), ((2, 1), 7.2), ((3, 2), 12.5)])
def test_each_round_of_parity_saves_more_segments(rng, scheme, snr_db):
    arrived = np.zeros(3)
    for _ in range(60):
        decoder, records = Decoder(), data(0, stream_of([rng.bytes(capacity(scheme) - 8)]))
        decoder.hear(segment(base(resets=True)))
        more = (segment(counted(parity(records, scheme, 1, round_))) for round_ in range(2))
        for step, symbols in enumerate([noisy(rng, segment(records, scheme), snr_db), *more]):
            decoder.hear(symbols)
            arrived[step] += len(decoder.packets)
    assert (np.diff(arrived) > 5).all()
    assert arrived[0] < 10 < 45 < arrived[2]


def test_each_stream_has_a_scheme_of_its_own(rng):
    decoder, packets = Decoder(), [rng.bytes(capacity(each) - 8) for each in [(4, 2), (1, 0)]]
    first = stream_of(packets[:1])
    decoder.hear(segment(base(resets=True)))
    decoder.hear(
        segment(data(0, first), (4, 2)),
        segment(data(len(first), stream_of(packets[1:], 1)), (1, 0)),
    )
    assert decoder.packets == packets


@pytest.mark.parametrize("missed", [None, 0, 3, 7])
def test_a_slot_of_several_blocks_survives_one_that_is_missed(rng, missed):
    decoder, packet = Decoder(44), rng.bytes(20)
    records = base(resets=True) + counted(data(0, stream_of([packet])))
    for block, symbols in enumerate([*segment(records, (1, 0)).reshape(8, -1), np.ones(44)]):
        decoder.block = block
        if block != missed:
            decoder.hear(noisy(rng, symbols, 15))
    assert (decoder.packets, decoder.answered) == ([packet], 7)


def test_a_decoder_joins_at_a_base_and_counts_what_a_later_one_skips(rng):
    decoder, packets = Decoder(), [rng.bytes(10) for _ in range(5)]
    stream = stream_of(packets, 100)
    assert decoder.hear(segment(counted(data(5000, stream[:16])))) == (WAITING, 0, [])
    decoder.hear(segment(base(5000, 100) + counted(data(5000, stream[:20]))))
    decoder.hear(segment(base(5048, 103) + counted(data(5048, stream[48:]))))
    assert (decoder.packets, decoder.native.lost) == (packets[:1] + packets[3:], 2)


def test_a_packet_with_a_wrong_crc_is_asked_for_again(rng):
    decoder, packets = Decoder(), [rng.bytes(10) for _ in range(2)]
    stream = stream_of(packets)
    wrong = stream[:20] + bytes([stream[20] ^ 1]) + stream[21:]
    assert decoder.hear(segment(base(resets=True) + counted(data(0, wrong))))[0] == WAITING
    assert decoder.hear(segment(base() + counted(data(0, stream)))) == (RUNNING, 32, [])
    assert decoder.packets == packets


def test_random_records_and_wild_symbols_make_no_packet(rng):
    decoder = Decoder()
    for _ in range(300):
        kinds = [rng.bytes(1), b"\x20\x09\x11", b"\x80\x00", b"\x40\x00\x00", b"\x02", b"\x14\0"]
        parts = (kinds[rng.integers(6)] + rng.bytes(rng.integers(12)) for _ in range(5))
        decoder.hear(segment(b"".join(parts)))
    for value in 0, np.nan, np.inf, 3e38, complex_normal(rng, SYMBOLS):
        decoder.hear(np.full(SYMBOLS, value))
    assert decoder.packets == []
    decoder.hear(segment(base(resets=True) + counted(data(0, stream_of([b"well"])))))
    assert decoder.packets == [b"well"]
