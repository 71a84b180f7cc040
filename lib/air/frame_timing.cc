#include <pilotloop/air/frame_timing.h>

namespace pilotloop {
namespace {

// The process noise: by how much the start and the clock may wander in a frame, in steps.
constexpr double start_wander = 3e-3, clock_wander = 2e-8;
constexpr double faint_carrier_memory = 256; // frames
constexpr double chance_deviations = 4;      // a Gaussian error passes this once in 16,000 times

/// The variance that a prediction must have had, if its normalised innovation squared (NIS) is too
/// large to be chance.
double widened(double variance, Measured error)
{
    const double square = error.value * error.value, nis = square / (variance + error.variance);
    return nis > chance_deviations * chance_deviations ? square : variance;
}

double clock_prior(double step) { return std::pow(step * worst_clock / 2, 2); }

} // namespace

void RampCovariance::predict(double time, const Eigen::Vector2d& wander)
{
    // F P F^T + Q, with F = [1, time; 0, 1].
    const double cross = matrix(0, 1) + time * matrix(1, 1);
    matrix(0, 0) += time * (matrix(0, 1) + cross) + wander(0);
    matrix(0, 1) = matrix(1, 0) = cross;
    matrix(1, 1) += wander(1);
}

Eigen::Vector2d RampCovariance::update(Index measured, double variance)
{
    const Eigen::Vector2d gain = matrix.col(measured) / (matrix(measured, measured) + variance);
    const Index other = 1 - measured;
    // In this form, rounding cannot make a variance negative.
    matrix(other, other) = std::max(matrix(other, other) - gain(other) * matrix(0, 1), 1e-30);
    matrix(measured, measured) = gain(measured) * variance;
    matrix(0, 1) = matrix(1, 0) = gain(other) * variance;
    return gain;
}

FrameTiming::FrameTiming(Index frame_steps, const Alignment& first)
    : frame_steps_(frame_steps), nominal_step_(first.step)
{
    restart(first);
}

void FrameTiming::restart(const Alignment& at, double start_variance)
{
    expected_ = at;
    covariance_ = {start_variance, clock_prior(nominal_step_)};
    restart_carrier(at.frequency);
}

void FrameTiming::restart_carrier(double frequency)
{
    expected_.frequency = frequency;
    carrier_variance_ = 1.0;
}

double FrameTiming::correct(Index state, Measured error)
{
    const Eigen::Vector2d gain = covariance_.update(state, error.variance);
    const double step = expected_.step;
    expected_.start += gain(0) * error.value;
    expected_.step = std::clamp(step + gain(1) * error.value, nominal_step_ * (1 - worst_clock),
                                nominal_step_ * (1 + worst_clock));
    return expected_.step - step;
}

bool FrameTiming::allow_for_jump(Measured error)
{
    const double variance = widened(covariance_.matrix(0, 0), error);
    const bool jumped = variance > covariance_.matrix(0, 0);
    if (jumped) // a slip and a change of the clock look alike until the next frame
        covariance_ = {variance, clock_prior(nominal_step_)};
    return jumped;
}

double FrameTiming::correct_clock(Measured error)
{
    covariance_.matrix(1, 1) = widened(covariance_.matrix(1, 1), error);
    return correct(1, error);
}

double FrameTiming::correct_carrier(Measured error)
{
    carrier_variance_ = widened(carrier_variance_ * (1.0 + 1.0 / carrier_memory), error);
    return filter_carrier(error);
}

void FrameTiming::nudge_carrier(Measured error)
{
    carrier_variance_ *= 1.0 + 1.0 / faint_carrier_memory;
    filter_carrier(error);
}

double FrameTiming::filter_carrier(Measured error)
{
    const double gain = carrier_variance_ / (carrier_variance_ + error.variance);
    carrier_variance_ = std::max(carrier_variance_ * (1.0 - gain), 1e-30);
    expected_.frequency += gain * error.value;
    return gain * error.value;
}

void FrameTiming::advance()
{
    move(frame_samples());
    covariance_.predict(frame_steps_,
                        (Eigen::Vector2d(start_wander, clock_wander) * nominal_step_).cwiseAbs2());
}

void FrameTiming::drop(Index samples)
{
    move(-samples);
    origin_ += samples;
}

} // namespace pilotloop
