// Plain loops, which the compiler vectorises. linalg/kernels.cc says why they may use no library
// inline function.
#include "symbol_kernels.h"

namespace pilotloop::kernels {
namespace symbolwise {
namespace {

// Each gives its second argument if the first is not a number.
INLINED float at_most(float value, float limit) { return value < limit ? value : limit; }
INLINED float at_least(float value, float limit) { return value > limit ? value : limit; }
INLINED float clipped(float value, float limit) { return at_most(at_least(value, -limit), limit); }

INLINED float power_of(const float* symbol)
{
    return symbol[0] * symbol[0] + symbol[1] * symbol[1];
}

/// Positive floats are in the order of their bits.
INLINED std::int32_t pattern_of(float value)
{
    std::int32_t pattern;
    __builtin_memcpy(&pattern, &value, sizeof pattern);
    return pattern;
}

INLINED float value_of(std::int32_t pattern)
{
    float value;
    __builtin_memcpy(&value, &pattern, sizeof value);
    return value;
}

template <int Folds> INLINED float folded(float level, const Grid& grid)
{
    UNROLLED for (int fold = 0; fold < Folds; ++fold) level =
        grid.folds[fold] - __builtin_fabsf(level);
    return level;
}

template <int Bits>
void errors_of(Size count, const float* symbols, const float* powers, Grid grid,
               float* __restrict out)
{
    for (Size n = 0; n < count; ++n) {
        const float real = folded<(Bits + 1) / 2>(symbols[2 * n], grid);
        const float imag = folded<Bits / 2>(symbols[2 * n + 1], grid);
        out[n] = powers[n] * (real * real + imag * imag);
    }
}

void errors(Size count, const float* symbols, const float* powers, const Grid& grid, float* out)
{
    constexpr decltype(&errors_of<1>) loops[] = {errors_of<1>, errors_of<2>, errors_of<4>,
                                                 errors_of<6>, errors_of<8>};
    loops[grid.bits / 2](count, symbols, powers, grid, out);
}

/// A running sum would lose the small values after a huge one.
void window_sums(Size count, const float* values, float* __restrict out)
{
    static_assert(noise_window == 8);
    for (Size n = 0; n < count; ++n) {
        const float* const v = values + n;
        out[n] = ((v[0] + v[1]) + (v[2] + v[3])) + ((v[4] + v[5]) + (v[6] + v[7]));
    }
}

/// Bisection on its bits, since counting has no branches to mispredict, as sorting has.
float median(Size count, const float* values)
{
    std::int32_t found = 0;
    for (std::int32_t bit = 1 << 30; bit >= 1 << 16; bit /= 2) {
        std::int32_t below = 0;
        for (Size n = 0; n < count; ++n)
            below += pattern_of(values[n]) < found + bit;
        found += below <= count / 2 ? bit : 0;
    }
    return value_of(found);
}

void snrs(Size count, const float* powers, const float* sums, NoiseLevels levels,
          float* __restrict out)
{
    const float inverse = 1 / levels.usual;
    for (Size n = 0; n < count; ++n) {
        const float noise = at_least(at_most(sums[n], sums[n + noise_window - 1]), levels.steady);
        const float snr = at_most(powers[n] * inverse, levels.ample_snr) * (levels.steady / noise);
        out[n] = noise < levels.erasing ? snr : 0.0f;
    }
}

template <int Bits>
void demap_run(Size count, const float* symbols, const float* snrs, Grid grid, float scale,
               std::int16_t largest, const std::int16_t* signs, std::int16_t* __restrict out)
{
    constexpr int axis_bits = (Bits + 1) / 2;
    const float limit = largest;
    for (Size n = 0; n < count; ++n) {
        const float slope = scale * snrs[n];
        float distances[2] = {symbols[2 * n], symbols[2 * n + 1]};
        UNROLLED for (int bit = 0; bit < Bits; ++bit)
        {
            float& distance = distances[bit / axis_bits];
            // A cast rounds down what is positive.
            const int raised = static_cast<int>(clipped(slope * distance, limit) + (limit + 0.5f));
            const Size place = bit * llr_run + n;
            out[place] = signs[place] * static_cast<std::int16_t>(raised - largest);
            distance = grid.folds[bit % axis_bits] - __builtin_fabsf(distance);
        }
    }
}

void demap(Size count, const float* symbols, const float* snrs, const Grid& grid, float scale,
           std::int16_t largest, const std::int16_t* signs, std::int16_t* out)
{
    constexpr decltype(&demap_run<1>) loops[] = {demap_run<1>, demap_run<2>, demap_run<4>,
                                                 demap_run<6>, demap_run<8>};
    for (Size n = 0; n < count; n += llr_run)
        loops[grid.bits / 2](count - n < llr_run ? count - n : llr_run, symbols + 2 * n, snrs + n,
                             grid, scale, largest, signs + grid.bits * n, out + grid.bits * n);
}

/// Over a window from each place on: the matches with both of a Golay pair, and what bounds them.
struct SyncSums {
    static constexpr Size length = most_sync_places + sync_length;

    alignas(32) float match[length], other_match[length], energy[length], weight[length];
};

/// Makes the windows four times as long, by two of the pair's own doublings.
template <Size Window>
INLINED void lengthen(Size count, const SyncSums& __restrict in, SyncSums& __restrict out)
{
    constexpr Size w = Window;
    for (Size n = 0; n < count + sync_length - 4 * w; ++n) {
        const float first = in.match[n] + in.other_match[n + w];
        const float second = in.match[n + 2 * w] - in.other_match[n + 3 * w];
        out.match[n] = first + second;
        out.other_match[n] = first - second;
        const float *const energy = in.energy + n, *const weight = in.weight + n;
        out.energy[n] = (energy[0] + energy[w]) + (energy[2 * w] + energy[3 * w]);
        out.weight[n] = (weight[0] + weight[w]) + (weight[2 * w] + weight[3 * w]);
    }
}

/// Budisin's efficient Golay correlator, in 6 additions and not 63.
void find_syncs(Size count, const float* symbols, const float* powers, float share,
                std::uint8_t* __restrict found)
{
    SyncSums a, b;
    for (Size n = 0; n < count + sync_length - 1; ++n) {
        const float along = symbols[2 * n] + symbols[2 * n + 1];
        a.weight[n] = powers[n] * plausibility(power_of(symbols + 2 * n));
        a.match[n] = a.other_match[n] = a.weight[n] * along;
        a.energy[n] = a.match[n] * along;
    }
    lengthen<1>(count, a, b);
    lengthen<4>(count, b, a);
    lengthen<16>(count, a, b);
    for (Size n = 0; n < count; ++n) // a product of two sums could overflow
        found[n] = b.match[n] / b.weight[n] * __builtin_fabsf(b.match[n]) > share * b.energy[n];
}

} // namespace
} // namespace symbolwise

extern const SymbolTable PILOTLOOP_SYMBOL_KERNELS = {symbolwise::errors, symbolwise::window_sums,
                                                     symbolwise::median, symbolwise::snrs,
                                                     symbolwise::demap,  symbolwise::find_syncs};

} // namespace pilotloop::kernels
