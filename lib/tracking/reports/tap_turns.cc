#include <pilotloop/tracking/reports/tap_turns.h>

#include <algorithm>

namespace pilotloop {
namespace {

// Even an empty tap gets this share of the reports, or a learner would never see it grow.
constexpr double fewest_turns = 0.0557;
constexpr int level_steps = 8; // of the bisection

} // namespace

/// A tap of power p under the level rests in 1 - p / level of the reports. The strongest never
/// does.
double TapTurns::level_for(double resting_power) const
{
    const double wanted = resting_power * powers_.sum();
    double low = wanted / powers_.size(), high = powers_.maxCoeff();
    for (int step = 0; step < level_steps; ++step) {
        const double level = std::sqrt(low) * std::sqrt(high);
        const double resting = (powers_ * (1.0 - powers_ * (1.0 / level)).max(0.0)).sum();
        (resting < wanted ? low : high) = level;
    }
    return low;
}

void TapTurns::choose(Taps& taps, Index antennas, double resting_power)
{
    const Index count = taps.size() / antennas;
    powers_.setZero(count);
    for (std::size_t index = 0; index < taps.size(); ++index)
        powers_(index / antennas) += taps[index].power();
    while (static_cast<Index>(credits_.size()) < count) // so that not all work in one report
        credits_.push_back(std::fmod(0.618 * credits_.size(), 1.0));
    const double level = resting_power > 0.0 ? level_for(resting_power) : 0.0;
    for (Index tap = 0; tap < count; ++tap) {
        const bool is_weak = powers_(tap) < level;
        credits_[tap] += is_weak ? std::max(fewest_turns, powers_(tap) / level) : 1.0;
        const bool rests = credits_[tap] < 1.0;
        if (!rests)
            credits_[tap] -= 1.0;
        for (Index index = tap * antennas; index < (tap + 1) * antennas; ++index) {
            taps[index].is_weak = is_weak;
            taps[index].rests = rests;
        }
    }
}

} // namespace pilotloop
