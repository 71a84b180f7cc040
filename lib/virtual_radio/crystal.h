#pragma once

#include "habits.h"

#include <chrono>
#include <cmath>
#include <thread>

namespace virtual_radio {

/// One radio's clock. All radios start counting at the rehearsal's epoch, each with its own error.
class Crystal {
public:
    explicit Crystal(const Habits& habits)
        : error_(1.0 + 1e-6 * habits.ppm), pace_(error_ / habits.slowdown), epoch_(habits.epoch)
    {
    }

    /// What a nominal frequency is on the air.
    double actual(double hertz) const { return hertz * error_; }
    double seconds() const { return host_seconds() * pace_; }
    /// The PPS comes each second of the computer's, however slow the air: UHD waits only 1.1 s.
    double pulse(int from_last = 0) const
    {
        return (std::floor(host_seconds()) + from_last) * pace_;
    }
    Tick now() const { return Tick(seconds() * rate); }
    /// The tick at which a caller's time-out ends.
    Tick after(double host_microseconds) const
    {
        return now() + Tick(1e-6 * host_microseconds * pace_ * rate);
    }
    void sleep_until(Tick tick) const { sleep((tick + 1) / rate - seconds()); }
    void sleep(double own_seconds) const
    {
        std::this_thread::sleep_for(std::chrono::duration<double>(own_seconds / pace_));
    }

    double rate = 1e6; ///< nominal samples a second

private:
    double host_seconds() const
    {
        const auto steady = std::chrono::steady_clock::now().time_since_epoch();
        return std::chrono::duration<double>(steady).count() - epoch_;
    }

    double error_, pace_, epoch_;
};

} // namespace virtual_radio
