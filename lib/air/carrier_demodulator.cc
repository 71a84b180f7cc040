#include <pilotloop/air/carrier_demodulator.h>

#include <algorithm>
#include <functional>

namespace pilotloop {
namespace {

constexpr float loudest_sample = 1e30f; // a filter's sum of such samples still fits in a float
constexpr double least_noise_variance = 1e-50;

bool is_usable(Sample sample)
{
    return (std::abs(sample.real()) < loudest_sample) & (std::abs(sample.imag()) < loudest_sample);
}

double mean_power(const Sample* samples, Index count)
{
    // In doubles, since the square of a faint or a loud float is not one.
    const auto parts = Eigen::ArrayXf::Map(reinterpret_cast<const float*>(samples), 2 * count);
    return parts.cast<double>().square().sum() / count;
}

} // namespace

CarrierDemodulator::CarrierDemodulator(CarrierFormat format, double symbol_rate,
                                       std::optional<std::int64_t> first_block)
    : format_(std::move(format)), symbol_rate_(symbol_rate), report_misses_(first_block),
      tail_(Pulse::half_span * format_.rate()), diagnosis_(format_.identity),
      finder_(format_, canceller_, diagnosis_), timing_(format_.symbols(), format_.rate(), tail_),
      meter_(format_.symbols() / symbol_rate), next_block_(first_block.value_or(0))
{
}

Demodulator::Status CarrierDemodulator::status() const
{
    Status status = with_figures({{"frames", frames_.load()},
                                  {"missed_frames", missed_frames_.load()},
                                  {"mismatched_frames", diagnosis_.mismatched_frames()},
                                  {"carrier_offset_hz", std::optional(carrier_offset_hz_.load())}},
                                 meter_);
    canceller_.report(status, format_.rate() * symbol_rate_);
    return status;
}

std::vector<PilotReport> CarrierDemodulator::receive(const Received& received)
{
    append(received.items, received.count);
    std::vector<PilotReport> reports;
    while (advance(reports))
        drop_old_samples();
    carrier_offset_hz_ = timing_.expected().frequency * format_.rate() * symbol_rate_;
    return reports;
}

void CarrierDemodulator::append(const Sample* samples, Index count)
{
    samples_.erase(samples_.begin(), samples_.begin() + dropped_);
    dropped_ = 0;
    const auto fresh = samples_.insert(samples_.end(), samples, samples + count);
    int unusable = 0; // counting first is vectorised, and replacing is not
    for (Index n = 0; n < count; ++n)
        unusable |= !is_usable(samples[n]);
    if (unusable)
        std::replace_if(fresh, samples_.end(), std::not_fn(is_usable), Sample());
}

std::optional<SampleSpan> CarrierDemodulator::samples_until(double start, double symbols) const
{
    const Index end = static_cast<Index>(start + symbols * timing_.expected().step) + tail_;
    if (dropped_ + end > static_cast<Index>(samples_.size()))
        return std::nullopt;
    return SampleSpan{samples_.data() + dropped_, end};
}

void CarrierDemodulator::drop_old_samples()
{
    const Index search_start = timing_.expected().start - timing_.frame_samples() / 2;
    const Index old = std::clamp<Index>(search_start - 2 * tail_, 0, samples_.size() - dropped_);
    dropped_ += old;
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
    missed_frames_ += frames_ > 0;
    if (report_misses_ && next_block_ >= 0)
        reports.push_back({epoch_, next_block_, {}, {}, {}});
    ++next_block_;
}

PilotReport CarrierDemodulator::read(SampleSpan samples, const FoundFrame& frame)
{
    const bool in_step = timing_.is_in_step(frame.match.at);
    Alignment at = timing_.heard(frame.match.at);
    const Header& header = frame.header;
    const FrameLayout& layout = format_.layout;
    std::int64_t block = header.block;
    if (header.epoch == epoch_) {
        block = std::max(block, header.block_near(next_block_));
        missed_frames_ += std::max<std::int64_t>(0, block - next_block_);
    }
    epoch_ = header.epoch;
    next_block_ = block + 1;
    ++frames_;

    const Index count = header.data_count(layout.data_symbols);
    at.start += finder_.header_length() * at.step;
    const Samples heard =
        format_.pulse.match(canceller_.clean_frame(samples), at, layout.known_symbols() + count);
    const Complex gain = layout.measured_gain(heard);
    if (count > 0) {
        data().start_block(epoch_, block, gain);
        data().equalise(&heard(layout.known_symbols()), count);
    }
    const FramePowers powers = powers_of(samples, frame.match, gain);
    return {epoch_,       block,           heard.head(layout.pilots),
            powers.noise, std::norm(gain), meter_.heard(powers, in_step),
            powers};
}

FramePowers CarrierDemodulator::powers_of(SampleSpan samples, const Match& match,
                                          Complex gain) const
{
    const Index count = std::min<Index>(samples.size, timing_.frame_samples());
    return {std::norm(gain) - match.noise / format_.layout.references.size(), match.hopping_power(),
            std::max(match.noise, least_noise_variance),
            mean_power(samples.data + samples.size - count, count)};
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
