#pragma once

#include <pilotloop/tracking/tracker.h>

namespace pilotloop {

/// Pilots that have gone out and whose feedback is still to come.
struct InFlight {
    Block block;
    In pilots;
};

/// Looks past the pilots in flight, which shrink the covariance whatever their samples will be.
class Planner {
public:
    /// The belief before the pilots of `block`. While the feedback comes as the last plan assumed,
    /// that plan is carried one block on, so the cost does not grow with the delay.
    const Belief& plan(const Tracker& tracker, Block block, const std::vector<InFlight>& in_flight);
    /// How many blocks' pilots the last plan had to work through.
    Index blocks_counted() const { return blocks_counted_; }

private:
    using Flight = std::vector<InFlight>::const_iterator;

    /// The pilots that the last plan stands before, or `end` if it is not on this path.
    Flight find_last_plan(const Tracker& tracker, Flight begin, Flight end) const;

    Belief plan_;
    KalmanScratch scratch_;
    Index blocks_counted_ = 0;
};

} // namespace pilotloop
