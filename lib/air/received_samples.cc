#include <pilotloop/air/received_samples.h>

#include <pilotloop/air/sample_loops.h>

#include <algorithm>
#include <functional>

namespace pilotloop {
namespace {

constexpr float loudest_sample = 1e30f; // a filter's sum of such samples still fits in a float

bool is_usable(Sample sample)
{
    return std::abs(sample.real()) < loudest_sample && std::abs(sample.imag()) < loudest_sample;
}

} // namespace

void ReceivedSamples::append(const Received& received)
{
    const Sample* items = received.items;
    const Index count = received.count;
    for (Fifo<Sample>& own : samples_) {
        Sample* const fresh = own.append(items, count);
        if (!std::isfinite(
                largest_power(fresh, count))) // looking is vectorised, and replacing is not
            std::replace_if(fresh, fresh + count, std::not_fn(is_usable), Sample());
        items += count;
    }
}

std::optional<Streams> ReceivedSamples::first(Index count) const
{
    if (count > samples_.front().size())
        return std::nullopt;
    Streams streams;
    for (const Fifo<Sample>& own : samples_) {
        const Sample *const begin = own.data(), *const end = begin + count;
        const bool dead =
            antennas() > 1 && std::adjacent_find(begin, end, std::not_equal_to()) == end;
        streams.push_back({begin, dead ? 0 : count});
    }
    return streams;
}

Index ReceivedSamples::drop_before(Index position)
{
    const Index old = std::clamp<Index>(position, 0, samples_.front().size());
    for (Fifo<Sample>& own : samples_)
        own.drop(old);
    for (ToneCanceller& canceller : cancellers_)
        canceller.drop(old);
    return old;
}

Streams ReceivedSamples::clean(Streams raw)
{
    for (Index antenna = 0; antenna < antennas(); ++antenna)
        raw[antenna] = cancellers_[antenna].clean(raw[antenna]);
    return raw;
}

bool ReceivedSamples::start_trials()
{
    bool any = false;
    for (ToneCanceller& canceller : cancellers_)
        any |= canceller.start_trial();
    return any;
}

void ReceivedSamples::report(Demodulator::Status& status, double sample_rate) const
{
    Tones worst;
    double most = 0.0;
    for (const ToneCanceller& canceller : cancellers_) {
        double power = 0.0;
        for (const Tone& tone : canceller.tones())
            power += std::norm(tone.amplitude);
        if (power > most)
            most = power, worst = canceller.tones();
    }
    std::optional<double> dc_dbfs, tone_hz, tone_dbfs; // of the strongest tone
    std::int64_t count = 0;
    for (const Tone& tone : worst) {
        const double level = 10.0 * std::log10(std::norm(tone.amplitude) + 1e-300);
        if (!dc_dbfs) {
            dc_dbfs = level;
        } else if (count++ == 0 || level > *tone_dbfs) {
            tone_dbfs = level;
            tone_hz = std::remainder(tone.frequency, 1.0) * sample_rate;
        }
    }
    status.insert(
        status.end(),
        {{"dc_dbfs", dc_dbfs}, {"tones", count}, {"tone_hz", tone_hz}, {"tone_dbfs", tone_dbfs}});
}

double SampleSpan::final_power(Index count) const
{
    count = std::min(count, size);
    return energy_of(data + size - count, count) / std::max<Index>(count, 1);
}

} // namespace pilotloop
