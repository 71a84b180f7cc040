// A mixed-radix Cooley-Tukey FFT, by decimation in time. A pack holds the same sample of several
// signals, so every butterfly is the scalar one, and nothing is transposed.
#pragma once

#include "sample_packs.h"

namespace pilotloop::kernels::single {
namespace {

/// The short DFTs, in place.
template <int Lanes> struct Butterflies {
    using Values = Pack<Lanes>;
    Values signs; ///< those of j, or of -j for a forward transform

    INLINED Values j(Values x) const { return pick<Lanes, 1, 0>(x) * signs; }

    INLINED void operator()(Values (&x)[2]) const
    {
        const Values difference = x[0] - x[1];
        x[0] += x[1];
        x[1] = difference;
    }

    INLINED void operator()(Values (&x)[3]) const
    {
        constexpr float sin60 = 0.866025404f;
        const Values sum = x[1] + x[2], even = x[0] - 0.5f * sum, odd = j(x[1] - x[2]);
        x[0] += sum;
        x[1] = even + sin60 * odd;
        x[2] = even - sin60 * odd;
    }

    INLINED void operator()(Values (&x)[4]) const
    {
        const Values a = x[0] + x[2], b = x[0] - x[2], c = x[1] + x[3], d = j(x[1] - x[3]);
        x[0] = a + c;
        x[1] = b + d;
        x[2] = a - c;
        x[3] = b - d;
    }

    INLINED void operator()(Values (&x)[5]) const
    {
        constexpr float cos72 = 0.309016994f, sin72 = 0.951056516f;
        constexpr float cos144 = -0.809016994f, sin144 = 0.587785252f;
        const Values a = x[1] + x[4], b = x[2] + x[3], c = x[1] - x[4], d = x[2] - x[3];
        const Values even1 = x[0] + cos72 * a + cos144 * b, odd1 = j(sin72 * c + sin144 * d);
        const Values even2 = x[0] + cos144 * a + cos72 * b, odd2 = j(sin144 * c - sin72 * d);
        x[0] += a + b;
        x[1] = even1 + odd1;
        x[2] = even2 + odd2;
        x[3] = even2 - odd2;
        x[4] = even1 - odd1;
    }

    INLINED void operator()(Values (&x)[8]) const
    {
        constexpr float cos45 = 0.707106781f;
        Values even[4] = {x[0], x[2], x[4], x[6]}, odd[4] = {x[1], x[3], x[5], x[7]};
        (*this)(even);
        (*this)(odd);
        odd[1] = cos45 * (j(odd[1]) + odd[1]);
        odd[2] = j(odd[2]);
        odd[3] = cos45 * (j(odd[3]) - odd[3]);
        UNROLLED for (int k = 0; k < 4; ++k)
        {
            x[k] = even[k] + odd[k];
            x[k + 4] = even[k] - odd[k];
        }
    }
};

/// Loads a butterfly's inputs, `gap` floats apart, each times its twiddle factor.
template <int Lanes, int Radix>
INLINED void load_twiddled(const float* from, Size gap, const float* twiddle,
                           Pack<Lanes> (&x)[Radix])
{
    x[0] = load<Lanes>(from);
    UNROLLED for (int r = 1; r < Radix; ++r, twiddle += twiddle_floats)
    {
        const Pack<Lanes> given = load<Lanes>(from + r * gap);
        x[r] = given * twiddle[0] + pick<Lanes, 1, 0>(given) * repeat_pair<Lanes>(twiddle + 1);
    }
}

/// Reads the input into the plan's work space, as Radix blocks that each make a share of the bins.
template <int Lanes, int Radix>
OUTLINED void first_pass(const FftPlan& plan, const FftRows& in, Size part)
{
    const Butterflies<Lanes> butterfly{repeat_pair<Lanes>(plan.j_signs)};
    const Size gap = plan.size / Radix, step = in.step, end = in.count * step;
    const float *const first = in.first + part, *const next = in.next + part;
    float* const work = plan.work;
    for (Size row = 0; row < gap; ++row) {
        Pack<Lanes> x[Radix];
        Size at = row * step;
        UNROLLED for (int r = 0; r < Radix; ++r, at += gap * step)
        {
            x[r] = Pack<Lanes>{};
            if (__builtin_expect(at < end, 1)) {
                x[r] = load<Lanes>(first + at);
                __builtin_prefetch(next + at, 0, 2);
            }
        }
        butterfly(x);
        UNROLLED for (int r = 0; r < Radix; ++r) store<Lanes>(work + (row + r * gap) * Lanes, x[r]);
    }
}

/// Splits each block of `length` rows in the same way, in place.
template <int Lanes, int Radix>
OUTLINED void middle_pass(const FftPlan& plan, Size length, const float* twiddle)
{
    const Butterflies<Lanes> butterfly{repeat_pair<Lanes>(plan.j_signs)};
    const Size gap = length / Radix * Lanes;
    float* const end = plan.work + plan.size * Lanes;
    for (float* block = plan.work; block < end; block += Radix * gap) {
        float factors[(Radix - 1) * twiddle_floats]; // a copy, which may stay in registers
        __builtin_memcpy(factors, twiddle, sizeof factors);
        twiddle += (Radix - 1) * twiddle_floats;
        for (float* row = block; row < block + gap; row += Lanes) {
            Pack<Lanes> x[Radix];
            load_twiddled<Lanes>(row, gap, factors, x);
            butterfly(x);
            UNROLLED for (int r = 0; r < Radix; ++r) store<Lanes>(row + r * gap, x[r]);
        }
    }
}

/// Turns each block of Radix rows into its bins, and so undoes the digit reversal.
template <int Lanes, int Radix>
OUTLINED void last_pass(const FftPlan& plan, const float* twiddle, float* out, Size step)
{
    const Butterflies<Lanes> butterfly{repeat_pair<Lanes>(plan.j_signs)};
    const Size blocks = plan.size / Radix, gap = blocks * step;
    const int* const bins = plan.first_bins;
    const float* const work = plan.work;
    for (Size block = 0; block < blocks; ++block, twiddle += (Radix - 1) * twiddle_floats) {
        Pack<Lanes> x[Radix];
        load_twiddled<Lanes>(work + block * Radix * Lanes, Lanes, twiddle, x);
        butterfly(x);
        float* const to = out + bins[block] * step;
        UNROLLED for (int r = 0; r < Radix; ++r) store<Lanes>(to + r * gap, x[r]);
    }
}

template <int Value> struct RadixOf {
    static constexpr int value = Value;
};

template <class Pass> INLINED void with_radix(int radix, Pass pass)
{
    switch (radix) {
    case 2:
        return pass(RadixOf<2>());
    case 3:
        return pass(RadixOf<3>());
    case 4:
        return pass(RadixOf<4>());
    case 5:
        return pass(RadixOf<5>());
    default:
        return pass(RadixOf<8>());
    }
}

/// Covers a row's floats from `part` on with packs of this size, and the rest with smaller ones.
template <int Lanes>
void transform_parts(const FftPlan& plan, const FftRows& in, Size part, Size parts, float* out,
                     Size step)
{
    for (; part + Lanes <= parts; part += Lanes) {
        const int* radix = plan.radices;
        with_radix(*radix, [&](auto r) { first_pass<Lanes, r.value>(plan, in, part); });
        const float* twiddles = plan.twiddles;
        for (Size blocks = *radix++; blocks * *radix < plan.size; blocks *= *radix++) {
            with_radix(*radix, [&](auto r) {
                middle_pass<Lanes, r.value>(plan, plan.size / blocks, twiddles);
            });
            twiddles += blocks * (*radix - 1) * twiddle_floats;
        }
        with_radix(*radix,
                   [&](auto r) { last_pass<Lanes, r.value>(plan, twiddles, out + part, step); });
    }
    if constexpr (Lanes > 2)
        transform_parts<Lanes / 2>(plan, in, part, parts, out, step);
}

void transform(const FftPlan& plan, const FftRows& in, Size signals, float* out, Size out_step)
{
    transform_parts<width>(plan, in, 0, 2 * signals, out, out_step);
}

} // namespace
} // namespace pilotloop::kernels::single
