#pragma once

#include <pilotloop/tracking/basis.h>
#include <pilotloop/tracking/learner.h>
#include <pilotloop/tracking/planner.h>

#include <optional>

namespace pilotloop {

/// A block's beam, and what the filter expects of it.
struct Steering {
    Block block = -1;
    Vector weights;  ///< as on the wire, of unit norm
    Vector estimate; ///< of h
    double gain = 0.0, predicted_snr = 0.0, data_snr = 1.0, innovation = 1.0;
    Block newest_report = -1;   ///< the last block whose feedback the filter has had
    Block rejected_reports = 0; ///< how many so far were too wild to be believed
    bool has_feedback = true;   ///< the report that was due for this block is in it
};

/// All that the transmitter knows of one listener's channel: a filter, and its model.
/// Pilots are in the filter's basis, and they and the samples are in units of the noise.
class Estimator {
public:
    /// `first_beam` is the direction to take while nothing is known.
    Estimator(Basis basis, Dynamics dynamics, Vector first_beam, bool learn, bool track_phase);

    const Basis& basis() const { return basis_; }
    Tracker& tracker() { return tracker_; }
    bool tracks_phase() const { return track_phase_; }
    /// The recent mean of the normalised innovation, which is 1 while the model fits.
    double innovation() const { return innovation_; }
    /// Whether that is too high, and has had the time to settle.
    bool misfits() const;

    void set_beam(BeamRule rule, double data_snr);
    void update(Block block, In pilots, In samples, double noise);
    void steer(Block block, Steering& out);
    /// The belief before the pilots of `block`. With a delay, it lasts until the next call.
    const Belief& plan(Block block, Block delay, const std::vector<InFlight>& in_flight);

    template <class Archive> void visit(Archive& archive)
    {
        archive(tracker_, planner_, rule_, innovation_, updates_);
        if (learner_)
            archive(*learner_);
    }

private:
    Basis basis_;
    Tracker tracker_;
    Planner planner_;
    std::optional<Learner> learner_;
    Vector first_beam_, weights_, mean_;
    bool track_phase_;
    BeamRule rule_ = BeamRule::snr;
    double innovation_ = 1.0;
    Block updates_ = 0;
};

} // namespace pilotloop
