#include "receiving.h"

#include <SoapySDR/Errors.h>

#include <algorithm>

namespace virtual_radio {
namespace {

// With the link's default amplitude and no beam, the signal comes at -25 dBFS.
constexpr float usual_amplitude = 0.15f, level = 0.056f;
constexpr double way_from_radio = 200e-6; // seconds that a transfer takes to arrive
constexpr Tick piece = 256;               // samples over which the paths stand still
constexpr std::size_t noise_values = 1 << 12;

} // namespace

Receiving::Receiving(const Habits& habits, const Crystal& crystal, const Air& air, Counts& counts)
    : habits_(habits), crystal_(crystal), air_(air), counts_(counts), ways_(habits.channels),
      random_(std::random_device()())
{
    for (int port = 0; port < habits.channels; ++port) {
        for (int from = 0; from < Air::most_emitters; ++from) {
            const unsigned seed = (habits.slot * 16 + port) * Air::most_emitters + from;
            ways_[port].emplace_back(habits, air.emitters[from], seed);
        }
    }
    // Drawing from a table is far quicker. Each value has its opposite, or there would be a DC.
    std::normal_distribution<float> part(0.0f,
                                         level * std::pow(10.0, -habits.snr_db / 20) / M_SQRT2);
    while (noise_.size() < noise_values) {
        const Sample value(part(random_), part(random_));
        noise_.insert(noise_.end(), {value, -value});
    }
}

void Receiving::start(Tick first)
{
    next_ = first;
    transfer_end_ = first + habits_.transfer;
    is_on_ = true;
}

int Receiving::read(Sample* const* out, Tick most, Tick deadline, Tick& first)
{
    if (is_on_ && crystal_.now() - next_ > habits_.depth) {
        ++counts_.overflows;
        start(crystal_.now());
        return SOAPY_SDR_OVERFLOW;
    }
    const Tick arrival = transfer_end_ + Tick(way_from_radio * crystal_.rate);
    crystal_.sleep_until(is_on_ ? std::min(arrival, deadline) : deadline);
    if (!is_on_ || arrival > deadline)
        return SOAPY_SDR_TIMEOUT;

    int antennas = 0;
    for (const Emitter& emitter : air_.emitters)
        antennas += emitter.antennas;
    const float gain = level / usual_amplitude / std::sqrt(float(std::max(antennas, 1)));
    const Tick count = std::min(most, transfer_end_ - next_);
    for (int port = 0; port < habits_.channels; ++port) {
        std::fill_n(out[port], count, Sample());
        for (Propagation& way : ways_[port]) {
            for (Tick at = 0; at < count; at += piece)
                way.add(next_ + at, std::min(piece, count - at), crystal_.actual(crystal_.rate),
                        carrier_, gain, out[port] + at);
        }
        digitise(count, out[port]);
    }
    first = next_;
    if ((next_ += count) == transfer_end_)
        transfer_end_ += habits_.transfer;
    return count;
}

void Receiving::digitise(Tick count, Sample* out)
{
    const float steps = 1 << (habits_.bits - 1);
    const auto convert = [steps](float part) {
        return std::rint(std::clamp(part, -1.0f, 1.0f) * steps) / steps;
    };
    for (Tick at = 0; at < count; ++at) {
        const Sample noisy = out[at] + noise_[(random_() >> 8) % noise_values];
        out[at] = {convert(noisy.real()), convert(noisy.imag())};
    }
}

} // namespace virtual_radio
