#include <pilotloop/air/carrier/modulator.h>

#include <pilotloop/air/peaks.h>

namespace pilotloop {
namespace {

/// Under full scale by the ripple of a radio's interpolator.
constexpr double pulse_ceiling = 0.975;

double largest_modulus(In values) { return std::sqrt(values.eigen().cwiseAbs2().maxCoeff()); }

/// Adds the part of a signal that falls on `items`, where it starts at column `start`.
void add_signal(const Samples& signal, Index start, const Sample* beam, Window<Sample> items)
{
    const Index from = std::max<Index>(start, 0), to = std::min(start + signal.size(), items.cols);
    if (from < to)
        add_outer(&signal(from - start), beam, items.columns(from, to - from));
}

} // namespace

CarrierModulator::CarrierModulator(CarrierFormat format, Matrix hops, double scale, bool bursts)
    : format_(std::move(format)), hops_(std::move(hops)), scale_(scale),
      ceiling_(pulse_ceiling / (scale * format_.pulse.peak_gain())), bursts_(bursts)
{
    format_.pulse.shape(Samples::Ones(1), pilot_signal_); // a pilot is all in its beam
    branch_beams_.setZero(antennas(), branch_count);
    pilot_beams_.setZero(antennas(), format_.layout.pilots);
}

void CarrierModulator::open(int epoch, std::int64_t block, Out pilots)
{
    format_.layout.require_pilots(pilots);
    epoch_ = epoch;
    block_ = block;
    pilots.eigen() *= back_off(largest_modulus(pilots), ceiling_);
    pilot_beams_ = (scale_ * pilots.eigen()).cast<Sample>();
}

double CarrierModulator::close(const std::vector<Payload>& payloads)
{
    const Payload& payload = payloads.front();
    if (payload.streams > 1)
        throw std::invalid_argument("the single carrier has one stream");
    format_.layout.fill(payload.data, payload.data_count, symbols_);
    const double peak = largest_symbol(symbols_.data(), symbols_.size(), block_);
    const double amplitude = std::sqrt(payload.data_snr);
    // The header's hopping branches spread the same power evenly, even if there is no beam.
    const double largest = std::max(peak * largest_modulus(payload.beam), std::abs(hops_(0, 0)));
    const double kept = back_off(amplitude * largest, ceiling_);
    // The symbols take the back-off, so that the largest float cannot overflow the filter.
    if (kept < 1.0)
        symbols_ *= static_cast<float>(kept);
    format_.pulse.shape(symbols_, data_signal_);
    data_beam_ = (scale_ * amplitude * payload.beam.eigen().col(0)).cast<Sample>();
    shape_header(payload, scale_ * amplitude * kept);
    return kept * kept;
}

void CarrierModulator::shape_header(const Payload& payload, double amplitude)
{
    // Two branches follow the beam for its gain, once it promises a tenth of one antenna's SNR or
    // 3 dB. The others hop, so that a fade or a wrong beam lasts only a frame.
    const bool trusted =
        payload.streams > 0 && payload.predicted_snr > std::min(0.1 * payload.data_snr, 2.0);
    const Index first_hop = block_ % (hops_.cols() / branch_count) * branch_count;
    const KnownSymbols known = format_.with_header(
        payload.streams == 0
            ? format_.identity.grant_header(epoch_, block_, 0)
            : format_.identity.header(epoch_, block_, payload.data_count, data_symbols()));
    Samples own(known.symbols.size());
    for (int branch = 0; branch < branch_count; ++branch) {
        const In beam =
            trusted && branch % 2 == 0 ? payload.beam : In(hops_.col(first_hop + branch));
        branch_beams_.col(branch) = (amplitude * beam.eigen().col(0)).cast<Sample>();
        for (Index k = 0; k < own.size(); ++k)
            own(k) = known.branches[k] == branch ? Sample(known.symbols(k)) : Sample();
        format_.pulse.shape(own, branch_signals_[branch]);
    }
}

void CarrierModulator::render(Index first, Window<Sample> items) const
{
    const Index rate = format_.rate(), pilots = format_.layout.pilots;
    const Index pilot_start = format_.header_end(LinkIdentity::version) * rate - first;
    const Index data_start = pilot_start + pilots * rate;
    const Index before_data = std::clamp<Index>(data_start, 0, items.cols);
    const Index after_data = std::clamp<Index>(data_start + data_signal_.size(), 0, items.cols);
    for (Index item = 0; item < before_data; ++item)
        std::fill_n(&items(0, item), items.rows, Sample());
    if (before_data < after_data)
        outer(&data_signal_(before_data - data_start), data_beam_.data(),
              items.columns(before_data, after_data - before_data));
    for (Index item = after_data; item < items.cols; ++item)
        std::fill_n(&items(0, item), items.rows, Sample());
    for (int branch = 0; branch < branch_count; ++branch)
        add_signal(branch_signals_[branch], -first, &branch_beams_(0, branch), items);
    for (Index pilot = 0; pilot < pilots; ++pilot)
        add_signal(pilot_signal_, pilot_start + pilot * rate, &pilot_beams_(0, pilot), items);
}

} // namespace pilotloop
