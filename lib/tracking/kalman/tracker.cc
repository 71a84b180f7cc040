#include <pilotloop/tracking/kalman/tracker.h>

#include <stdexcept>
#include <utility>

namespace pilotloop {
namespace {

constexpr double least_relative_load = 1e-11;
// Above this gamma R, Woodbury's identity loses too many digits to replace a new factor.
constexpr double woodbury_snr_limit = 1e6;

/// The phase's error lies along one real axis, and a circular covariance must be twice its variance
/// to cover that axis. With less, forecasts of a higher order run away where they are sharp and the
/// filter follows its samples closely. Elsewhere the cover would only cost gain.
/// `uncertainty` is the forecast's variance over the noise's.
double phase_cover(double phase_variance, double uncertainty)
{
    constexpr double sharp_variance = 1.0 / 600.0;
    const double risk = sharp_variance / phase_variance * uncertainty / (1.0 + uncertainty);
    return 2.0 - 1.0 / (1.0 + risk * risk);
}

} // namespace

Tracker::Tracker(Dynamics dynamics) : dynamics_(std::move(dynamics)) { reset(-1); }

void Tracker::forget_direction(const Vector& direction, double variance)
{
    posterior_.forget_direction(direction, variance, dynamics_.fading());
    note_error();
    forget_cached();
}

void Tracker::rescale(Complex gain)
{
    set_covariance(Matrix(std::norm(gain) * dynamics_.covariance()));
    posterior_.mean *= gain;
    posterior_.covariance.padded() *= std::norm(gain);
    note_error();
}

void Tracker::reset(Block block)
{
    forget_cached();
    posterior_.block = block;
    posterior_.reset(dynamics_);
    note_error();
}

void Tracker::note_error() { error_ = posterior_.present_covariance().eigen().trace().real(); }

double Tracker::rough_error(const Transition& ahead) const
{
    const double unforeseen = dynamics_.unforeseen(ahead);
    return (1.0 - unforeseen) * error_ + unforeseen * dynamics_.power();
}

double Tracker::beam_load() const
{
    return std::max(1.0 / data_snr_, least_relative_load * dynamics_.scale());
}

void Tracker::set_data_snr(double data_snr)
{
    data_snr_ = data_snr;
    forget_cached();
}

void Tracker::set_covariance(In covariance)
{
    dynamics_.set_covariance(covariance);
    forget_cached();
}

void Tracker::set_fading(Fading fading)
{
    dynamics_.set_fading(std::move(fading));
    if (dynamics_.order() != posterior_.order())
        posterior_.rebuild_history(dynamics_);
    forget_cached();
}

void Tracker::forget_cached()
{
    prior_is_fresh_ = false;
    factor_state_ = Factor::stale;
}

Transition Tracker::until(Block block) const
{
    require_not_past(block);
    return dynamics_.fading().transition(posterior_.block, block);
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
    posterior_.predict(posterior_, block, dynamics_);
    note_error();
    forget_cached();
}

const Prediction& Tracker::predict(Block block, In pilots)
{
    if (prior_is_fresh_ && prior_.block == block) {
        std::swap(posterior_, prior_);
        prior_is_fresh_ = false;
        factor_state_ = factor_state_ == Factor::of_prior ? Factor::before_update : Factor::stale;
    } else {
        advance(block);
    }
    posterior_.cross_with(pilots, cross_);
    prediction_.mean.resize(pilots.cols);
    prediction_.covariance.resize(pilots.cols, pilots.cols);
    adjoint_multiply(pilots, posterior_.present_mean(), prediction_.mean);
    adjoint_multiply(pilots, cross_.middleRows(posterior_.now(), posterior_.rank),
                     prediction_.covariance);
    prediction_.least_noise = dynamics_.least_noise(pilots);
    return prediction_;
}

void Tracker::reweigh(const RealVector& factors)
{
    for (Index col = 0; col < factors.size(); ++col) {
        cross_.col(col) *= factors(col);
        prediction_.mean(col) *= factors(col);
        prediction_.covariance.col(col).array() *= factors(col) * factors.array();
    }
    prediction_.least_noise *= factors.cwiseAbs2().maxCoeff();
}

void Tracker::update(In pilots, In samples, double noise, double phase_variance)
{
    step_.compute(cross_, posterior_.now(), pilots, noise, dynamics_);
    samples_.resize(pilots.cols, 2);
    samples_ << samples.eigen(), samples.eigen() - prediction_.mean;
    step_.innovation.whiten(samples_);
    phase_variance_ = phase_variance;
    if (phase_variance > 0.0 && dynamics_.order() > 1)
        phase_variance_ *= phase_cover(phase_variance, prediction_.covariance.trace().real() /
                                                           (noise * pilots.cols));
    find_phase_error(samples_.col(0));
    multiply(step_.gain, samples_.col(1), posterior_.mean, 1.0, 1.0);
    posterior_.correct(step_.gain, phase_error());
    note_error();
}

/// An error in the phase moves the mean along G y. The part along the mean itself is only another
/// common phase, and does not count.
void Tracker::find_phase_error(In whitened_samples)
{
    const auto present = posterior_.mean.segment(posterior_.now(), posterior_.rank);
    const double known = present.squaredNorm();
    has_phase_error_ = known > 0.0 && phase_variance_ > 0.0;
    if (!has_phase_error_)
        return;
    // More than this would leave the covariance above what it was before the pilots.
    const double variance = std::min(phase_variance_, 1.0 / whitened_samples.eigen().squaredNorm());
    phase_error_.resize(posterior_.mean.size());
    multiply(step_.gain, whitened_samples, phase_error_, std::sqrt(variance));
    const Complex along = present.dot(phase_error_.segment(posterior_.now(), posterior_.rank));
    phase_error_ -= posterior_.mean * (along / known);
    factor_state_ = Factor::stale;
}

/// (P - G G^H + I/gamma)^-1 g-hat by Woodbury's identity, from the factor of P + I/gamma.
void Tracker::solve_after_update(Out weights)
{
    const auto gain = step_.gain.middleRows(posterior_.now(), posterior_.rank);
    const Index count = gain.cols();
    solved_.resize(posterior_.rank, count + 1);
    solved_ << gain, forecast_mean_;
    factor_.solve(solved_);
    overlaps_.resize(count, count + 1);
    adjoint_multiply(gain, solved_, overlaps_, -1.0);
    correction_.factor(overlaps_.leftCols(count), 1.0);
    correction_.solve(overlaps_.col(count));
    weights.eigen() = solved_.col(count);
    multiply(solved_.leftCols(count), overlaps_.col(count), weights, -1.0, 1.0);
}

double Tracker::snr_beam(Block block, Out weights, Out mean)
{
    const Transition ahead = until(block);
    posterior_.forecast_mean(ahead, forecast_mean_);
    mean.eigen() = forecast_mean_;
    if (factor_state_ == Factor::before_update && block == posterior_.block &&
        data_snr_ * dynamics_.scale() < woodbury_snr_limit) {
        solve_after_update(weights);
    } else {
        posterior_.forecast_covariance(ahead, dynamics_, forecast_covariance_);
        factor_.factor(forecast_covariance_.view(), beam_load());
        factor_state_ = Factor::stale;
        weights.eigen() = forecast_mean_;
        factor_.solve(weights);
    }
    return weights.eigen().col(0).dot(forecast_mean_).real();
}

const Belief& Tracker::prior(Block block)
{
    forget_cached();
    require_not_past(block);
    prior_.predict(posterior_, block, dynamics_);
    prior_is_fresh_ = true;
    return prior_;
}

Cholesky& Tracker::factor_prior()
{
    factor_.factor(prior_.present_covariance(), beam_load());
    factor_state_ = Factor::of_prior;
    return factor_;
}

} // namespace pilotloop
