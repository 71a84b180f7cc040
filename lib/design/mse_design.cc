#include <pilotloop/design/mse_design.h>

#include <pilotloop/linalg/spectrum.h>

namespace pilotloop {
namespace {

constexpr double lean = 0.7; // from 0.5 to 1 does about as well

/// A common phase shows only against what the filter knows, which this design avoids.
void lean_towards(In mean, Out direction)
{
    const auto known = mean.eigen().col(0);
    auto column = direction.eigen().col(0);
    if (const double length = known.norm(); length > 0.0) {
        column += known * std::polar(lean / length, std::arg(known.dot(column)));
        column.normalize();
    }
}

} // namespace

void MseDesign::prepare(Estimator& estimator, const DesignRequest& request)
{
    plan_ = &estimator.plan(request.block, request.delay, request.in_flight);
    track_phase_ = estimator.tracks_phase();
}

void MseDesign::solve(Out pilots)
{
    const Index count = std::min(pilots.rows, pilots.cols);
    Spectrum errors = strongest(plan_->present_covariance(), count);
    const RealVector floors = errors.values.cwiseMax(1e-250).cwiseInverse() * !equal_power_;
    const RealVector powers = water_fill(RealVector::Ones(count), floors, power_);
    const Index used = (powers.array() > 0.0).count();
    if (track_phase_ && used < pilots.rows)
        lean_towards(plan_->present_mean(), errors.vectors.col(used - 1));
    pilots.eigen().setZero();
    pilots.eigen().leftCols(count) = errors.vectors * powers.cwiseSqrt().asDiagonal();
    equalise_power(pilots);
}

} // namespace pilotloop
