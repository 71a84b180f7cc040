#include <pilotloop/tracking/reports/offset_estimator.h>

#include <algorithm>

namespace pilotloop {
namespace {

// From one report to the next the timing mostly stays. It may jitter, or seldom jump anywhere.
constexpr Jitter usual_jitter = {0.3f, 0.15f};
constexpr float jump_chance = 1e-4f;
// A receiver aims to put the echoes where the model has them, and may miss by a few delays.
constexpr Jitter first_offset = {0.9f, 2.0f};
constexpr double sure_evidence = 12.0, sure_of_a_step = 4.0; // nats

} // namespace

/// The Laplace law is a first-order recursion, run forwards and backwards around the symbol.
void OffsetEstimator::predict(const Jitter& jitter, Index subcarriers)
{
    const Index size = posterior_.size(), far = size / 2; // where the posterior is negligible
    const float decay = std::exp(-subcarriers / (jitter.scale * size));
    const float floor = jump_chance / size, each_way = 0.5f * jitter.chance * (1.0f - decay);
    cost_of_a_step_ = std::log((1.0f - jitter.chance) / each_way);
    prior_ = ((1.0f - jitter.chance) * posterior_).array() + floor;
    float rising = 0.0f, falling = 0.0f;
    for (Index step = 0, up = far, down = far; step < size; ++step) {
        prior_(up) += each_way * rising;
        prior_(down) += each_way * falling;
        rising = decay * rising + posterior_(up);
        falling = decay * falling + posterior_(down);
        up = up + 1 < size ? up + 1 : 0;
        down = down > 0 ? down - 1 : size - 1;
    }
}

double OffsetEstimator::follow_timing(const RealVector& log_likelihood, Index subcarriers)
{
    const Index size = log_likelihood.size();
    const bool is_first = !posterior_.size();
    if (is_first)
        posterior_ = Eigen::VectorXf::Unit(size, 0);
    predict(is_first ? first_offset : usual_jitter, subcarriers);
    prior_ = prior_.array().log();
    log_posterior_ = log_likelihood + prior_.cast<double>();
    Index best = 0;
    log_posterior_.array() -= log_posterior_.maxCoeff(&best);
    prior_ = log_posterior_.cwiseMax(-60.0).cast<float>(); // denormal numbers would be slow
    posterior_ << prior_.tail(size - best), prior_.head(best);
    posterior_ = posterior_.array().exp();
    posterior_ /= posterior_.sum();
    return move_to(best, log_posterior_((best + size - 1) % size),
                   log_posterior_((best + 1) % size));
}

bool OffsetEstimator::is_sure_of_timing() const
{
    return posterior_.size() && posterior_(0) > 1.0 - std::exp(-sure_of_a_step);
}

std::optional<double> OffsetEstimator::confirm_timing(const Eigen::Vector3d& log_likelihood)
{
    const Eigen::Array3d lead = log_likelihood.array() - log_likelihood(1) - cost_of_a_step_;
    if (std::max(lead(0), lead(2)) > -sure_of_a_step)
        return {};
    return move_to(0, lead(0), lead(2));
}

/// A parabola through the peak and the log-posteriors beside it places it between the grid's
/// points.
double OffsetEstimator::move_to(Index best, double before, double after)
{
    const Index size = posterior_.size();
    const double between = before + after < 0.0 ? 0.5 * (before - after) / (before + after) : 0.0;
    const double step = std::remainder((best + between) / size, 1.0);
    timing_ = std::remainder(timing_ + step, 2.0); // an even count of subcarriers changes sign at 1
    return step;
}

/// Page's CUSUM test (Biometrika, 1954), for every error at once.
bool OffsetEstimator::follow_model(const RealVector& log_likelihood, double worthwhile)
{
    if (!evidence_.size())
        evidence_.setZero(log_likelihood.size());
    evidence_ = (evidence_ + log_likelihood).array() - (log_likelihood(0) + worthwhile);
    evidence_ = evidence_.cwiseMax(0.0);
    Index best = 0;
    if (evidence_.maxCoeff(&best) < sure_evidence)
        return false;
    timing_ = std::remainder(timing_ + double(best) / evidence_.size(), 2.0);
    posterior_ = Eigen::VectorXf::Unit(evidence_.size(), 0);
    evidence_.setZero();
    return true;
}

void OffsetEstimator::follow_phase(Complex correlation)
{
    phasor_ = phasor_of(correlation);
    phase_variance_ = 1.0 / (1.0 + 2.0 * std::abs(correlation));
}

} // namespace pilotloop
