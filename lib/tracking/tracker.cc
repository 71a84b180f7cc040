#include <pilotloop/tracking/tracker.h>

#include <stdexcept>

namespace pilotloop {
namespace {
constexpr double least_relative_load = 1e-11;
// Above this gamma R, Woodbury's identity loses too many digits to replace a new factor.
constexpr double woodbury_snr_limit = 1e6;
} // namespace

Tracker::Tracker(std::shared_ptr<const Dynamics> dynamics, double data_snr)
    : dynamics_(std::move(dynamics))
{
    set_data_snr(data_snr);
    reset();
}

void Tracker::reset()
{
    forget_cached();
    const Index size = dynamics_->rank() * dynamics_->order();
    posterior_.history = Fingerprint();
    posterior_.mean.setZero(size);
    posterior_.covariance.resize(size);
    dynamics_->stationary_covariance(posterior_.covariance.view());
}

double Tracker::beam_load() const
{
    return std::max(1.0 / data_snr_, least_relative_load * dynamics_->scale());
}

void Tracker::set_data_snr(double data_snr)
{
    if (!(data_snr > 0.0) || std::isinf(data_snr))
        throw std::invalid_argument("the data SNR must be positive and finite");
    data_snr_ = data_snr;
    forget_cached();
}

void Tracker::set_dynamics(std::shared_ptr<const Dynamics> dynamics)
{
    if (dynamics->rank() != dynamics_->rank())
        throw std::invalid_argument("a running tracker cannot change its rank");
    if (dynamics->order() != dynamics_->order())
        posterior_.rebuild_history(*dynamics);
    dynamics_ = std::move(dynamics);
    forget_cached();
}

Tracker Tracker::snapshot() const { return Tracker(dynamics_, data_snr_, posterior_); }

void Tracker::forget_cached()
{
    prior_is_fresh_ = false;
    factor_state_ = Factor::stale;
}

Transition Tracker::until(Block block) const
{
    require_not_past(block);
    return dynamics_->transition(block - posterior_.block);
}

void Tracker::require_not_past(Block block) const
{
    if (block < posterior_.block)
        throw std::invalid_argument("block " + std::to_string(block) +
                                    " is past: the filter has reached block " +
                                    std::to_string(posterior_.block));
}

void Tracker::advance(Block block)
{
    require_not_past(block);
    posterior_.predict(posterior_, block, *dynamics_, scratch_);
    forget_cached();
}

Innovation Tracker::update(Block block, In pilots, In samples, double noise, bool track_phase)
{
    if (prior_is_fresh_ && prior_.block == block) {
        std::swap(posterior_, prior_);
        prior_is_fresh_ = false;
        factor_state_ = factor_state_ == Factor::of_prior ? Factor::before_update : Factor::stale;
    } else {
        advance(block);
    }
    posterior_.condition(pilots, noise, *dynamics_, scratch_);

    samples_.resize(pilots.cols, 2);
    auto heard = samples_.col(0), expected = samples_.col(1);
    heard = samples.eigen().col(0);
    adjoint_multiply(pilots, posterior_.mean.head(pilots.rows), expected);
    scratch_.innovation.whiten(samples_);
    Complex turn = 1.0;
    if (track_phase) {
        const Complex agreement = expected.dot(heard);
        turn = std::polar(1.0, std::arg(agreement));
        posterior_.mean *= turn;
        expected *= turn;
        doubt_phase(heard, 1.0 / std::max(1.0 + 2.0 * std::abs(agreement), heard.squaredNorm()));
    }
    heard -= expected;
    multiply(scratch_.gain, heard, posterior_.mean, 1.0, 1.0);
    return {heard.squaredNorm() / static_cast<double>(pilots.cols), turn};
}

/// An error in the phase moves the mean along G y. Adds that to the covariance, less the part along
/// the mean itself, which is only another common phase.
void Tracker::doubt_phase(In whitened_samples, double phase_variance)
{
    const Index rank = dynamics_->rank();
    const double known = posterior_.mean.head(rank).squaredNorm();
    if (!(known > 0.0))
        return;
    doubt_.resize(posterior_.mean.size());
    multiply(scratch_.gain, whitened_samples, doubt_);
    doubt_ -= posterior_.mean * (posterior_.mean.head(rank).dot(doubt_.head(rank)) / known);
    multiply_by_adjoint(doubt_, doubt_, posterior_.covariance.view(), phase_variance, 1.0);
    posterior_.history = Fingerprint();
    factor_state_ = Factor::stale;
}

/// (P - G G^H + I/gamma)^-1 g-hat by Woodbury's identity, from the factor of P + I/gamma.
void Tracker::solve_after_update(Out weights)
{
    const Index rank = dynamics_->rank(), count = scratch_.gain.cols();
    solved_.resize(rank, count + 1);
    solved_ << scratch_.gain.topRows(rank), forecast_mean_;
    factor_.solve(solved_);
    overlaps_.resize(count, count + 1);
    adjoint_multiply(scratch_.gain.topRows(rank), solved_, overlaps_, -1.0);
    correction_.factor(overlaps_.leftCols(count), 1.0);
    correction_.solve(overlaps_.col(count));
    weights.eigen() = solved_.col(count);
    multiply(solved_.leftCols(count), overlaps_.col(count), weights, -1.0, 1.0);
}

Beam Tracker::beam(Block block, Out weights, Out mean)
{
    const Transition ahead = until(block);
    posterior_.forecast_mean(ahead, forecast_mean_);
    mean.eigen() = forecast_mean_;
    if (factor_state_ == Factor::before_update && block == posterior_.block &&
        data_snr_ * dynamics_->scale() < woodbury_snr_limit) {
        solve_after_update(weights);
    } else {
        posterior_.forecast_covariance(ahead, *dynamics_, forecast_covariance_);
        factor_.factor(forecast_covariance_.view(), beam_load());
        factor_state_ = Factor::stale;
        weights.eigen() = forecast_mean_;
        factor_.solve(weights);
    }
    auto direction = weights.eigen().col(0);
    const double snr = direction.dot(forecast_mean_).real(), length = direction.norm();
    if (!(length > 0.0)) {
        direction.setZero();
        return {0.0, 0.0};
    }
    direction *= 1.0 / length;
    return {snr, snr / length};
}

const Belief& Tracker::prior(Block block)
{
    forget_cached();
    require_not_past(block);
    prior_.predict(posterior_, block, *dynamics_, scratch_);
    prior_is_fresh_ = true;
    return prior_;
}

Cholesky& Tracker::factor_prior()
{
    const Index rank = dynamics_->rank();
    factor_.factor(prior_.covariance.view().block(0, 0, rank, rank), beam_load());
    factor_state_ = Factor::of_prior;
    return factor_;
}

} // namespace pilotloop
