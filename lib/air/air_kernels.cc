// linalg/kernels.cc says why this may use no library inline function.
#include "air_kernels.h"

#include "../linalg/sample_packs.h"

namespace pilotloop::kernels {
namespace air {
namespace {

using single::Pack, single::times, single::width;
template <int Lanes> using Angles = typename PackOf<std::uint32_t, Lanes>::type;

constexpr std::uint32_t quarter_cycle = 1u << 30;
constexpr float right_angle = 1.57079632679f;

/// cos x = sin(pi / 2 - |x|), whose Taylor series is as exact as a float after six terms.
template <int Lanes> INLINED Pack<Lanes> cosines(Angles<Lanes> angles)
{
    using Signed = typename PackOf<std::int32_t, Lanes>::type;
    const Angles<Lanes> sizes = Signed(angles) < 0 ? -angles : angles;
    const Pack<Lanes> x = __builtin_convertvector(Signed(quarter_cycle - sizes), Pack<Lanes>) *
                          (right_angle / quarter_cycle);
    const Pack<Lanes> square = x * x;
    Pack<Lanes> sum = square * (-1.0f / 39916800) + 1.0f / 362880;
    sum = sum * square - 1.0f / 5040;
    sum = sum * square + 1.0f / 120;
    sum = sum * square - 1.0f / 6;
    return x + x * square * sum;
}

/// A numerically controlled oscillator (NCO). Its phase wraps exactly, and no phasor waits for the
/// one before. Covers the samples from `n` on with packs of this size, and the rest with smaller.
template <int Lanes>
INLINED void ramp_from(Size n, Size count, const float* in, std::uint32_t phase,
                       std::uint32_t slope, float* out)
{
    constexpr std::uint32_t places[8] = {0, 0, 1, 1, 2, 2, 3, 3},
                            is_sine[8] = {0, 1, 0, 1, 0, 1, 0, 1};
    constexpr std::uint32_t samples = Lanes / 2;
    Angles<Lanes> angles = phase + (std::uint32_t(n) + load<Lanes>(places)) * slope -
                           load<Lanes>(is_sine) * quarter_cycle;
    for (; n + samples <= count; n += samples, angles += samples * slope)
        store<Lanes>(out + 2 * n, times<Lanes>(load<Lanes>(in + 2 * n), cosines<Lanes>(angles)));
    if constexpr (Lanes > 2) {
        if (n < count)
            ramp_from<Lanes / 2>(n, count, in, phase, slope, out);
    }
}

void add_phase_ramp(Size count, const float* in, std::uint32_t phase, std::uint32_t slope,
                    float* out)
{
    ramp_from<width>(0, count, in, phase, slope, out);
}

double energy(Size count, const float* samples)
{
    constexpr int lanes = width / 2, packs = 4;
    using Doubles = PackOf<double, lanes>::type;
    Doubles sums[packs] = {};
    Size k = 0;
    for (; k + packs * lanes <= 2 * count; k += packs * lanes) {
        UNROLLED for (int i = 0; i < packs; ++i)
        {
            Doubles some = {};
            UNROLLED for (int lane = 0; lane < lanes; ++lane) some[lane] =
                samples[k + i * lanes + lane];
            sums[i] += some * some;
        }
    }
    const auto pair = fold<lanes>((sums[0] + sums[1]) + (sums[2] + sums[3]));
    double sum = pair[0] + pair[1];
    for (; k < 2 * count; ++k)
        sum += double(samples[k]) * samples[k];
    return sum;
}

/// Covers an item's floats from `part` on with packs of this size, and the rest with smaller ones.
/// Powers are in the order of their bits, which are quicker to compare.
template <int Lanes>
INLINED float peaks_from(Size part, Size count, const float* items, Size step, Size antennas,
                         float* out)
{
    using Bits = typename PackOf<std::int32_t, Lanes>::type;
    float largest = 0.0f;
    for (; part + Lanes <= 2 * antennas; part += Lanes) {
        Bits peaks = {};
#pragma GCC unroll 16
        for (Size n = 0; n < count; ++n) {
            const Pack<Lanes> some = load<Lanes>(items + n * step + part), squares = some * some;
            const Bits powers = (Bits)(squares + single::pick<Lanes, 1, 0>(squares));
            peaks = peaks > powers ? peaks : powers;
        }
        UNROLLED for (int lane = 0; lane < Lanes; lane += 2)
        {
            const float peak = out[(part + lane) / 2] = ((Pack<Lanes>)peaks)[lane];
            largest = largest > peak ? largest : peak;
        }
    }
    if constexpr (Lanes > 2) {
        const float rest = peaks_from<Lanes / 2>(part, count, items, step, antennas, out);
        largest = largest > rest ? largest : rest;
    }
    return largest;
}

float peaks(Size count, const float* items, Size step, Size antennas, float* out)
{
    return peaks_from<width>(0, count, items, step, antennas, out);
}

} // namespace
} // namespace air

extern const AirTable PILOTLOOP_AIR_KERNELS = {air::add_phase_ramp, air::energy, air::peaks};

} // namespace pilotloop::kernels
