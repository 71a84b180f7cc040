#include "propagation.h"

#include <algorithm>
#include <cmath>
#include <random>

namespace virtual_radio {
namespace {

struct Echo {
    Tick delay;
    float amplitude;
};
constexpr std::array<Echo, 3> room = {{{0, 0.873f}, {2, 0.436f}, {5, 0.218f}}}; // 6 dB apart
// With these, a signal in three quarters of the band has errors 55 dB under it.
constexpr Tick interpolator_taps = 16, fractions = 1024;

double windowed_sinc(double offset, double half_length)
{
    const double hann = 0.5 + 0.5 * std::cos(M_PI * offset / half_length);
    return hann * (std::abs(offset) < 1e-9 ? 1.0 : std::sin(M_PI * offset) / (M_PI * offset));
}

Sample phasor(double cycles) { return Sample(std::polar(1.0, 2 * M_PI * std::fmod(cycles, 1.0))); }

} // namespace

Propagation::Propagation(const Habits& habits, const Emitter& emitter, unsigned seed)
    : emitter_(emitter)
{
    std::mt19937 random(seed);
    std::uniform_real_distribution<double> turn;
    for (int antenna = 0; antenna < Emitter::most_antennas; ++antenna) {
        for (std::size_t echo = 0; echo < (habits.echoes ? room.size() : 1); ++echo) {
            const Sample gain =
                (habits.echoes ? room[echo].amplitude : 1.0f) * phasor(turn(random));
            const double shift = habits.doppler_hz * std::cos(2 * M_PI * turn(random));
            paths_.push_back({antenna, room[echo].delay, gain, shift});
        }
    }
}

/// A receiver with a lower rate has a narrower filter.
void Propagation::design_interpolator(double step)
{
    const double stretch = std::max(step, 1.0);
    step_ = step;
    taps_ = interpolator_taps * std::llround(stretch);
    interpolator_.clear();
    for (Tick fraction = 0; fraction <= fractions; ++fraction) {
        for (Tick tap = 0; tap < taps_; ++tap) {
            const double offset = tap + 1 - taps_ / 2 - double(fraction) / fractions;
            const float weight = windowed_sinc(offset / stretch, taps_ / 2 / stretch) / stretch;
            interpolator_.insert(interpolator_.end(), 2, weight);
        }
    }
}

/// The sum over the paths, at the emitter's ticks. They turn too slowly to change within one call.
void Propagation::combine(Tick first, Tick count, double seconds, float gain)
{
    combined_.assign(count, Sample());
    sent_.resize(count);
    for (const Path& path : paths_) {
        if (path.antenna >= emitter_.antennas)
            break;
        emitter_.read(path.antenna, first - path.delay, count, sent_.data());
        const Sample weight = gain * path.gain * phasor(path.doppler_hz * seconds);
        for (Tick at = 0; at < count; ++at)
            combined_[at] += weight * sent_[at];
    }
}

void Propagation::add(Tick first, Tick count, double rate, double carrier, float gain, Sample* out)
{
    const double step = emitter_.rate / rate, offset_hz = emitter_.carrier - carrier;
    if (emitter_.antennas == 0 || std::abs(offset_hz) > rate / 2)
        return;
    if (step != step_)
        design_interpolator(step);
    // The filter delays the signal, so that it needs nothing from the future.
    const Tick start = Tick(first * step) - taps_;
    combine(start, Tick(count * step) + taps_ + 2, first / rate, gain);
    Sample rotation = phasor(offset_hz * first / rate);
    const Sample rotation_step = phasor(offset_hz / rate);
    for (Tick at = 0; at < count; ++at) {
        const double position = (first + at) * step - (start + taps_);
        const Tick whole = Tick(position), fraction = Tick((position - whole) * fractions + 0.5);
        const float* weights = &interpolator_[2 * taps_ * fraction];
        const auto* parts = reinterpret_cast<const float*>(&combined_[whole]);
        float sums[8] = {};
        for (Tick tap = 0; tap < 2 * taps_; tap += 8) {
            for (int lane = 0; lane < 8; ++lane)
                sums[lane] += weights[tap + lane] * parts[tap + lane];
        }
        const Sample value(sums[0] + sums[2] + sums[4] + sums[6],
                           sums[1] + sums[3] + sums[5] + sums[7]);
        out[at] += rotation * value;
        rotation *= rotation_step;
    }
}

} // namespace virtual_radio
