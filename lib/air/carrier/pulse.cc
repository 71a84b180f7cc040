#include <pilotloop/air/carrier/pulse.h>

namespace pilotloop {
namespace {

double root_raised_cosine(double time)
{
    if (std::abs(time) > Pulse::half_span)
        return 0.0;
    const double beta = Pulse::roll_off;
    // The formula is 0/0 at three points, where a point beside them is as good.
    if (std::abs(time) < 1e-7 || std::abs(4.0 * beta * std::abs(time) - 1.0) < 1e-7)
        time += 1e-6;
    const double edge = 4.0 * beta * time;
    return (std::sin(M_PI * time * (1.0 - beta)) + edge * std::cos(M_PI * time * (1.0 + beta))) /
           (M_PI * time * (1.0 - edge * edge));
}

} // namespace

Pulse::Pulse(Index samples_per_symbol) : rate_(samples_per_symbol)
{
    const auto at = [this](double sample) {
        return root_raised_cosine(sample / rate_ - half_span) / std::sqrt(rate_);
    };
    Eigen::MatrixXd taps(2 * half_span * rate_ + 2, phases + 1);
    for (Index phase = 0; phase <= phases; ++phase) {
        for (Index tap = 0; tap < taps.rows(); ++tap)
            taps(tap, phase) = at(tap - static_cast<double>(phase) / phases);
    }
    matched_ = Resampler(taps);
    shaping_.resize(2 * half_span + 1, rate_);
    for (Index sample = 0; sample < rate_; ++sample) {
        for (Index symbol = 0; symbol < shaping_.rows(); ++symbol)
            shaping_(symbol, sample) = at((2 * half_span - symbol) * rate_ + sample);
    }
}

double Pulse::peak_gain() const
{
    double largest = 0.0;
    for (Index phase = 0; phase < phases; ++phase) {
        double sum = 0.0;
        for (Index symbol = -half_span; symbol <= half_span; ++symbol)
            sum += std::abs(root_raised_cosine(symbol + static_cast<double>(phase) / phases));
        largest = std::max(largest, sum);
    }
    return largest / std::sqrt(rate_);
}

void Pulse::shape(const Samples& symbols, Samples& samples) const
{
    constexpr Index tails = 2 * half_span;
    const Index slots = symbols.size() + tails;
    Samples padded = Samples::Zero(slots + tails), one_phase(slots);
    padded.segment(tails, symbols.size()) = symbols;
    samples.resize(slots * rate_);
    for (Index sample = 0; sample < rate_; ++sample) {
        filter(padded.data(), shaping_.col(sample).data(), shaping_.rows(), one_phase);
        for (Index slot = 0; slot < slots; ++slot)
            samples(slot * rate_ + sample) = one_phase(slot);
    }
}

Samples Pulse::train(const Samples& symbols, const Alignment& at, Index count) const
{
    Samples impulses = Samples::Zero(symbols.size() * rate_);
    impulses.reshaped(rate_, symbols.size()).row(0) = symbols.transpose();
    // The pulse is its own matched filter, which so shapes the impulses at any timing.
    const double pace = rate_ / at.step;
    Samples samples =
        match({impulses.data(), impulses.size()}, {-at.start * pace, pace, 0.0}, count);
    mix(samples.data(), count, -at.frequency * at.start, at.frequency, samples.data());
    return samples;
}

Samples Pulse::match(SampleSpan samples, const Alignment& at, Index count) const
{
    const double earliest = at.start - half_span * rate_;
    const Index first = std::floor(earliest);
    Samples steady = Samples::Zero(static_cast<Index>(at.step * count) + matched_.length() + 2);
    if (const auto [before, inside] = samples.overlap(first, steady.size()); inside > 0)
        mix(&samples.data[first + before], inside, -at.frequency * (first + before - at.start),
            -at.frequency, &steady(before));
    Samples symbols(count);
    matched_.apply(steady.data(), earliest - first, at.step, count, symbols.data());
    return symbols;
}

} // namespace pilotloop
