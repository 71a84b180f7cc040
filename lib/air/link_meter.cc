#include <pilotloop/air/link_meter.h>

#include <cmath>

namespace pilotloop {
namespace {

constexpr double longest_pause_of_samples = 0.5; // seconds
// A missed frame with so much more noise than the next was lost to interference, not to a fade.
constexpr double interference_ratio = 3.0;

std::optional<double> ratio_in_decibels(double power, double reference)
{
    if (power > 0.0 && reference > 0.0)
        return 10.0 * std::log10(power / reference);
    return std::nullopt;
}

} // namespace

LinkMeter::LinkMeter(double frame_seconds)
    : patience_(longest_pause_of_samples + frames_of_lock * frame_seconds)
{
    faded_.reserve(longest_fade);
}

void LinkMeter::add(const FramePowers& powers)
{
    recent_.col(added_++ % window) << powers.beam, powers.antenna, powers.noise, powers.level;
}

LinkQuality LinkMeter::heard(const FramePowers& powers, bool in_step)
{
    for (const FramePowers& faded : faded_) {
        if (in_step && may_be_fading() && faded.noise < interference_ratio * powers.noise)
            add(faded);
    }
    faded_.clear();
    add(powers);
    const Eigen::Array4d sums = recent_.rowwise().sum();
    const FramePowers total{sums(0), sums(1), sums(2), sums(3)};

    const std::lock_guard lock(mutex_);
    unheard_ = 0;
    last_heard_ = Clock::now();
    quality_ = {ratio_in_decibels(total.beam, total.noise),
                ratio_in_decibels(total.beam, total.antenna),
                ratio_in_decibels(total.level, std::min<std::int64_t>(added_, window))};
    return quality_;
}

void LinkMeter::missed(const std::optional<FramePowers>& powers)
{
    if (powers && may_be_fading())
        faded_.push_back(*powers);
    const std::lock_guard lock(mutex_);
    ++unheard_;
}

LinkQuality LinkMeter::quality() const
{
    const std::lock_guard lock(mutex_);
    return quality_;
}

bool LinkMeter::is_locked() const
{
    const std::lock_guard lock(mutex_);
    return unheard_ < frames_of_lock && Clock::now() - last_heard_ < patience_;
}

} // namespace pilotloop
