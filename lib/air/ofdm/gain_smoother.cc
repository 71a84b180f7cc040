#include <pilotloop/air/ofdm/gain_smoother.h>

#include <pilotloop/air/sample_loops.h>

namespace pilotloop {
namespace {

constexpr int smoother_memory = 16; // frames
// An innovation of so many times the noise is believed at once, and is not remembered in full.
constexpr float sure_innovation = 4.0f;

/// Each value's mean with its two neighbours, going round.
Eigen::ArrayXf with_neighbours(const Eigen::ArrayXf& values)
{
    const Index size = values.size();
    Eigen::ArrayXf around(size + 2);
    around << values(size - 1), values, values(0);
    return (around.head(size) + values + around.tail(size)) / 3;
}

} // namespace

GainSmoother::GainSmoother(Index subcarriers)
    : size_(subcarriers), forward_(2 * size_, Fft::forward), backward_(2 * size_, Fft::backward),
      terms_(Samples::Zero(2 * size_)), innovations_(Eigen::ArrayXf::Zero(2 * size_))
{
}

double GainSmoother::slope_of(const Samples& gains) const
{
    Samples padded = Samples::Zero(2 * size_), level(size_);
    padded.head(size_) = gains;
    const Eigen::ArrayXf powers = forward_(padded).array().abs2();
    const Index bin = std::find(powers.begin(), powers.end(), powers.maxCoeff()) - powers.begin();
    const double width = M_PI / size_;
    double slope = bin * width;
    const Samples places =
        Eigen::VectorXf::LinSpaced(size_, 1 - size_, size_ - 1).cast<Sample>() / 2;
    const Samples squares = places.cwiseProduct(places);
    for (int step = 0; step < 3; ++step) { // of Newton's method
        add_phase_ramp(gains.data(), size_, 0.0, -slope, level.data());
        const Sample sum = level.sum(), first = places.dot(level), second = squares.dot(level);
        const float curvature = (second * std::conj(sum)).real() - std::norm(first);
        if (curvature > 0.0f)
            slope += std::clamp<double>((first * std::conj(sum)).imag() / curvature, -width, width);
    }
    return slope;
}

void GainSmoother::update(const Samples& terms, float noise)
{
    // The common gain and phase are new in every frame.
    terms_ *= terms_.dot(terms) / (terms_.squaredNorm() + 1e-12f);
    const Samples innovation = terms - terms_;
    const Eigen::ArrayXf power = with_neighbours(innovation.array().abs2()) * (1 / noise);
    frames_ = std::min(frames_ + 1, smoother_memory);
    innovations_ += (power.min(2 * sure_innovation) - innovations_) * (1.0f / frames_);
    const Eigen::ArrayXf sure = (power > sure_innovation).select(power, 0.0f);
    const Eigen::ArrayXf gains =
        (1.0f - sure.max(innovations_).max(1.0f).inverse()).max(1.0f / smoother_memory);
    terms_.array() += innovation.array() * gains;
    leverage_ = gains.mean();
}

Vector GainSmoother::smoothed(const Vector& gains, double noise)
{
    const double power = gains.squaredNorm() / size_;
    if (power == 0.0)
        return gains;
    const double size = std::sqrt(power);
    const Samples unit = (gains * (1.0 / size)).cast<Sample>();
    const double slope = slope_of(unit);
    Samples mirrored(2 * size_);
    add_phase_ramp(unit.data(), size_, 0.0, -slope, mirrored.data());
    mirrored.tail(size_) = mirrored.head(size_).reverse();
    update(forward_(mirrored), 2 * size_ * std::clamp(noise / power, 1e-14, 1e6));
    backward_(terms_.data(), mirrored.data());
    add_phase_ramp(mirrored.data(), size_, 0.0, slope, mirrored.data());
    return mirrored.head(size_).cast<Complex>() * (size / (2 * size_));
}

} // namespace pilotloop
