"""The packet format, against its description in the manual, stock blocks and the textbook."""

import binascii
import itertools
import math
import zlib

import numpy as np
import pytest
from gnuradio import digital
from gnuradio.pilotloop import _native
from gnuradio.pilotloop._support.randomness import complex_normal
from helpers import DATA
from packet_codes import SCHEMES, SYMBOL_BITS, bits_of, described, noisy, shuffled, xorshift

SYNC, OPENING, FRAME = 64, 148, 352


def write(packets, modulation=1, code_rate=0, first=0, is_repeat=False):
    numbered = [(number, is_repeat, packet) for number, packet in enumerate(packets, first)]
    return _native.PacketWriter(modulation, code_rate).write(numbered)


class Reader(_native.PacketDecoder):
    def __init__(self):
        super().__init__(FRAME)

    def read(self, symbols, gains=(), missed=0):
        starts = [(at, 1, 0, gain, (1, 1, missed)) for at, gain in gains]
        return super().read(symbols, starts)[0]


def read(symbols, gains=()):
    return Reader().read(symbols, gains)


@pytest.mark.parametrize(("modulation", "code_rate"), SCHEMES)
def test_a_packet_is_what_the_manual_describes(rng, modulation, code_rate):
    packet = rng.bytes(size := 20 + code_rate + 2**15 * (modulation == 4))
    a = b = np.ones(1)
    while len(a) < SYNC:
        a, b = np.r_[a, b], np.r_[a, -b]
    words = 2 << 14 | size & 0x3FFF, 3 * modulation + code_rate, size >> 14
    crc = binascii.crc_hqx(np.array(words, ">u2").tobytes(), 0xFFFF)
    header = np.array(list(f"{words[0]:016b}{words[1]:04b}{crc >> 2:014b}{words[2]:02b}"), int)
    turn, body = np.exp(0.25j * np.pi), (2 * 77 + 1).to_bytes(4, "big") + packet
    body = described(bits_of(body + zlib.crc32(body).to_bytes(4, "little")), modulation, code_rate)
    expected = np.r_[a * turn, described(header, 0, 0) * turn, body * (1 if modulation else turn)]
    np.testing.assert_allclose(
        write([packet], modulation, code_rate, 77, True), expected, atol=1e-6
    )
    assert read(expected) == [packet]


@pytest.mark.parametrize("modulation", range(5))
def test_the_points_are_gr_digitals(rng, modulation):
    stock = digital.constellation_bpsk()
    if modulation:
        stock = digital.qam_constellation(2 ** SYMBOL_BITS[modulation], False)
    points = np.array(stock.points()) * (1 if modulation else np.exp(0.25j * np.pi))
    points /= np.sqrt(np.mean(abs(points) ** 2))
    ours = np.unique(write([rng.bytes(5000)], modulation)[OPENING:])
    assert len(ours) == len(points)
    assert abs(np.subtract.outer(ours, points)).min(axis=0).max() < 1e-6


@pytest.mark.parametrize(("version", "schemes"), [(1, SCHEMES[:12]), (2, SCHEMES)])
def test_stored_packets_are_still_read(version, schemes):
    assert read(np.load(DATA / f"packets_v{version}.npy")) == [b"%d %d" % each for each in schemes]


@pytest.mark.usefixtures("every_instruction_set")
def test_any_sizes_and_schemes_mix_however_the_stream_is_cut(rng):
    sizes = [1, 65535, 2, 3, *rng.integers(1, 300, 20)]
    packets = [rng.bytes(size) for size in sizes]
    parts = [
        np.r_[complex_normal(rng, at % 3 * 50), write([packet], *SCHEMES[at % 15], at)]
        for at, packet in enumerate(packets)
    ]
    stream, reader = noisy(rng, np.concatenate(parts), 32), Reader()
    pieces = np.split(stream, np.sort(rng.integers(0, len(stream), 2000)))
    assert [packet for piece in pieces for packet in reader.read(piece, ())] == packets
    assert (read(stream), reader.damaged, reader.lost) == (packets, 0, 0)


