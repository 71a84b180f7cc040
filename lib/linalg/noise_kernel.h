// Gaussian noise by the Box-Muller transform, which has no branch and no table.
#pragma once

#include "sample_packs.h"

namespace pilotloop::kernels::single {
namespace {

INLINED Reals to_reals(Integers x) { return __builtin_convertvector(x, Reals); }
INLINED Words rotate_left(Words x, int bits) { return x << bits | x >> (32 - bits); }

/// 32 random bits in each lane, by Blackman and Vigna's xoshiro128++.
INLINED Words random_words(Words (&state)[noise_words])
{
    auto& [a, b, c, d] = state;
    const Words drawn = rotate_left(a + d, 7) + a, ac = a ^ c, bd = b ^ d;
    c = ac ^ b << 9;
    b ^= ac;
    a ^= bd;
    d = rotate_left(bd, 11);
    return drawn;
}

/// With x = 2^e m and m within a factor of sqrt(2) of 1, ln m = 2 artanh((m - 1) / (m + 1)).
INLINED Reals logarithm(Reals x)
{
    constexpr int sqrt_half = 0x3F3504F3; // as a float's bits
    const Integers exponent = ((Integers)x - sqrt_half) >> 23;
    const Reals m = (Reals)((Words)x - ((Words)exponent << 23));
    const Reals s = (m - 1.0f) / (m + 1.0f), q = s * s;
    return 0.693147181f * to_reals(exponent) +
           s * (2.0f + q * (2.0f / 3 + q * (2.0f / 5 + q * (2.0f / 7))));
}

INLINED Reals square_root(Reals x)
{
    Reals root = {};
    for (int lane = 0; lane < width; ++lane)
        root[lane] = __builtin_sqrtf(x[lane]);
    return root;
}

// Taylor's series, which reach a float's precision within a right angle of 0.

INLINED Reals sine(Reals x)
{
    const Reals q = x * x;
    const Reals rest = 1.0f / 5040 - q * (1.0f / 362880 - q * (1.0f / 39916800));
    return x * (1.0f - q * (1.0f / 6 - q * (1.0f / 120 - q * rest)));
}

INLINED Reals cosine(Reals x)
{
    const Reals q = x * x;
    const Reals rest = 1.0f / 720 - q * (1.0f / 40320 - q * (1.0f / 3628800));
    return 1.0f - q * (0.5f - q * (1.0f / 24 - q * rest));
}

/// A draw is rms sqrt(-ln u) exp(j angle). Of its 64 bits, u has 40, so the tail is true out to
/// 7.5 standard deviations. The angle has 23 for a half of the circle, and one picks the half.
/// The steps have a loop each, since one long chain would leave most of the processor waiting.
void gaussian(std::uint32_t* generators, float rms, float* out)
{
    constexpr int packs = noise_batch / width, turns = noise_lanes / width;
    Words first[packs], second[packs];
    for (int turn = 0; turn < turns; ++turn, generators += width) {
        Words state[noise_words];
        UNROLLED for (int word = 0; word < noise_words; ++word) state[word] =
            load<width>(generators + word * noise_lanes);
        for (int n = turn; n < packs; n += turns) {
            first[n] = random_words(state);
            second[n] = random_words(state);
        }
        UNROLLED for (int word = 0; word < noise_words; ++word)
            store<width>(generators + word * noise_lanes, state[word]);
    }
    Reals radii[packs];
    for (int n = 0; n < packs; ++n)
        radii[n] = logarithm(to_reals((Integers)(first[n] >> 1)) * 0x1p-31f +
                             (to_reals((Integers)(second[n] & 0x1FF)) + 0.5f) * 0x1p-40f);
    for (int n = 0; n < packs; ++n)
        radii[n] = (Reals)((Words)(rms * square_root(-radii[n])) ^ first[n] << 31);
    for (int n = 0; n < packs; ++n, out += 2 * width) {
        const Reals angle = to_reals((Integers)second[n] >> 9) * (3.14159265f * 0x1p-23f);
        const Reals real = radii[n] * cosine(angle), imag = radii[n] * sine(angle);
        UNROLLED for (int k = 0; k < width; ++k)
        {
            out[2 * k] = real[k];
            out[2 * k + 1] = imag[k];
        }
    }
}

} // namespace
} // namespace pilotloop::kernels::single
