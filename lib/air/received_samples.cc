#include <pilotloop/air/received_samples.h>

#include <algorithm>
#include <functional>

namespace pilotloop {
namespace {

constexpr float loudest_sample = 1e30f; // a filter's sum of such samples still fits in a float

bool is_usable(Sample sample)
{
    const float real = std::abs(sample.real()), imag = std::abs(sample.imag());
    return (real < loudest_sample) & (imag < loudest_sample);
}

} // namespace

void ReceivedSamples::append(const Sample* samples, Index count)
{
    samples_.erase(samples_.begin(), samples_.begin() + dropped_);
    dropped_ = 0;
    const auto fresh = samples_.insert(samples_.end(), samples, samples + count);
    int unusable = 0; // counting first is vectorised, and replacing is not
    for (Index n = 0; n < count; ++n)
        unusable |= !is_usable(samples[n]);
    if (unusable)
        std::replace_if(fresh, samples_.end(), std::not_fn(is_usable), Sample());
}

std::optional<SampleSpan> ReceivedSamples::first(Index count) const
{
    if (dropped_ + count > static_cast<Index>(samples_.size()))
        return std::nullopt;
    return SampleSpan{samples_.data() + dropped_, count};
}

Index ReceivedSamples::drop_before(Index position)
{
    const Index old = std::clamp<Index>(position, 0, samples_.size() - dropped_);
    dropped_ += old;
    return old;
}

double final_power(SampleSpan samples, Index count)
{
    count = std::min(count, samples.size);
    const auto* const parts = reinterpret_cast<const float*>(samples.data + samples.size - count);
    // In doubles, since the square of a faint or a loud float is not one.
    double sums[4] = {};
    for (Index n = 0; n + 4 <= 2 * count; n += 4) {
        for (int lane = 0; lane < 4; ++lane)
            sums[lane] += static_cast<double>(parts[n + lane]) * parts[n + lane];
    }
    return (sums[0] + sums[1] + sums[2] + sums[3]) / std::max<Index>(count / 2 * 2, 1);
}

} // namespace pilotloop
