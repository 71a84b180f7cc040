#pragma once

#include <pilotloop/tracking/kalman/basis.h>
#include <pilotloop/tracking/kalman/fading.h>
#include <pilotloop/tracking/learning/phase_search.h>

namespace pilotloop {

/// What one user has heard of the probes outside the subspace. It says which probes it wants, and
/// proposes the directions that have power.
///
/// It works on DftBeams. Those may not suit the array or the channel, so it also keeps a rough
/// estimate of the outside channel, which is one direction. A learner drops that while its
/// PhaseSearch suspects the phases, since it would hide that they are wrong.
/// Directions and powers are those of h, in units of the noise.
class SubspaceProbe {
public:
    struct Candidate {
        Vector direction;
        double power;
    };

    /// `power` is the first guess at that of an outside direction.
    SubspaceProbe(const Basis& basis, double power, bool learning, Vector phasors);

    /// The mean power of an outside direction.
    double outside_power() const { return level_; }
    /// The share of the channel's power that is spread evenly over the beams outside, as it is if
    /// the phasors are wrong.
    double diffuse_share(double inside_power) const;
    /// The mean power that it expects in a direction of unit norm.
    double power_along(In direction);
    /// A PhaseSearch needs wide probes, and moves the beams.
    void serve(const PhaseSearch& search, const Vector& phasors);

    /// How many of a block's `count` pilots it would have as probes, on average.
    double probe_rate(Index count, double inside_power) const;
    /// What a probe of each beam is worth, if the last was so many probes ago. It is a power times
    /// that age, and 0 for a beam inside.
    RealVector promises(const RealVector& ages) const;
    /// The part of a pilot outside the subspace was received as `outside`^H h + noise.
    /// Returns whether it was a wide probe.
    bool observe(In outside, Complex sample, double noise);
    void advance(Block blocks, const Fading& fading);
    void rescale(Complex gain);

    /// The likeliest directions. They are not yet orthogonal to the subspace.
    std::vector<Candidate> propose(double inside_power);
    /// A high guess at each beam's power, or 0 if its probes heard no more than chance explains.
    RealVector sure_powers(double inside_power) const;
    /// The subspace has changed, and has taken in this much power. `shares` are as
    /// DftBeams::shares_outside() gives them.
    void follow(const Basis& basis, const RealVector& shares, double captured_power);

    template <class Archive> void visit(Archive& archive)
    {
        archive(level_, level_reports_, level_noise_, share_, sums_, visits_, noises_, estimate_,
                beams_, stage_, log_narrow_, narrow_reports_, keeps_estimate_);
    }

private:
    double beam_power(Index beam) const;
    double outside_share(double level, double inside_power) const;

    const Index antennas_, outside_rank_;
    const bool learning_;
    DftBeams beams_;
    bool keeps_estimate_;
    PhaseSearch::Stage stage_ = PhaseSearch::Stage::idle;
    double level_, level_reports_ = 4.0; // a running mean over the wide probes
    double level_noise_ = 0.0;           // what the noise adds to one of them
    // A running mean over the narrow probes: the log of their samples' power over the noise.
    double log_narrow_ = 0.0, narrow_reports_ = 0.0;
    // For each beam:
    RealVector share_;                  // of its power, that lies outside
    RealVector sums_, visits_, noises_; // the powers heard, their number, and the last one's noise
    Vector estimate_;                   // of the outside channel, in beams
};

} // namespace pilotloop
