#include <pilotloop/air/ofdm/delay_profile.h>

namespace pilotloop {
namespace {

// Of a profile's mean. Weaker bins than this hold sidelobes and ISI, which are not steady.
constexpr double least_bin_power = 0.01;

/// Brings gains to a size whose squares fit in a float.
double to_unit_power(const Vector& gains)
{
    return 1.0 / std::sqrt(gains.squaredNorm() / gains.size() + 1e-200);
}

/// Without a taper, a strong path's sidelobes would pass for echoes.
Eigen::ArrayXf hann(Index size)
{
    return (Eigen::ArrayXf::LinSpaced(size, 1, size) * (M_PI / (size + 1))).sin().square();
}

/// The sum of weights(n) power(n + shift), going round.
double circular_dot(const RealVector& weights, const RealVector& power, Index shift)
{
    const Index size = power.size(), late = (shift + size) % size;
    return weights.head(size - late).dot(power.tail(size - late)) +
           weights.tail(late).dot(power.head(late));
}

} // namespace

void FrameProfile::merge(const FrameProfile& other)
{
    if (power.size() == 0) {
        *this = other;
        return;
    }
    const double own = antennas / floor, added = other.antennas / other.floor;
    power = (own * power + added * other.power) / (own + added);
    antennas += other.antennas;
    floor = antennas / (own + added);
}

DelayTransform::DelayTransform(const OfdmLayout& layout)
    : layout_(layout), to_delays_(layout.fft_size, Fft::backward),
      to_subcarriers_(layout.fft_size, Fft::forward),
      tapers_{hann(layout.subcarriers), hann((layout.subcarriers + 1) / 2)}
{
}

Samples DelayTransform::comb(const Vector& gains, double scale, Index first, Index spacing) const
{
    Samples padded = Samples::Zero(layout_.fft_size);
    for (Index k = first, n = 0; k < gains.size(); k += spacing, ++n)
        padded(n) = Sample(gains(k) * scale);
    return padded;
}

FrameProfile DelayTransform::profile(const Vector& gains, double noise, Index beams) const
{
    const double scale = to_unit_power(gains);
    const Eigen::ArrayXf& taper = tapers_[beams - 1];
    Eigen::VectorXf power = Eigen::VectorXf::Constant(layout_.fft_size, 1e-12f);
    for (Index beam = 0; beam < beams; ++beam) {
        Samples own = comb(gains, scale, beam, beams);
        own.head(taper.size()).array() *= taper;
        power += to_delays_(own).cwiseAbs2();
    }
    return {(power / power.mean()).cast<double>(), std::min(noise * scale * scale, 1.0)};
}

Eigen::ArrayXf DelayTransform::shift_llrs(const FrameProfile& frame, const FrameProfile& mean) const
{
    const Samples power = frame.power.cast<Sample>();
    const Samples weights =
        (mean.power.array().max(mean.floor) + least_bin_power).inverse().cast<Sample>();
    // The sum of the power over the mean's, at every shift, is a circular correlation.
    const Eigen::ArrayXf sums =
        to_delays_(to_subcarriers_(power).cwiseProduct(to_subcarriers_(weights).conjugate()))
            .real();
    const float independent_bins = frame.antennas * layout_.subcarriers / 2.0f; // after the taper
    return independent_bins * (sums(0) / sums).log();
}

Vector DelayTransform::smoothed(const Preamble& preamble, const FrameProfile& profile) const
{
    const double scale = to_unit_power(preamble.gains);
    const Eigen::ArrayXf weights =
        (1.0 - profile.floor / profile.power.array()).max(0.0).cast<float>();
    Vector smooth(layout_.subcarriers);
    for (const Index half : {0, 1}) {
        const Samples delays = to_delays_(comb(preamble.gains, scale, half, 2));
        const Samples gains = to_subcarriers_(delays.array() * weights);
        for (Index k = half; k < smooth.size(); k += 2)
            smooth(k) = Complex(gains(k / 2)) * (1.0 / (scale * layout_.fft_size));
    }
    return smooth;
}

double DelayTransform::white_power(const Vector& gains) const
{
    const double scale = to_unit_power(gains);
    Eigen::VectorXf powers = to_delays_(comb(gains, scale)).cwiseAbs2();
    // The echoes fill less than half of the delays, and noise's median is ln 2 of its mean.
    const auto median = powers.begin() + powers.size() / 2;
    std::nth_element(powers.begin(), median, powers.end());
    return *median / (M_LN2 * gains.size() * scale * scale);
}

Vector DelayTransform::smoothed(const Vector& gains, double noise) const
{
    const double scale = to_unit_power(gains);
    Samples delays = to_delays_(comb(gains, scale));
    // Twice the noise, since a single symbol's profile is rough.
    const float floor = std::min(2.0 * noise * scale * scale, 2.0) * gains.size();
    delays.array() *= (1.0f - floor / (delays.array().abs2() + 1e-12f)).max(0.0f);
    return to_subcarriers_(delays).head(gains.size()).cast<Complex>() *
           (1.0 / (scale * layout_.fft_size));
}

DelayProfile::DelayProfile(const OfdmLayout& layout, Index bins_a_sample)
    : layout_(layout), bins_a_sample_(bins_a_sample), mean_(RealVector::Ones(layout.fft_size))
{
}

void DelayProfile::add(const FrameProfile& profile)
{
    const double weight = 1.0 / std::min<double>(++frames_, channel_memory);
    mean_ += weight * (profile.power - mean_);
    floor_ += weight * (profile.floor - floor_);
}

double DelayProfile::correlation(const FrameProfile& profile) const
{
    // About so many bins in a row have the same noise, and each is the mean of two halves
    // at every antenna.
    const double alike = 4.0 * layout_.fft_size / layout_.subcarriers;
    const RealVector shape = mean_.array() - 1.0;
    const double variance = shape.squaredNorm() * alike / (2 * profile.antennas);
    return shape.dot(profile.power) / std::sqrt(variance + 1e-12);
}

double DelayProfile::timing_error(const FrameProfile& profile) const
{
    const Index size = mean_.size();
    const auto overlap = [&](Index bins) { return circular_dot(mean_, profile.power, bins); };
    // The nearest peak, since a higher one may only be one path laid on another.
    Index bins = 0;
    double before = overlap(-1), here = overlap(0), after = overlap(1);
    while (std::max(before, after) > here && std::abs(bins) < size / 4) {
        bins += after > before ? 1 : -1;
        before = overlap(bins - 1), here = overlap(bins), after = overlap(bins + 1);
    }
    const double curvature = 2.0 * here - before - after;
    const double between = curvature > 0.0 ? 0.5 * (after - before) / curvature : 0.0;
    return (bins + std::clamp(between, -0.5, 0.5)) / 2;
}

RealVector DelayProfile::paths() const
{
    const Index width = std::llround(1.5 * layout_.fft_size / layout_.subcarriers);
    const double noise =
        floor_ * (1.0 + 2.0 / std::sqrt(std::min<double>(frames_, 2 * channel_memory)));
    RealVector power(mean_.size());
    for (Index bin = 0; bin < power.size(); ++bin)
        power(bin) = std::max(std::min({at(bin - width), at(bin), at(bin + width)}) - noise, 0.0);
    return power;
}

Index DelayProfile::best_move()
{
    const bool settled = frames_ > channel_memory;
    if (settled && frames_ % 8)
        return 0;
    const Index size = mean_.size();
    const double whole = std::min(layout_.cyclic_prefix / 2.0, 3.0 * size / 16);
    // A path interferes in proportion to how far it is outside the prefix. Among windows that
    // hold every path, the small second term prefers the middle one.
    RealVector cost(size);
    for (Index bin = 0; bin < size; ++bin) {
        const double delay = std::min(bin, size - bin) / 2.0;
        cost(bin) = std::max(delay - whole, 0.0) + 0.1 * delay * delay / size;
    }
    const RealVector power = paths();
    const auto cost_of = [&](Index samples) { return circular_dot(cost, power, 2 * samples); };
    // Each move rotates the pilots' phases, so it must be worth more than a sample off the middle.
    const double margin = (frames_ > 1 ? 0.25 : 0.0) * power.sum() / size;
    Index best = 0;
    double least = cost_of(0) * (settled ? 0.8 : 0.9) - margin;
    for (Index step = -size / 4; step <= size / 4; step += std::max<Index>(1, size / 128)) {
        if (const double moved = cost_of(step); moved < least)
            least = moved, best = step;
    }
    ambiguous_ = cost_of(best + (best > 0 ? -size : size) / 4) < 3.0 * cost_of(best);
    return best;
}

void DelayProfile::move(Index samples)
{
    const Index size = mean_.size();
    std::rotate(mean_.begin(), mean_.begin() + (bins_a_sample_ * samples + size) % size,
                mean_.end());
}

} // namespace pilotloop
