#pragma once

#include "air.h"
#include "crystal.h"

#include <condition_variable>
#include <deque>
#include <mutex>
#include <optional>

namespace virtual_radio {

/// A transmit stream: a finite buffer that the radio's clock plays onto the air.
///
/// It follows a USRP's rules. A time counts only at the start of a burst or after an underflow, and
/// a transfer whose time has passed is dropped.
class Sending {
public:
    struct Event {
        int code, flags;
        Tick tick;
    };

    Sending(const Habits& habits, const Crystal& crystal, Emitter& emitter, Counts& counts);

    /// Each antenna's phase is new after every tune.
    void tune(double carrier);
    /// Takes what fits before the `deadline`, and returns how many samples that is.
    Tick write(const Sample* const* samples, Tick count, std::optional<Tick> time, bool ends_burst,
               Tick deadline);
    std::optional<Event> next_event(std::chrono::microseconds patience);

private:
    void hold(const Sample* const* samples, Tick first, Tick count);
    void play(bool ends_burst);
    void report(Event event);

    const Habits& habits_;
    const Crystal& crystal_;
    Emitter& emitter_;
    Counts& counts_;

    std::vector<std::vector<Sample>> transfer_; // for each antenna
    Tick held_ = 0;                             // samples in it
    std::optional<Tick> time_;                  // of its first sample
    std::optional<Tick> playing_until_;         // none between bursts

    std::mutex mutex_;
    std::condition_variable has_event_;
    std::deque<Event> events_;
    std::vector<Sample> phases_;
};

} // namespace virtual_radio
