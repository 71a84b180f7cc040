#pragma once

#include <pilotloop/tracking/kalman/planner.h>

#include <deque>

namespace pilotloop {

/// The filter of one vector over the antennas: a flat channel, or one tap of a wideband one.
struct Tap {
    Tracker tracker;
    Planner planner;
    // What the filter gets of the present report.
    Matrix pilots;
    Vector samples;
    Vector crosstalk;     ///< what was taken out of them for the other taps' forecasts
    bool rests = false;   ///< those three and its prediction are stale, and its filter stays behind
    bool is_weak = false; ///< it rests in some reports, and its error counts as white

    explicit Tap(Tracker filter) : tracker(std::move(filter)) {}

    /// As its model has it.
    double power() const { return tracker.dynamics().power(); }

    /// Forgets the channel, and stands at `block`.
    void restart(Block block)
    {
        tracker.reset(block);
        planner.start_again();
        rests = false;
    }

    /// The belief before the pilots of `block`. With a delay, it lasts until the next call.
    const Belief& plan(Block block, Block delay, const std::vector<InFlight>& in_flight)
    {
        return delay > 0 ? planner.plan(tracker, block, in_flight) : tracker.prior(block);
    }

    template <class Archive> void visit(Archive& archive) { archive(tracker, planner, is_weak); }
};

/// One tap after another, each at every receive antenna. More may come while a design has some in
/// hand, so none ever moves.
using Taps = std::deque<Tap>;

inline double total_power(const Taps& taps)
{
    double sum = 0.0;
    for (const Tap& tap : taps)
        sum += tap.power();
    return sum;
}

/// The sum of the filters' error covariances at `block`.
void forecast_error(const Taps& taps, Block block, Square& sum, Square& work);

} // namespace pilotloop
