#pragma once

#include "crystal.h"
#include "propagation.h"

#include <optional>
#include <random>

namespace virtual_radio {

/// A receive stream: whole transfers of what is on the air, in a finite buffer.
class Receiving {
public:
    Receiving(const Habits& habits, const Crystal& crystal, const Air& air, Counts& counts);

    void tune(double carrier) { carrier_ = crystal_.actual(carrier); }
    void start(Tick first);
    void stop() { is_on_ = false; }
    /// Gives up to the end of one transfer. Returns the count of samples, or SoapySDR's error.
    int read(Sample* const* out, Tick most, Tick deadline, Tick& first);

private:
    void digitise(Tick count, Sample* out);

    const Habits& habits_;
    const Crystal& crystal_;
    const Air& air_;
    Counts& counts_;
    std::vector<std::vector<Propagation>> ways_; // to each port, from each emitter
    std::vector<Sample> noise_;
    std::minstd_rand random_;

    std::atomic<double> carrier_ = 0.0;
    std::atomic<bool> is_on_ = false;
    Tick next_ = 0, transfer_end_ = 0;
};

} // namespace virtual_radio