# The code's error events at free distance 10, 12, ....
EVENTS = 11, 38, 193, 1331, 7275, 40406


@pytest.mark.parametrize("modulation", [0, 1])
def test_rate_one_half_follows_the_union_bound(rng, modulation):
    """At this SNR the bound is tight, and 0.25 dB doubles it."""
    eb_n0_db, size, count = 3.5, 250, 1200

    def bound(decibels):
        terms = (
            events * math.erfc(math.sqrt((5 + at) * 10 ** (decibels / 10))) / 2
            for at, events in enumerate(EVENTS)
        )
        return 1 - math.exp(-8 * (size + 8) * sum(terms))

    packets = [rng.bytes(size) for _ in range(count)]
    snr_db = eb_n0_db + 10 * math.log10(SYMBOL_BITS[modulation] / 2)
    arrived = read(noisy(rng, write(packets, modulation), snr_db))
    assert set(arrived) <= set(packets)
    assert bound(eb_n0_db + 0.5) < 1 - len(arrived) / count < bound(eb_n0_db - 0.15)


def likeliest_bits(llrs):
    """Viterbi's algorithm in doubles, on each row. A window's newest bit is its highest."""
    windows = np.arange(128)
    signs = [
        [2 * (bin(each & taps).count("1") % 2) - 1 for each in windows] for taps in (0o171, 0o133)
    ]
    metrics, decisions = np.tile(np.r_[0, np.full(63, -np.inf)], (len(llrs), 1)), []
    for pair in llrs.reshape(len(llrs), -1, 2).swapaxes(0, 1):
        paths = (metrics[:, windows % 64] + pair @ signs).reshape(-1, 64, 2)
        metrics = paths.max(axis=2)
        decisions.append(paths.argmax(axis=2))
    states, bits = np.zeros(len(llrs), int), []
    for decision in reversed(decisions):
        bits.append(states >> 5)
        states = (2 * states + decision[np.arange(len(llrs)), states]) % 64
    return np.transpose(bits[::-1])[:, :-6]


@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("errors", ["noise", "inversions"])
def test_the_packets_that_arrive_are_those_of_an_exact_decoder(rng, errors):
    """Inversions give every LLR its largest size, which takes the metrics to their limits."""
    packets = [rng.bytes(40) for _ in range(300)]
    heard = write(packets, 0).reshape(len(packets), -1)
    bodies = heard[:, OPENING:]
    sent, length = (bodies / 1j**0.5).real, bodies.shape[1]
    if errors == "noise":
        bodies += noisy(rng, 0 * bodies.ravel(), -1).reshape(bodies.shape)
    else:
        bodies *= np.where(rng.random(bodies.shape) < 0.07, -1, 1)
    signs = [1 - 2 * (x & 1) for x in itertools.islice(xorshift(), length)]
    order = np.argsort(shuffled(range(length), xorshift()))
    levels = (bodies / 1j**0.5).real
    # Where code words tie either may win, so the one that was sent is given both sides of a tie.
    truth, worst, best = (
        likeliest_bits((each * signs)[:, order].astype(float))
        for each in (sent, levels - 0.02 * sent, levels + 0.02 * sent)
    )
    arrived = np.isin(
        np.arange(len(packets)), [packets.index(each) for each in read(heard.ravel())]
    )
    is_sure, is_possible = (worst == truth).all(axis=1), (best == truth).all(axis=1)
    assert 100 < is_sure.sum() < is_possible.sum() < 290
    assert np.sum(is_sure & ~arrived) + np.sum(arrived & ~is_possible) <= 6 * (errors == "noise")


def test_subcarriers_far_under_the_others_still_count(rng):
    """The code cannot do without a third of its bits."""
    packets = [rng.bytes(500) for _ in range(20)]
    sent, gains = write(packets, 1, 2), np.where(np.arange(44) < 15, 0.01, 1)
    heard = sent + noisy(rng, 0 * sent, 50) / np.resize(gains, len(sent))
    assert read(heard, [(0, gains)]) == packets


