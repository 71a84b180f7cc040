#include <pilotloop/packet/noise_weights.h>

#include <algorithm>

namespace pilotloop {
namespace {
constexpr Index noise_window = 8; // symbols
// Steady noise takes one window in a hundred above this many times the median.
constexpr double steady_noise_margin = 2.0;
// Noise so far above that makes an erasure. Tiny weights would upset the decoder's scale.
constexpr double erasing_noise = 32.0;
// No code needs less noise than this share of the signal, so differences under it mean nothing.
constexpr double harmless_noise = 1e-3;
} // namespace

const double* NoiseWeights::of(const Constellation& constellation, const Sample* symbols,
                               const double* powers, Index count)
{
    // A window's worth of zeros on both sides spares the edges a case of their own.
    sums_.assign(count + 2 * noise_window, 0.0);
    double* const errors = sums_.data() + noise_window;
    double power = 0.0;
    for (Index n = 0; n < count; ++n) {
        errors[n] = powers[n] * constellation.squared_distance(symbols[n]);
        power += powers[n];
    }
    // Each entry becomes the sum of the window that starts there. A running sum would lose the
    // small errors after a huge one.
    for (Index half = 1; half < noise_window; half *= 2)
        for (std::size_t n = 0; n + half < sums_.size(); ++n)
            sums_[n] += sums_[n + half];

    levels_.clear();
    for (Index n = 0; n + noise_window <= count; n += noise_window)
        if (powers[n] > 0.0)
            levels_.push_back(errors[n]);
    if (levels_.empty())
        return powers;
    const auto median = levels_.begin() + levels_.size() / 2;
    std::nth_element(levels_.begin(), median, levels_.end());
    const double steady =
        std::max(steady_noise_margin * *median, harmless_noise * noise_window * power / count);

    weights_.resize(count);
    for (Index n = 0; n < count; ++n) {
        // The quieter of the windows that end and start here, so that a burst keeps its edges.
        const double noise = std::max(steady, std::min(errors[n + 1 - noise_window], errors[n]));
        weights_[n] = noise < erasing_noise * steady ? powers[n] * steady / noise : 0.0;
    }
    return weights_.data();
}

} // namespace pilotloop
