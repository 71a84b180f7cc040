#pragma once

#include <pilotloop/tracking/kalman/fading.h>

#include <limits>

namespace pilotloop {

/// So many subcarriers are enough to judge a choice of users or pilots, or a mean over the band.
constexpr Index judged_subcarriers = 8;

/// How much of its work the loop does. Lock-step does it all. Real time leaves out what hardly
/// pays, and more if the computer falls behind.
struct Effort {
    /// Level 0 is everything, and level 1 is real time's best. Each further level sheds about 40%
    /// of the work that is left.
    static Effort at(int level);
    static constexpr int deepest_level = 8;

    /// In the mean report, weak taps with this share of the power rest: their filters only
    /// forecast.
    double resting_power = 0.0;
    /// A Predictor is idle unless the delay takes this share of the channel's coherence.
    double least_incoherence = 0.0;
    /// What has proved steady, such as a learned model, is looked at up to so many times less
    /// often.
    Block patience = 1;
    /// What changes smoothly across the band is worked out on at most so many subcarriers.
    Index subcarriers = std::numeric_limits<Index>::max();
    /// Designs leave out the weakest taps, with this share of the power beyond their usual tenth.
    double undesigned_power = 0.0;
    /// The share of the blocks whose pilots are designed, and whose reports give a new beam.
    double block_share = 1.0;

    bool is_full() const { return patience == 1; }
    /// For a channel that keeps this `coherence`, |r|^2, over the delay. Little of a fast one is
    /// foreseen, so its weak taps are spared less.
    Effort at_speed(double coherence) const;
    /// Whether this block is one of that share.
    bool works_on(Block block) const;
    /// The most blocks that lie between two of those.
    Block longest_gap() const;
};

} // namespace pilotloop
