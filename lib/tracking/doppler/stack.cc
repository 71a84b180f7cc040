#include <pilotloop/tracking/doppler/stack.h>

#include <Eigen/LU>
#include <algorithm>

namespace pilotloop {
namespace {

constexpr double stack_memory = 128.0, level_memory = 32.0; // trials
constexpr double expectation_memory = 12.0;
// The forecasts are much alike, so least squares needs a ridge. It is a share of the level, and
// more while there are few trials.
constexpr double stack_ridge = 5e-4, first_ridge = 0.3;
// The mix starts to take over at this lead, and has done so at twice that: a share of the filter's
// error, and so many standard deviations.
constexpr double least_lead = 0.04, least_deviations = 2.0;
constexpr double least_error_ratio = 0.01, most_error_ratio = 10.0;

} // namespace

void Stack::Trial::add(Complex sample, const Eigen::Matrix<Complex, size, 1>& foretold,
                       Complex by_filter, Complex by_mix)
{
    const Weights real = foretold.real(), imag = foretold.imag();
    gram += real * real.transpose() + imag * imag.transpose();
    cross += real * sample.real() + imag * sample.imag();
    samples += 1.0;
    energy += std::norm(sample);
    filter_error += std::norm(sample - by_filter);
    mixed_error += std::norm(sample - by_mix);
}

void Stack::add(const Trial& trial)
{
    ++trials_;
    // Without the level, one loud stretch or wild forecast would outweigh all that follow.
    const double loudness = trial.samples + trial.energy + trial.gram.trace() + trial.mixed_error;
    level_ += (loudness - level_) / std::min<double>(trials_, level_memory);
    const double step = 1.0 / std::min<double>(trials_, stack_memory), unit = 1.0 / level_;
    gram_ += step * (unit * trial.gram - gram_);
    cross_ += step * (unit * trial.cross - cross_);
    filter_error_ += step * (unit * (trial.filter_error - trial.samples) - filter_error_);
    mixed_error_ += step * (unit * (trial.mixed_error - trial.samples) - mixed_error_);
    const double lead = step * unit * (trial.filter_error - trial.mixed_error);
    lead_variance_ = (1.0 - step) * (1.0 - step) * lead_variance_ + lead * lead;

    auto gram = gram_;
    gram.diagonal().array() += stack_ridge + first_ridge / trials_;
    weights_ = gram.inverse() * cross_;
}

void Stack::expect(double error)
{
    expected_error_ +=
        (error / level_ - expected_error_) / std::min<double>(++expectations_, expectation_memory);
}

double Stack::share() const
{
    const double lead = filter_error_ - mixed_error_;
    const double needed =
        std::max(least_lead * filter_error_, least_deviations * std::sqrt(lead_variance_));
    return lead > needed && expected_error_ > 0.0 ? std::min(lead / needed - 1.0, 1.0) : 0.0;
}

double Stack::error_ratio() const
{
    return std::clamp(mixed_error_ / expected_error_, least_error_ratio, most_error_ratio);
}

} // namespace pilotloop
