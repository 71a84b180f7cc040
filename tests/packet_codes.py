"""The steps that both packet formats share, as the manual describes them."""

import itertools
import math

import numpy as np
from gnuradio import blocks, fec, gr
from gnuradio.pilotloop._support.randomness import complex_normal

SCHEMES = list(itertools.product(range(5), range(3)))
SYMBOL_BITS = 1, 2, 4, 6, 8
PUNCTURING = [1, 1], [1, 1, 0, 1], [1, 1, 0, 1, 1, 0]
# Of one axis, by label.
LEVELS = {
    1: [-1, 1],
    2: [-3, -1, 3, 1],
    3: [-7, -5, -1, -3, 7, 5, 1, 3],
    4: [-15, -13, -9, -11, -1, -3, -7, -5, 15, 13, 9, 11, 1, 3, 7, 5],
}


def noisy(rng, symbols, snr_db):
    return symbols + complex_normal(rng, len(symbols)) * 10 ** (-snr_db / 20)


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def stock_code(bits):
    """gr-fec's encoder, which writes each generator with its newest bit lowest."""
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    code = fec.cc_encoder_make(len(bits), 7, 2, [0o117, 0o155], 0, fec.CC_TERMINATED, False)
    graph.connect(blocks.vector_source_b(bits.tolist()), fec.encoder(code, 1, 1), sink)
    graph.run()
    return np.array(sink.data())


def xorshift():
    x = 2463534242
    while True:
        x ^= x << 13 & 0xFFFFFFFF
        x ^= x >> 17
        x ^= x << 5 & 0xFFFFFFFF
        yield x


def shuffled(items, random):
    items = list(items)
    for i in range(len(items)):
        j = next(random) * (i + 1) >> 32
        items[i], items[j] = items[j], items[i]
    return items


def spread(bits, width):
    count, random = len(bits), xorshift()
    step = next(each for each in itertools.count(count * 25033 >> 16) if math.gcd(each, count) == 1)
    symbols = np.array(bits)[np.argsort(np.arange(count) * step % count)].reshape(-1, width)
    parts = np.split(symbols, np.arange(1, 8) * len(symbols) // 8)
    return np.ravel([symbol for part in parts for symbol in shuffled(part, random)])


def described(bits, modulation, code_rate, is_segment=False):
    coded, width = stock_code(bits), SYMBOL_BITS[modulation]
    kept = coded[np.resize(PUNCTURING[code_rate], len(coded)) == 1].tolist()
    kept += [0] * (-len(kept) % width)
    kept = spread(kept, width) if is_segment else shuffled(kept, xorshift())
    scrambler = [x & 1 for x in itertools.islice(xorshift(), len(kept))]
    labels = (np.array(kept) ^ scrambler).reshape(-1, width) @ 2 ** np.arange(width)[::-1]
    levels = np.array(LEVELS[(width + 1) // 2])
    points = levels if width == 1 else np.add.outer(levels, 1j * levels).ravel()
    return points[labels] / np.sqrt(np.mean(abs(points) ** 2))