@pytest.mark.parametrize("level", [1e-15, 1, 1e15])
def test_the_gains_save_packets_from_notches(rng, level):
    packets = [rng.bytes(300) for _ in range(20)]
    sent, gains = write(packets, 2), np.where(np.arange(44) % 6 == 0, 0.02, 1)
    heard = sent + noisy(rng, 0 * sent, 16) / np.resize(gains, len(sent))
    assert read(heard, [(0, level * gains)]) == packets
    assert read(heard) == []


def test_a_gap_costs_only_its_packets_and_delays_none(rng):
    packets = [rng.bytes(size) for size in (40, 9000, 1, 40)]
    first, long, short, last = (write([packet]) for packet in packets)
    for start, stop in (0, 30), (60, 100), (140, 147), (500, 700), (500, len(long)):
        reader = Reader()
        cut = np.r_[first[70:], first, long[:start], long[stop:], short]
        arrived = reader.read(cut, ())
        assert [packet for packet in arrived if len(packet) < 9000] == packets[::2]
        assert reader.read(last, ()) == packets[3:]
    assert (len(arrived), reader.damaged) == (2, 1)


@pytest.mark.usefixtures("every_instruction_set")
def test_noise_and_wild_values_make_no_packet_and_hide_none(rng):
    reader, packet = Reader(), rng.bytes(100)
    assert reader.read(complex_normal(rng, 10**6), ()) == []
    for value in 0, np.nan, np.inf, 3e38, 1e-44:
        assert reader.read(np.full(300, value), [(0, value), (200, 1)]) == []
        symbols = write([packet])
        symbols[400] = value
        assert reader.read(symbols, ()) == [packet]


@pytest.mark.parametrize("modulation", [0, 1, 2, 3])
@pytest.mark.parametrize("burst_db", [0, 15, 60])
def test_a_burst_costs_no_more_than_erasing_it_would(rng, modulation, burst_db):
    packets = [rng.bytes(500) for _ in range(20)]
    heard = noisy(rng, write(packets, modulation), 6 + 5 * modulation).reshape(20, -1)
    heard[:, 500:588] = noisy(rng, heard[:, 500:588].ravel(), -burst_db).reshape(20, -1)
    assert read(heard.ravel()) == packets


@pytest.mark.parametrize("missed", [0, 1, 3])
def test_a_missed_frame_gives_erasures_and_an_idle_one_nothing(rng, missed):
    reader, packet = Reader(), rng.bytes(1400)
    symbols = noisy(rng, write([packet]), 10)
    assert reader.read(symbols[: 5 * FRAME], [(0, 1)]) == []
    assert reader.read(symbols[(5 + missed) * FRAME :], [(0, 1)], missed) == [packet]


def test_the_numbers_show_each_loss_once_and_each_repeat(rng):
    reader, packets = Reader(), [rng.bytes(40) for _ in range(10)]
    each = [write([packet], first=number) for number, packet in enumerate(packets)]
    each[2][OPENING:] = 0
    assert reader.read(np.concatenate(each[1:4] + each[6:8])) == [packets[n] for n in (1, 3, 6, 7)]
    assert (reader.damaged, reader.lost) == (1, 3)
    assert reader.read(write(packets[6:9], first=6, is_repeat=True)) == packets[8:9]
    assert (reader.read(write([b""], first=10)), reader.lost) == ([], 4)  # a tally
    assert (reader.read(write(packets[:2], first=1)), reader.lost) == (packets[:2], 5)  # a new one


def test_a_decoder_that_starts_late_has_not_lost_what_went_before(rng):
    reader, packets = Reader(), [rng.bytes(40) for _ in range(2)]
    assert reader.read(np.r_[write(packets[:1], first=80), write(packets[1:], first=83)]) == packets
    assert reader.lost == 2


def test_the_numbers_come_round(rng):
    reader, packets = Reader(), [rng.bytes(9) for _ in range(3)]
    for first in 2**29, 2**30, 3 * 2**29, 2**31 - 2:
        reader.read(write([b""], first=first))
    before = reader.lost
    assert (reader.read(write(packets, first=2**31 - 2)), reader.lost) == (packets, before)
