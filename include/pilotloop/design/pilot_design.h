#pragma once

#include <pilotloop/tracking/estimator.h>

namespace pilotloop {

/// From this rank on, lookahead and mse take short cuts where there is a delay.
constexpr Index large_rank = 40;

struct DesignRequest {
    Block block;
    Block delay; ///< its feedback first steers the beam of block + delay
    const std::vector<InFlight>& in_flight;
};

/// A design works in two parts, so that the filter is held up only by the first.
class PilotDesign {
public:
    virtual ~PilotDesign() = default;
    /// Takes what it needs of the estimator.
    virtual void prepare(Estimator& estimator, const DesignRequest& request) = 0;
    /// Fills one column a pilot: the paper's S, in the filter's basis and in units of the noise.
    virtual void solve(Out pilots) = 0;
    /// Whether solve() gives the pilots as they go on the wire instead.
    virtual bool solves_on_wire() const { return false; }
};

/// What the strong taps' filters will know before a block's pilots, taken as one channel.
class JointPlan {
public:
    /// With one tap it borrows from the filter, which must then not change while it is in use.
    void prepare(Estimator& estimator, const DesignRequest& request);
    /// Of the strongest tap.
    In mean() const { return plans_.front()->present_mean(); }
    /// The sum of the taps' error covariances.
    In covariance();
    /// Among how many taps that is shared, in effect.
    double taps() const;

private:
    std::vector<const Belief*> plans_;
    Square sum_;
};

/// Rotates the columns of S until they all have the same power. S S^H stays as it is.
void equalise_power(Out pilots);

/// Keeps the strongest `kept` directions of S in its first columns, at the power that those
/// columns had, and clears the rest.
void keep_strongest(Out pilots, Index kept);

/// Powers max(widths * level - floors, 0) that sum to `budget`. floors / widths must rise.
RealVector water_fill(const RealVector& widths, const RealVector& floors, double budget);

} // namespace pilotloop
