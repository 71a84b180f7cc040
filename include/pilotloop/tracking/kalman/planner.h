#pragma once

#include <pilotloop/tracking/kalman/tracker.h>

namespace pilotloop {

/// Pilots that have gone out and whose feedback is still to come.
struct InFlight {
    Block block;
    In pilots;
};

/// Looks past the pilots in flight, which shrink the covariance whatever their samples will be.
///
/// That takes a Kalman step for each, so a plan goes on from the last one. A phase error or a lost
/// report leaves the filter's covariance above the plan's by a few terms u u^H. Such a term keeps
/// its rank through later steps, so it is carried to the plan's end at the cost of a vector.
class Planner {
public:
    /// The belief before the pilots of `block`. Only the next plan() changes it.
    const Belief& plan(const Tracker& tracker, Block block, const std::vector<InFlight>& in_flight);
    /// To be called after each update of the tracker. Unless `exactly`, the report counts as
    /// planned, whatever its noise and the error of its phase.
    void follow(const Tracker& tracker, double noise, bool exactly);
    /// To be called after any other change of the tracker's belief, or of its fading.
    void start_again() { valid_ = false; }

    template <class Archive> void visit(Archive& archive)
    {
        archive(plan_, steps_, counted_, excess_, excess_count_, age_, valid_);
    }

private:
    struct Step {
        Block block;
        Matrix pilots, cross; ///< S and P S

        template <class Archive> void visit(Archive& archive) { archive(block, pilots, cross); }
    };

    bool leads_to(const std::vector<InFlight>& in_flight) const;
    void count(const InFlight& sent, const Dynamics& dynamics);
    void drop_first_step();
    void lose_steps_before(Block block, const Dynamics& dynamics);
    void add_excess(Block block, In term, const Dynamics& dynamics);

    Belief plan_;
    std::vector<Step> steps_; // the first `counted_` are in the plan, and the rest are spare
    Matrix excess_;           // the terms u that the plan's covariance still lacks
    Index counted_ = 0, excess_count_ = 0, age_ = 0;
    bool valid_ = false;
    KalmanGain step_;
    Matrix lost_, overlaps_;
    Vector term_, carried_, received_, solved_;
};

} // namespace pilotloop
