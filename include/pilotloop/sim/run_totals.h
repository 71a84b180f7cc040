// The monitor's sums over a run. _blocks/monitor/monitor_totals.py makes the figures of them.
#pragma once

#include <pilotloop/sim/monitor.h>

namespace pilotloop {

/// Each figure's mean over the blocks in which it is known, or NaN if there are none.
template <std::size_t Count> class KnownMeans {
public:
    using Values = std::array<double, Count>;

    void add(const Values& values)
    {
        for (std::size_t at = 0; at < Count; ++at) {
            if (!std::isnan(values[at])) {
                sums_[at] += values[at];
                ++counts_[at];
            }
        }
    }
    Values means() const
    {
        Values values;
        for (std::size_t at = 0; at < Count; ++at)
            values[at] = counts_[at] ? sums_[at] / counts_[at] : ScoredBlock::unknown;
        return values;
    }

private:
    Values sums_{}, counts_{};
};

/// One user's. All but `blocks` leave out the warm-up.
class RunTotals {
public:
    /// Blocks leave in groups of `batch`.
    RunTotals(Block warmup, Block batch) : warmup_(warmup), batch_(batch) {}
    void add(const ScoredBlock& block);

    /// As ScoredBlock::score(), without the means of a few blocks, which would pass for the run's.
    std::array<double, 8> score() const;
    /// Of one of the counts that run through an epoch.
    Block rise(std::int64_t FrameReport::* count) const
    {
        return std::max<Block>(0, newest.*count - last_of_warmup_.*count);
    }

    Block blocks = 0, scored = 0, late = 0, behind_clock = 0, missed = 0;
    Block streams = 0, feedback_ages = 0; ///< sums over the scored blocks
    Block locked = 0, unlocked = 0;
    KnownMeans<2> rates;
    KnownMeans<3> reported;
    /// The reported SNR is their ratio, since a mean of ratios would hide the worst blocks.
    double reported_signal = 0.0, reported_distortion = 0.0;
    bool has_uncounted_bits = false;
    std::optional<double> blocks_per_second;
    FrameReport newest;

private:
    void add_score(const ScoredBlock& block);
    void add_reported(const ScoredBlock& block);
    void add_time(const FrameReport& frame);

    Block warmup_, batch_;
    KnownMeans<8> score_;
    Block locked_for_ = 0, judged_ = 0, withheld_ = 0, withheld_in_a_row_ = 0;
    bool has_locked_ = false;
    FrameReport last_of_warmup_;
    std::optional<FrameReport> first_timed_;
};

} // namespace pilotloop
