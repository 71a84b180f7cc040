#include <pilotloop/packet/noise_weights.h>

#include "symbol_kernels.h"

#include <algorithm>

namespace pilotloop {
namespace {
// Steady noise takes one window in a hundred above this many times the median.
constexpr float steady_noise_margin = 2.0;
// Noise so far above that makes an erasure.
constexpr float erasing_noise = 32.0;
// No code needs less noise than this share of the signal, so differences under it mean nothing.
constexpr float harmless_noise = 1e-3f;
// A point's LLR against its neighbour, in nats, beyond which more SNR does not count. Otherwise the
// decoder would clip a strong link's LLRs all alike, and so lose what a burst has done to them.
constexpr float ample_llr = 40;
} // namespace

const float* NoiseWeights::of(const Constellation& constellation, const Sample* symbols,
                              const float* powers, Index count)
{
    const kernels::SymbolTable& loops = kernels::chosen_symbols();
    // Zeros on both sides spare the edges a case of their own.
    constexpr Index window = kernels::noise_window, margin = window - 1;
    errors_.resize(count + 2 * margin);
    std::fill_n(errors_.end() - margin, margin, 0.0f);
    constellation.errors(symbols, powers, count, &errors_[margin]);
    sums_.resize(count + margin); // of the window that ends at each symbol
    loops.window_sums(sums_.size(), errors_.data(), sums_.data());

    levels_.resize(count / window);
    Index levels = 0;
    for (Index n = 0; n + window <= count; n += window)
        if (powers[n] > 0.0f)
            levels_[levels++] = sums_[n + margin];
    const float median = levels ? loops.median(levels, levels_.data()) : 0.0f;
    const float power = Eigen::VectorXf::Map(powers, count).mean();
    const float steady = std::max(steady_noise_margin * median, harmless_noise * window * power);

    // Each takes the quieter of the windows that end and start at it, so a burst keeps its edges.
    snrs_.resize(count);
    const float usual = std::max(median, 1e-6f * steady) / window;
    const float ample_snr = ample_llr / (4 * constellation.step() * constellation.step());
    loops.snrs(count, powers, sums_.data(), {usual, steady, erasing_noise * steady, ample_snr},
               snrs_.data());
    return snrs_.data();
}

} // namespace pilotloop
