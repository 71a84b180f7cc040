#pragma once

#include <pilotloop/tracking/kalman/basis.h>
#include <pilotloop/tracking/kalman/fading.h>
#include <pilotloop/tracking/learning/phase_search.h>

#include <functional>

namespace pilotloop {

/// Chooses the probes, which all users hear. A wide probe has random weights, and says how much
/// there is to find outside the subspace. A narrow one listens to one beam.
class ProbeSchedule {
public:
    /// As SubspaceProbe::promises().
    using Promises = std::function<RealVector(const RealVector& ages)>;

    explicit ProbeSchedule(Index antennas);

    /// The next block's probes, at `rate` a block: directions of unit norm outside the basis.
    Matrix next(double rate, const Promises& promises, PhaseSearch::Stage stage, const Basis& basis,
                DftBeams& beams);

    template <class Archive> void visit(Archive& archive)
    {
        archive(credit_, blocks_, probes_, next_wide_, last_probe_);
    }

private:
    double credit_ = 0.0; // probes that are due
    Block blocks_ = 0, probes_ = 0, next_wide_ = 0;
    RealVector last_probe_; // of each beam
};

} // namespace pilotloop
