// The inner loops over samples, in single precision. kernels.cc says why they are written by hand,
// and why they may use no library inline function.
#include "fft_kernel.h"
#include "noise_kernel.h"

namespace pilotloop::kernels {
namespace single {
namespace {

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

constexpr int most_packs = 4;

template <int Lanes, int Packs>
INLINED void precode_packs(Size streams, const float* beam, Size beam_step, const float* element,
                           Size element_step, float* out)
{
    Pack<Lanes> by_real[Packs], by_imag[Packs];
    UNROLLED for (int i = 0; i < Packs; ++i)
    {
        by_real[i] = load<Lanes>(beam + i * Lanes) * element[0];
        by_imag[i] = load<Lanes>(beam + i * Lanes) * element[1];
    }
    for (Size stream = 1; stream < streams; ++stream) {
        beam += beam_step;
        element += element_step;
        UNROLLED for (int i = 0; i < Packs; ++i)
        {
            by_real[i] += load<Lanes>(beam + i * Lanes) * element[0];
            by_imag[i] += load<Lanes>(beam + i * Lanes) * element[1];
        }
    }
    UNROLLED for (int i = 0; i < Packs; ++i)
        store<Lanes>(out + i * Lanes, by_real[i] + times_j<Lanes>(by_imag[i]));
}

/// Covers a row's floats from `first` on with this many packs at a time. Returns how far it came.
template <int Lanes, int Packs, bool OneStream>
OUTLINED Size precode_chunks(const Precoding& job, Size first)
{
    constexpr int chunk = Packs * Lanes;
    const auto [count, antennas, streams, beams, beam_step, elements, element_step, out, out_step] =
        job;
    const Size whole = (2 * antennas - first) / chunk, end = first + whole * chunk;
    const Size chunks = Packs == most_packs ? whole : 1; // two would have made a longer one
#pragma GCC unroll 4
    for (Size n = 0; n < count; ++n) {
        for (Size part = first; part < first + chunks * chunk; part += chunk)
            precode_packs<Lanes, Packs>(OneStream ? 1 : streams, beams + n * beam_step + part,
                                        count * beam_step, elements + 2 * n, element_step,
                                        out + n * out_step + part);
    }
    return end;
}

/// The same, and the rest with less.
template <int Lanes, int Packs, bool OneStream>
INLINED void precode_parts(const Precoding& job, Size first)
{
    const bool fits = first + Packs * Lanes <= 2 * job.antennas;
    const Size end = fits ? precode_chunks<Lanes, Packs, OneStream>(job, first) : first;
    if (end == 2 * job.antennas)
        return;
    if constexpr (Packs > 1)
        precode_parts<Lanes, Packs / 2, OneStream>(job, end);
    else if constexpr (Lanes > 2)
        precode_parts<Lanes / 2, 1, OneStream>(job, end);
}

void precode(const Precoding& job)
{
    if (job.streams == 1)
        precode_parts<width, most_packs, true>(job, 0);
    else
        precode_parts<width, most_packs, false>(job, 0);
}

/// Adds up the complex numbers of each of four packs. That takes fewer steps than four folds.
template <int Lanes> INLINED void store_totals(float* out, const Pack<Lanes> (&packs)[4])
{
    const auto pairs = [](Pack<Lanes> a, Pack<Lanes> b) {
        if constexpr (Lanes == 8)
            return Pack<8>{a[0], a[1], b[0], b[1], a[4], a[5], b[4], b[5]} +
                   Pack<8>{a[2], a[3], b[2], b[3], a[6], a[7], b[6], b[7]};
        else
            return Pack<4>{a[0], a[1], b[0], b[1]} + Pack<4>{a[2], a[3], b[2], b[3]};
    };
    const Pack<Lanes> a = pairs(packs[0], packs[1]), b = pairs(packs[2], packs[3]);
    if constexpr (Lanes == 8) {
        store<8>(out, Pack<8>{a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]} +
                          Pack<8>{a[4], a[5], a[6], a[7], b[4], b[5], b[6], b[7]});
    } else {
        store<4>(out, a);
        store<4>(out + 4, b);
    }
}

/// The signals share each load of the gains, which are too many for the nearest cache.
void combine_spectra(Size bins, Size antennas, Size ports, const float* spectra, Size spectra_step,
                     const float* gains, Size gains_step, float* out, Size out_step)
{
    constexpr int signals = 4;
    const Size parts = 2 * antennas;
    for (Size bin = 0; bin < bins;
         ++bin, spectra += spectra_step, gains += gains_step, out += out_step) {
        for (Size port = 0; port < ports; ++port) {
            Pack<width> by_real[signals] = {}, by_imag[signals] = {};
            for (Size k = 0; k < parts; k += width) {
                const Pack<width> gain = load<width>(gains + port * parts + k);
                UNROLLED for (int i = 0; i < signals; ++i)
                {
                    const Pack<width> sent = load<width>(spectra + i * parts + k);
                    by_real[i] += sent * pick<width, 0, 0>(gain);
                    by_imag[i] += sent * pick<width, 1, 1>(gain);
                }
            }
            Reals sums[signals];
            UNROLLED for (int i = 0; i < signals; ++i) sums[i] =
                by_real[i] + times_j<width>(by_imag[i]);
            store_totals<width>(out + 2 * port * signals, sums);
        }
    }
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

/// Powers are in the order of their bits, and there NaN is the largest.
float peak(Size count, const float* samples)
{
    Words peaks = {};
    const auto include = [&peaks](Reals some) {
        const Words powers = (Words)(some * some + pick<width, 1, 0>(some * some));
        peaks = peaks > powers ? peaks : powers;
    };
    Size k = 0;
    for (; k + width <= 2 * count; k += width)
        include(load<width>(samples + k));
    for (; k < 2 * count; k += 2)
        include(repeat_pair<width>(samples + k));
    int largest = 0;
    for (int lane = 2; lane < width; lane += 2)
        largest = peaks[lane] > peaks[largest] ? lane : largest;
    return ((Reals)peaks)[largest];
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
    single::outer,     single::combine,  single::precode,  single::combine_spectra,
    single::transform, single::gaussian, single::product,  single::add_products,
    single::peak,      single::filter,   single::resample, single::mix,
    single::coherence};

} // namespace pilotloop::kernels
