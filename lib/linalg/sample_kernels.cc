// The inner loops over samples, in single precision. kernels.cc says why they are written by hand,
// and why they may use no library inline function.
#include "packs.h"

namespace pilotloop::kernels {
namespace single {
namespace {

// These loops wait for memory more than for arithmetic, so they stop at 256 bits.
#if defined(__AVX2__)
constexpr int width = 8;
#else
constexpr int width = 4;
#endif

template <int Lanes> using Pack = typename PackOf<float, Lanes>::type;

/// Each complex number (a, b) becomes (part First, part Second) of itself.
template <int Lanes, int First, int Second> INLINED Pack<Lanes> pick(Pack<Lanes> p)
{
    if constexpr (Lanes == 8)
        return Pack<8>{p[First],     p[Second],     p[2 + First], p[2 + Second],
                       p[4 + First], p[4 + Second], p[6 + First], p[6 + Second]};
    else if constexpr (Lanes == 4)
        return Pack<4>{p[First], p[Second], p[2 + First], p[2 + Second]};
    else
        return Pack<2>{p[First], p[Second]};
}

template <int Lanes> INLINED Pack<Lanes> times_j(Pack<Lanes> p)
{
    constexpr float signs[8] = {-1, 1, -1, 1, -1, 1, -1, 1};
    return pick<Lanes, 1, 0>(p) * load<Lanes>(signs);
}

template <int Lanes> INLINED Pack<Lanes> times(Pack<Lanes> a, Pack<Lanes> b)
{
    return a * pick<Lanes, 0, 0>(b) + times_j<Lanes>(a) * pick<Lanes, 1, 1>(b);
}

/// Covers a row's floats from `part` on with packs of this size, and the rest with smaller ones.
template <int Lanes, bool Add>
INLINED void outer_parts(Size count, const float* signal, Size part, Size parts, const float* beam,
                         float* out, Size step)
{
    for (; part + Lanes <= parts; part += Lanes) {
        const Pack<Lanes> by_real = load<Lanes>(beam + part), by_imag = times_j<Lanes>(by_real);
        for (Size n = 0; n < count; ++n) {
            float* to = out + n * step + part;
            Pack<Lanes> sum = by_real * signal[2 * n] + by_imag * signal[2 * n + 1];
            if constexpr (Add)
                sum += load<Lanes>(to);
            store<Lanes>(to, sum);
        }
    }
    if constexpr (Lanes > 2)
        outer_parts<Lanes / 2, Add>(count, signal, part, parts, beam, out, step);
}

void outer(Size count, const float* signal, Size antennas, const float* beam, bool add, float* out,
           Size step)
{
    // Few enough rows at a time that they stay in the cache until they are complete.
    const Size rows = antennas > width ? 8 : 256;
    for (Size n = 0; n < count; n += rows) {
        const Size some = count - n < rows ? count - n : rows;
        if (add)
            outer_parts<width, true>(some, signal + 2 * n, 0, 2 * antennas, beam, out + n * step,
                                     step);
        else
            outer_parts<width, false>(some, signal + 2 * n, 0, 2 * antennas, beam, out + n * step,
                                      step);
    }
}

void combine(Size count, const float* rows, Size step, Size antennas, const float* gains,
             float* out)
{
    const Size parts = 2 * antennas, packed = parts - parts % width;
    for (Size n = 0; n < count; ++n, rows += step) {
        Pack<width> by_real = {}, by_imag = {};
        for (Size k = 0; k < packed; k += width) {
            const Pack<width> sent = load<width>(rows + k), gain = load<width>(gains + k);
            by_real += sent * pick<width, 0, 0>(gain);
            by_imag += sent * pick<width, 1, 1>(gain);
        }
        Pack<2> sum = fold<width>(by_real + times_j<width>(by_imag));
        for (Size k = packed; k < parts; k += 2)
            sum += times<2>(load<2>(rows + k), load<2>(gains + k));
        store<2>(out + 2 * n, load<2>(out + 2 * n) + sum);
    }
}

/// Covers a row's floats from `part` on, as outer_parts() does.
template <int Lanes>
INLINED void rotate_parts(const float* in, Size part, Size parts, const float* phasor, float* out)
{
    const float real = phasor[0], imag = phasor[1];
    for (; part + Lanes <= parts; part += Lanes) {
        const Pack<Lanes> given = load<Lanes>(in + part);
        store<Lanes>(out + part, given * real + times_j<Lanes>(given) * imag);
    }
    if constexpr (Lanes > 2) {
        if (part < parts)
            rotate_parts<Lanes / 2>(in, part, parts, phasor, out);
    }
}

void rotate(Size count, const float* in, Size in_step, Size antennas, const float* phasors,
            float* out, Size out_step)
{
    for (Size n = 0; n < count; ++n)
        rotate_parts<width>(in + n * in_step, 0, 2 * antennas, phasors + 2 * n, out + n * out_step);
}

void product(Size count, const float* a, const float* b, float* out)
{
    Size k = 0;
    for (; k + width <= 2 * count; k += width)
        store<width>(out + k, times<width>(load<width>(a + k), load<width>(b + k)));
    for (; k < 2 * count; k += 2)
        store<2>(out + k, times<2>(load<2>(a + k), load<2>(b + k)));
}

/// A few packs at a time, whose sums stay in registers.
void add_products(Size count, Size terms, const float* a, Size a_step, const float* b, Size b_step,
                  float keep, float* out)
{
    constexpr int packs = 4;
    for (Size at = 0; at < 2 * count; at += packs * width) {
        Pack<width> by_real[packs] = {}, by_imag[packs] = {};
        for (Size k = 0; k < terms; ++k) {
            UNROLLED for (int i = 0; i < packs; ++i)
            {
                const Pack<width> left = load<width>(a + k * a_step + at + i * width),
                                  right = load<width>(b + k * b_step + at + i * width);
                by_real[i] += left * pick<width, 0, 0>(right);
                by_imag[i] += left * pick<width, 1, 1>(right);
            }
        }
        UNROLLED for (int i = 0; i < packs; ++i)
        {
            float* to = out + at + i * width;
            store<width>(to, load<width>(to) * keep + by_real[i] - times_j<width>(by_imag[i]));
        }
    }
}

float peak(Size count, const float* samples)
{
    Pack<width> peaks = {};
    Size k = 0;
    for (; k + width <= 2 * count; k += width) {
        const Pack<width> squares = load<width>(samples + k) * load<width>(samples + k);
        const Pack<width> powers = squares + pick<width, 1, 0>(squares);
        peaks = peaks > powers ? peaks : powers;
    }
    float largest = 0.0f;
    for (int lane = 0; lane < width; lane += 2)
        largest = largest > peaks[lane] ? largest : peaks[lane];
    for (; k < 2 * count; k += 2) {
        const float power = samples[k] * samples[k] + samples[k + 1] * samples[k + 1];
        largest = largest > power ? largest : power;
    }
    return largest;
}

template <int Lanes, int Packs>
INLINED void filter_packs(const float* in, Size length, const float* taps, float* out)
{
    Pack<Lanes> sums[Packs] = {};
    for (Size tap = 0; tap < length; ++tap) {
        UNROLLED for (int i = 0; i < Packs; ++i) sums[i] +=
            load<Lanes>(in + 2 * tap + i * Lanes) * taps[tap];
    }
    UNROLLED for (int i = 0; i < Packs; ++i) store<Lanes>(out + i * Lanes, sums[i]);
}

void filter(Size count, const float* in, Size length, const float* taps, float* out)
{
    Size k = 0;
    for (; k + 4 * width <= 2 * count; k += 4 * width)
        filter_packs<width, 4>(in + k, length, taps, out + k);
    for (; k < 2 * count; k += 2)
        filter_packs<2, 1>(in + k, length, taps, out + k);
}

void resample(Size count, const float* in, double first, double step, const FilterBank& bank,
              float* out)
{
    const Size parts = 2 * bank.length;
    for (Size n = 0; n < count; ++n) {
        const double position = first + n * step;
        const Size whole = position, phase = (position - whole) * bank.phases + 0.5;
        const float *taps = bank.taps + phase * parts, *near = in + 2 * whole;
        Pack<width> sum = {};
        for (Size k = 0; k < parts; k += width)
            sum += load<width>(near + k) * load<width>(taps + k);
        store<2>(out + 2 * n, fold<width>(sum));
    }
}

template <int Lanes>
INLINED void mix_pack(const float* in, const float* phasors, const float* phase, float* out)
{
    const Pack<Lanes> rotated = times<Lanes>(load<Lanes>(in), load<Lanes>(phasors));
    store<Lanes>(out, rotated * phase[0] + times_j<Lanes>(rotated) * phase[1]);
}

void mix(Size count, const float* in, const float* phasors, const float* phase, float* out)
{
    Size k = 0;
    for (; k + width <= 2 * count; k += width)
        mix_pack<width>(in + k, phasors + k, phase, out + k);
    for (; k < 2 * count; k += 2)
        mix_pack<2>(in + k, phasors + k, phase, out + k);
}

void coherence(Size count, const float* real, const float* imag, const Pattern& pattern,
               float* scores)
{
    using Floats = Pack<width>;
    for (Size n = 0; n < count; n += width) {
        Floats re[longest_pattern], im[longest_pattern], energy = Floats{} + 1e-30f;
        for (Size i = 0; i < pattern.length; ++i) {
            const Size at = n + i * pattern.spacing;
            const Floats a = load<width>(real + at), b = load<width>(imag + at);
            re[i] = a * pattern.symbols[2 * i] + b * pattern.symbols[2 * i + 1];
            im[i] = b * pattern.symbols[2 * i] - a * pattern.symbols[2 * i + 1];
            energy += a * a + b * b;
        }
        const Floats scale = 1.0f / energy;
        Floats score = {};
        const int* earlier = pattern.earlier;
        for (Size lag = 1; lag < pattern.length; ++lag) {
            Floats rr = {}, ii = {}, ir = {}, ri = {};
            for (int pair = 0; pair < pattern.pairs[lag]; ++pair, ++earlier) {
                const Size i = *earlier, k = i + lag;
                rr += re[k] * re[i];
                ii += im[k] * im[i];
                ir += im[k] * re[i];
                ri += re[k] * im[i];
            }
            const Floats a = (rr + ii) * scale, b = (ir - ri) * scale;
            score += a * a + b * b;
        }
        store<width>(scores + n, score);
    }
}

} // namespace
} // namespace single

const SampleTable PILOTLOOP_SAMPLE_KERNELS = {
    single::outer, single::combine, single::rotate,   single::product, single::add_products,
    single::peak,  single::filter,  single::resample, single::mix,     single::coherence};

} // namespace pilotloop::kernels
