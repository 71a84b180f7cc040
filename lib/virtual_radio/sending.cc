#include "sending.h"

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <algorithm>
#include <random>

namespace virtual_radio {
namespace {

constexpr double way_to_radio = 200e-6; // seconds that a transfer takes to arrive
constexpr std::size_t most_events = 1000;

} // namespace

Sending::Sending(const Habits& habits, const Crystal& crystal, Emitter& emitter, Counts& counts)
    : habits_(habits), crystal_(crystal), emitter_(emitter), counts_(counts),
      transfer_(habits.channels, std::vector<Sample>(habits.transfer)), phases_(habits.channels)
{
    emitter_.rate = crystal.actual(crystal.rate);
    emitter_.antennas = habits.channels;
}

void Sending::tune(double carrier)
{
    const std::lock_guard lock(mutex_);
    std::random_device random;
    for (Sample& phase : phases_)
        phase = std::polar(1.0f, std::uniform_real_distribution<float>(0.0f, 2 * M_PI)(random));
    emitter_.carrier = crystal_.actual(carrier);
}

Tick Sending::write(const Sample* const* samples, Tick count, std::optional<Tick> time,
                    bool ends_burst, Tick deadline)
{
    if (time)
        time_ = *time - held_;
    Tick taken = 0;
    while (taken < count) {
        const Tick has_room_at = playing_until_.value_or(0) + habits_.transfer - habits_.depth;
        crystal_.sleep_until(std::min(has_room_at, deadline));
        if (has_room_at > deadline)
            break;
        const Tick more = std::min(count - taken, habits_.transfer - held_);
        hold(samples, taken, more);
        taken += more;
        const bool is_last = ends_burst && taken == count;
        if (held_ == habits_.transfer || !habits_.whole_transfers || is_last)
            play(is_last);
    }
    return taken;
}

void Sending::hold(const Sample* const* samples, Tick first, Tick count)
{
    const std::lock_guard lock(mutex_);
    Tick clipped = 0;
    for (int antenna = 0; antenna < habits_.channels; ++antenna) {
        for (Tick at = 0; at < count; ++at) {
            const Sample given = samples[antenna][first + at];
            const Sample kept(std::clamp(given.real(), -1.0f, 1.0f),
                              std::clamp(given.imag(), -1.0f, 1.0f));
            clipped += kept != given;
            transfer_[antenna][held_ + at] = kept * phases_[antenna];
        }
    }
    counts_.clipped += clipped;
    held_ += count;
}

void Sending::play(bool ends_burst)
{
    const Tick arrival = crystal_.now() + Tick(way_to_radio * crystal_.rate);
    if (playing_until_ && *playing_until_ < arrival) {
        ++counts_.gaps;
        report({SOAPY_SDR_UNDERFLOW, 0, *playing_until_});
        playing_until_.reset();
    }
    const Tick start = playing_until_.value_or(time_.value_or(arrival));
    if (start < arrival) {
        ++counts_.late;
        report({SOAPY_SDR_TIME_ERROR, 0, arrival});
    } else {
        // A transfer for a distant time waits in the radio, and so holds up all behind it.
        crystal_.sleep_until(start - Emitter::ring_size / 2);
        emitter_.write(start, transfer_, held_);
        playing_until_ = start + held_;
    }
    if (time_)
        *time_ += held_; // as UHD times each piece of a long send
    held_ = 0;
    if (ends_burst) {
        if (playing_until_) {
            emitter_.silence_last(habits_.tail);
            report({0, SOAPY_SDR_END_BURST, *playing_until_});
        }
        playing_until_ = time_ = std::nullopt;
    }
}

void Sending::report(Event event)
{
    const std::lock_guard lock(mutex_);
    if (habits_.is_usrp && events_.size() < most_events) {
        events_.push_back(event);
        has_event_.notify_one();
    }
}

std::optional<Sending::Event> Sending::next_event(std::chrono::microseconds patience)
{
    std::unique_lock lock(mutex_);
    if (!has_event_.wait_for(lock, patience, [this] { return !events_.empty(); }))
        return std::nullopt;
    const Event event = events_.front();
    events_.pop_front();
    return event;
}

} // namespace virtual_radio
