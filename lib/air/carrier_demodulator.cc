#include <pilotloop/air/carrier_demodulator.h>

#include <algorithm>

namespace pilotloop {

CarrierDemodulator::CarrierDemodulator(CarrierFormat format, double symbol_rate,
                                       std::optional<std::int64_t> first_block)
    : format_(std::move(format)), symbol_rate_(symbol_rate),
      tail_(Pulse::half_span * format_.rate()), diagnosis_(format_.identity),
      finder_(format_, canceller_, diagnosis_), timing_(format_.symbols(), format_.rate(), tail_),
      meter_(format_.symbols() / symbol_rate), count_(first_block)
{
}

Demodulator::Status CarrierDemodulator::status() const
{
    Status status = waveform_status(count_, diagnosis_, carrier_offset_hz_, meter_);
    canceller_.report(status, format_.rate() * symbol_rate_);
    return status;
}

std::vector<PilotReport> CarrierDemodulator::receive(const Received& received)
{
    samples_.append(received.items, received.count);
    std::vector<PilotReport> reports;
    while (advance(reports))
        drop_old_samples();
    carrier_offset_hz_ = timing_.expected().frequency * format_.rate() * symbol_rate_;
    return reports;
}

std::optional<SampleSpan> CarrierDemodulator::samples_until(double start, double symbols) const
{
    return samples_.first(static_cast<Index>(start + symbols * timing_.expected().step) + tail_);
}

void CarrierDemodulator::drop_old_samples()
{
    const Index search_start = timing_.expected().start - timing_.frame_samples() / 2;
    const Index old = samples_.drop_before(search_start - 2 * tail_);
    timing_.shift(old);
    canceller_.drop(old);
}

bool CarrierDemodulator::advance(std::vector<PilotReport>& reports)
{
    const double start = timing_.expected().start, length = timing_.frame_samples();
    const Index header = format_.header.longest();
    if (!found_ && meter_.may_be_fading()) {
        const auto samples = samples_until(timing_.foretold().start, header);
        if (!samples)
            return false;
        found_ = finder_.check(*samples, timing_.foretold());
    }
    if (!found_) {
        const auto samples = samples_until(start, format_.symbols() / 2.0 + header);
        if (!samples)
            return false;
        found_ = finder_.search(*samples, start - length / 2, length, timing_);
        if (!found_) {
            miss(*samples, reports);
            return true;
        }
    }
    const auto samples = samples_until(found_->match.at.start,
                                       finder_.header_length() + format_.layout.symbols() - 1);
    if (!samples)
        return false;
    reports.push_back(read(*samples, *found_));
    found_.reset();
    return true;
}

void CarrierDemodulator::miss(SampleSpan samples, std::vector<PilotReport>& reports)
{
    meter_.missed(meter_.may_be_fading() ? powers_of_missed(samples) : std::nullopt);
    timing_.missed();
    count_.report_missed(reports);
}

PilotReport CarrierDemodulator::read(SampleSpan samples, const FoundFrame& frame)
{
    const bool in_step = timing_.is_in_step(frame.match.at);
    Alignment at = timing_.heard(frame.match.at);
    const Header& header = frame.header;
    const FrameLayout& layout = format_.layout;
    const std::int64_t block = count_.heard(header);

    const Index count = header.data_count(layout.data_symbols);
    at.start += finder_.header_length() * at.step;
    const Samples heard =
        format_.pulse.match(canceller_.clean_frame(samples), at, layout.known_symbols() + count);
    const Complex gain = layout.measured_gain(heard);
    if (count > 0) {
        data().start_block(count_.epoch(), block, gain);
        data().equalise(&heard(layout.known_symbols()), count);
    }
    const FramePowers powers = powers_of(samples, frame.match, gain);
    return {count_.epoch(), block,           heard.head(layout.pilots),
            powers.noise,   std::norm(gain), meter_.heard(powers, in_step),
            powers};
}

FramePowers CarrierDemodulator::powers_of(SampleSpan samples, const Match& match,
                                          Complex gain) const
{
    return {std::norm(gain) - match.noise / format_.layout.references.size(), match.hopping_power(),
            std::max(match.noise, least_noise_variance),
            final_power(samples, timing_.frame_samples())};
}

std::optional<FramePowers> CarrierDemodulator::powers_of_missed(SampleSpan samples)
{
    const FrameLayout& layout = format_.layout;
    Alignment at = timing_.foretold();
    const SampleSpan cleaned = canceller_.clean(samples);
    const Match preamble = refine(format_.pulse, cleaned, format_.header.preamble(), at, 0);
    at.start += finder_.header_length() * at.step;
    if (at.start + layout.known_symbols() * at.step > samples.size)
        return std::nullopt;
    return powers_of(
        samples, preamble,
        layout.measured_gain(format_.pulse.match(cleaned, at, layout.known_symbols())));
}

} // namespace pilotloop
