#include <pilotloop/air/link_meter.h>

#include <cmath>
#include <numeric>

namespace pilotloop {
namespace {

constexpr double longest_pause_of_samples = 0.5; // seconds
// A missed frame with so much more noise than the next was lost to interference, not to a fade.
constexpr double interference_ratio = 3.0;
// One that seems so much cleaner than those received was lost to what its preamble does not show.
constexpr double clean_ratio = 2.0;
// A mean of powers hides a fall until the last strong frame has left it. So the older frames are
// dropped once the newest so many differ from them by this factor, in SNR or in level.
constexpr std::size_t frames_of_jump = 32;
constexpr double jump_ratio = 4.0;

enum MeterRow { beam_row, antenna_row, signal_row, distortion_row, level_row };

std::optional<double> ratio_in_decibels(double power, double reference)
{
    if (power > 0.0 && reference > 0.0)
        return 10.0 * std::log10(power / reference);
    return std::nullopt;
}

bool are_far_apart(double one, double other)
{
    return std::max(one, other) > jump_ratio * std::min(one, other);
}

} // namespace

LinkMeter::LinkMeter(double frame_seconds)
    : patience_(longest_pause_of_samples + frames_of_lock * frame_seconds)
{
}

void LinkMeter::add(const FramePowers& powers)
{
    recent_.push_front(
        {powers.beam, powers.antenna, powers.data.signal, powers.data.distortion, powers.level});
    if (recent_.size() > window)
        recent_.pop_back();
}

LinkMeter::Sums LinkMeter::sums_of(std::size_t frames) const
{
    return std::accumulate(recent_.begin(), recent_.begin() + frames, Sums::Zero().eval());
}

LinkQuality LinkMeter::averages()
{
    Sums sums = sums_of(recent_.size());
    if (recent_.size() > frames_of_jump) {
        const Sums newest = sums_of(frames_of_jump), older = sums - newest;
        if (are_far_apart(newest(signal_row) * older(distortion_row),
                          older(signal_row) * newest(distortion_row)) ||
            are_far_apart(newest(level_row) / frames_of_jump,
                          older(level_row) / (recent_.size() - frames_of_jump))) {
            recent_.resize(frames_of_jump);
            sums = newest;
        }
    }
    const auto level = ratio_in_decibels(sums(level_row), recent_.size());
    // A user that is left out keeps its last figures, or it would seem to have lost the lock.
    if (recent_.front()(distortion_row) == 0.0)
        return {quality_.snr_db, quality_.array_gain_db, level};
    return {ratio_in_decibels(sums(signal_row), sums(distortion_row)),
            ratio_in_decibels(sums(beam_row), sums(antenna_row)), level};
}

LinkQuality LinkMeter::received(const FramePowers& powers, bool in_step)
{
    const bool has_faded = in_step && may_be_fading();
    if (!has_faded && misses_ >= frames_of_lock)
        recent_.clear();
    const Sums before = faded_.empty() ? Sums::Zero().eval() : sums_of(recent_.size());
    for (FramePowers& faded : faded_) {
        auto& [signal, distortion] = faded.data;
        const double usual = signal * before(distortion_row) / before(signal_row);
        if (before(signal_row) > 0.0 && usual > clean_ratio * distortion)
            distortion = usual;
        if (has_faded && faded.noise < interference_ratio * powers.noise)
            add(faded);
    }
    faded_.clear();
    add(powers);
    misses_ = 0;
    last_fed_ = Clock::now();
    return quality_ = averages();
}

void LinkMeter::missed(double level, const std::optional<FramePowers>& powers)
{
    if (powers && may_be_fading())
        faded_.push_back(*powers);
    last_fed_ = Clock::now();
    if (++misses_ >= frames_of_lock)
        quality_ = {std::nullopt, std::nullopt, ratio_in_decibels(level, 1.0)};
}

std::pair<bool, LinkQuality> LinkMeter::status() const
{
    if (Clock::now() - last_fed_ > patience_)
        return {};
    return {misses_ < frames_of_lock, quality_};
}

} // namespace pilotloop
