#pragma once

#include "air.h"

#include <array>

namespace virtual_radio {

/// The way from one transmitting radio to one receive port: the paths from each antenna, and then
/// the difference between the two radios' sample clocks and carriers.
class Propagation {
public:
    /// The same `seed` gives the same paths, so they outlive a restart.
    Propagation(const Habits& habits, const Emitter& emitter, unsigned seed);

    /// Adds what arrives in `count` samples from `first` on, at a receiver with this actual rate
    /// and carrier. Each antenna's paths have the power `gain` squared together.
    void add(Tick first, Tick count, double rate, double carrier, float gain, Sample* out);

private:
    struct Path {
        int antenna;
        Tick delay;
        Sample gain;
        double doppler_hz;
    };

    void design_interpolator(double step);
    void combine(Tick first, Tick count, double seconds, float gain);

    const Emitter& emitter_;
    std::vector<Path> paths_;
    double step_ = 0.0; // of the emitter's samples in each of ours
    Tick taps_ = 0;
    std::vector<float> interpolator_; // for each fraction of a sample, every tap twice: for I and Q
    std::vector<Sample> sent_, combined_;
};

} // namespace virtual_radio
