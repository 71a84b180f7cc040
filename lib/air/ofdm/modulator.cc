#include <pilotloop/air/ofdm/modulator.h>

#include <pilotloop/air/peaks.h>
#include <pilotloop/linalg/antenna_samples.h>

#include <algorithm>
#include <numeric>
#include <stdexcept>

namespace pilotloop {
namespace {

/// The beam must promise half of one antenna's SNR, or 6 dB. It keeps `kept` of its amplitude.
bool is_trusted(const Payload& payload, double kept)
{
    return kept * kept * payload.predicted_snr > std::min(0.5 * payload.data_snr, 4.0);
}

/// Whether a single antenna would give 6 dB, which is enough for a spread header. The array's gain
/// is at most its count of antennas.
bool hears_hops(const Payload& payload, double kept)
{
    return kept * kept * payload.predicted_snr > 4.0 * payload.beam.rows;
}

/// A phase that looks random from block to block. Known elements along a steady beam would
/// otherwise make lines in the spectrum, which a receiver could mistake for a DC offset, and
/// other users' leakage on them would not average out.
Complex phase_of_block(std::int64_t block, std::uint32_t user, std::uint32_t stream)
{
    std::uint32_t bits =
        (stream << 24 | user << 16 | static_cast<std::uint16_t>(block)) * 0x9E3779B1u;
    bits = (bits ^ bits >> 15) * 0x85EBCA6Bu;
    return std::polar(1.0, 2.0 * M_PI * 0x1p-32 * bits);
}

/// The real and imaginary parts, whose loops the compiler can vectorise.
auto real_parts(In matrix)
{
    return Eigen::ArrayXXd::Map(reinterpret_cast<const double*>(matrix.data), 2 * matrix.rows,
                                matrix.cols, Eigen::OuterStride<>(2 * matrix.stride));
}

void round_to_samples(In matrix, double scale, Sample* out)
{
    Eigen::ArrayXXf::Map(reinterpret_cast<float*>(out), 2 * matrix.rows, matrix.cols) =
        (scale * real_parts(matrix)).cast<float>();
}

} // namespace

OfdmModulator::OfdmModulator(const std::vector<OfdmFormat>& formats, const Matrix& hops,
                             double scale, bool bursts)
    : format_(formats.front()), layout_(format_.layout), hops_(hops.cast<Sample>()),
      scale_(scale / std::sqrt(layout_.fft_size)), bursts_(bursts), signalling_(format_),
      maps_(layout_), fft_(layout_.fft_size, Fft::backward), peaks_(layout_, hops.rows()),
      centring_(2 * layout_.fft_size), spectrum_(hops.rows(), layout_.subcarriers),
      bodies_(hops.rows(), layout_.fft_size * layout_.symbols), gains_(layout_.symbols)
{
    for (const OfdmFormat& format : formats)
        scramblers_.push_back(format.scrambler);
    for (Index n = 0; n < centring_.size(); ++n)
        centring_(n) = Sample(std::polar(1.0, 2.0 * M_PI * layout_.lowest_frequency() * n));
}

float OfdmModulator::transform(Index symbol)
{
    auto body = bodies_.middleCols(symbol * layout_.fft_size, layout_.fft_size);
    fft_(spectrum_, body);
    return peaks_.measure(symbol, body);
}

void OfdmModulator::open(int epoch, std::int64_t block, Out pilots)
{
    const Index width = layout_.subcarriers;
    if (pilots.rows != antennas() || pilots.cols != layout_.pilots * width)
        throw std::invalid_argument("the pilots do not fit the frame");
    epoch_ = epoch;
    block_ = block;
    // At their own size, the pilots need not fit in a float.
    const double size = std::max(real_parts(pilots).abs().maxCoeff(), 1e-150);
    float peak = 0.0f;
    for (Index pilot = 0; pilot < layout_.pilots; ++pilot) {
        const Index symbol = layout_.first_pilot() + pilot;
        round_to_samples(pilots.columns(pilot * width, width), 1.0 / size, spectrum_.data());
        rotate_columns(spectrum_, &format_.scrambler(0, symbol), spectrum_);
        peak = std::max(peak, transform(symbol));
    }
    double kept = back_off(scale_ * size * std::sqrt(peak), peaks_.ceiling());
    gains_.setZero();
    auto gains = gains_.segment(layout_.first_pilot(), layout_.pilots);
    gains = scale_ * size * kept;
    kept *= peaks_.back_off(bodies_, gains_, TruePeaks::Part::pilots,
                            layout_.first_pilot() + layout_.pilots);
    gains = scale_ * size * kept;
    if (kept < 1.0)
        pilots.eigen() *= kept;
}

bool OfdmModulator::is_compact(const std::vector<Index>& streams, bool is_whole) const
{
    return (is_whole && users() > 1) || *std::max_element(streams.begin(), streams.end()) == 0;
}

Index OfdmModulator::room(const std::vector<Index>& streams, bool is_whole) const
{
    if (static_cast<Index>(streams.size()) != users())
        return 0;
    const bool compact = is_compact(streams, is_whole);
    std::optional<Index> room;
    for (Index user = 0; user < users(); ++user) {
        if (streams[user] < 0 ||
            streams[user] > (compact ? signalling_.most_granted() : stream_limit))
            return 0;
        if (streams[user] == 0)
            continue;
        const Index own = OfdmAllocation::of(layout_, streams, user, compact).room();
        if (own != room.value_or(own) || (!is_whole && streams[user] * own > OfdmLayout::most_data))
            return 0;
        room = own;
    }
    return room.value_or(data_symbols());
}

std::vector<Index> OfdmModulator::checked_streams(const std::vector<Payload>& payloads) const
{
    std::vector<Index> streams;
    for (const Payload& payload : payloads)
        streams.push_back(payload.streams);
    const bool is_whole = payloads.front().is_whole;
    const Index each = room(streams, is_whole);
    if (each == 0)
        throw std::invalid_argument("the frame cannot carry so many streams");
    for (const Payload& payload : payloads) {
        const Index columns = std::max<Index>(payload.streams, 1) * layout_.subcarriers;
        if (payload.beam.rows != antennas() || payload.beam.cols != columns)
            throw std::invalid_argument("the beam must have a column for each subcarrier");
        if (payload.data_count > payload.streams * each)
            throw std::invalid_argument("the data does not fit in a frame");
        if (is_whole && payload.data_count < payload.streams * each)
            throw std::invalid_argument("the data must fill a whole frame");
    }
    return streams;
}

void OfdmModulator::add_streams(Index user, const Payload& payload,
                                const OfdmAllocation& allocation, float shrink)
{
    const ResourceMap& map = maps_.of(allocation);
    const Index width = layout_.subcarriers, count = allocation.streams;
    const Index symbols = allocation.symbols_for(payload.data_count);
    symbols_in_use_ = std::max(symbols_in_use_, symbols);
    // A known element is on one stream only, and so takes the power of them all.
    const double boost = std::sqrt(count);
    const float data_scale = shrink / boost;
    for (Index stream = 0; stream < count; ++stream, ++streams_in_use_) {
        auto grid = ResourceGrid::Map(&grids_(0, streams_in_use_ * layout_.symbols), width,
                                      layout_.symbols);
        grid.setZero();
        for (const SymbolElements& known : map.known[stream]) {
            if (known.symbol >= symbols)
                break;
            for (const Index k : known.subcarriers)
                grid(k, known.symbol) = shrink;
        }
        if (stream == 0 && is_compact_) {
            grid.col(layout_.first_reference()).setConstant(shrink);
        } else if (stream == 0 && users() > 1) {
            const Header own =
                signalling_.own_header(epoch_, block_, allocation, payload.data_count);
            grid.middleCols(layout_.own_header(), allocation.header_symbols) =
                format_.header_elements(own).leftCols(allocation.header_symbols) * shrink;
        }
        const Index own_count = (payload.data_count - stream + count - 1) / count;
#pragma GCC unroll 8
        for (Index at = 0; at < own_count; ++at)
            grid(map.data[at]) = payload.data[stream + at * count] * data_scale;
        multiply_samples(grid.data(), scramblers_[user].data(), symbols * width, grid.data());
        const Window<Sample> beam(beam_of(streams_in_use_).data(), antennas() * width, 1, 0);
        round_to_samples(payload.beam.columns(stream * width, width), boost, beam.data);
        const Sample phasor(phase_of_block(block_, user, stream));
        rotate_columns(beam, &phasor, beam);
    }
}

void OfdmModulator::fill_frame(const std::vector<Payload>& payloads,
                               const std::vector<Index>& streams, float shrink)
{
    is_compact_ = is_compact(streams, payloads.front().is_whole);
    const Index all_streams = std::accumulate(streams.begin(), streams.end(), Index(0));
    if (grids_.cols() < all_streams * layout_.symbols) {
        grids_.resize(layout_.subcarriers, all_streams * layout_.symbols);
        beams_.resize(antennas(), all_streams * layout_.subcarriers);
    }
    streams_in_use_ = 0;
    symbols_in_use_ = layout_.first_pilot() + layout_.pilots;
    common_beam_.resize(0, 0);
    bool all_full = true;
    for (Index user = 0; user < users(); ++user) {
        if (streams[user] == 0)
            continue;
        const auto allocation = OfdmAllocation::of(layout_, streams, user, is_compact_);
        add_streams(user, payloads[user], allocation, shrink);
        all_full = all_full && payloads[user].data_count == streams[user] * allocation.room();
        const auto first_beam = beam_of(streams_in_use_ - streams[user]);
        if (common_beam_.size() > 0)
            common_beam_ += first_beam;
        else if (is_compact_ || users() == 1)
            common_beam_ = first_beam;
    }

    Header header;
    Index length = layout_.header_symbols;
    if (is_compact_) {
        header = signalling_.compact_header(epoch_, block_, streams);
    } else if (users() > 1) {
        header = signalling_.common_header(epoch_, block_, streams, all_full);
    } else {
        const auto allocation = OfdmAllocation::of(layout_, streams, 0, false);
        header = signalling_.own_header(epoch_, block_, allocation, payloads[0].data_count);
        length = allocation.header_symbols;
    }
    common_.setOnes(layout_.subcarriers, layout_.first_header() + length);
    common_.rightCols(length) = format_.header_elements(header).leftCols(length);
    multiply_samples(common_.data(), format_.scrambler.data(), common_.size(), common_.data());
}

float OfdmModulator::send_common(Index symbol, HeaderRoute route, float beam_level)
{
    const bool in_preamble = symbol < layout_.first_reference();
    const Index in_header = symbol - layout_.first_header();
    for (Index k = 0; k < layout_.subcarriers; ++k) {
        const Sample element = common_(k, symbol);
        const bool may_hop =
            in_header >= 0 && !format_.follows_beam(HeaderRoute::spread, k, in_header);
        if (in_preamble && k % 2 != symbol / layout_.repeats) {
            spectrum_.col(k).setZero();
        } else if (in_preamble) {
            spectrum_.col(k) = hop(k % 2) * (element * float(M_SQRT2));
        } else if (may_hop && route == HeaderRoute::spread) {
            spectrum_.col(k) = hop(k % 2) * element;
        } else if (common_beam_.size() == 0) {
            spectrum_.col(k) = hop(2) * element;
        } else {
            spectrum_.col(k) = common_beam_.col(k) * (element * beam_level);
            if (may_hop && is_compact_)
                spectrum_.col(k) += hop(k % 2) * (element * OfdmFormat::hop_overlay);
        }
    }
    return transform(symbol);
}

float OfdmModulator::send_along_beams(Index symbol)
{
    const Index width = layout_.subcarriers;
    if (streams_in_use_ == 0)
        spectrum_.setZero();
    else
        precode(beams_, {&grids_(0, symbol), width, streams_in_use_, width * layout_.symbols},
                spectrum_);
    return transform(symbol);
}

double OfdmModulator::close(const std::vector<Payload>& payloads)
{
    const std::vector<Index> streams = checked_streams(payloads);
    // If any data is above 1, all the elements along the beams are divided by that.
    double excess = 1.0;
    for (const Payload& payload : payloads) {
        // The quick look in single precision fails on a symbol that is huge or not finite.
        const double power = largest_power(payload.data, payload.data_count);
        excess = std::max(excess, std::isfinite(power)
                                      ? std::sqrt(power)
                                      : largest_symbol(payload.data, payload.data_count, block_));
    }
    fill_frame(payloads, streams, 1.0 / excess);
    float peak = 0.0f;
    for (Index symbol = 0; symbol < symbols_in_use_; ++symbol) {
        if (follows_beams(symbol))
            peak = std::max(peak, send_along_beams(symbol));
    }
    const double gain = scale_ * std::sqrt(payloads.front().data_snr);
    const auto set_gains = [this](double along_beams, double common) {
        gains_.tail(layout_.symbols - symbols_in_use_).setZero();
        const Index pilots_end = layout_.first_pilot() + layout_.pilots;
        gains_.segment(pilots_end, symbols_in_use_ - pilots_end) = along_beams;
        for (Index symbol = 0; symbol < layout_.first_pilot(); ++symbol)
            gains_(symbol) = follows_beams(symbol) ? along_beams : common;
    };
    // The samples give a first back-off, and the peaks between them the rest.
    double kept = back_off(gain * excess * std::sqrt(peak), peaks_.ceiling());
    set_gains(gain * excess * kept, 0.0);
    kept *= peaks_.back_off(bodies_, gains_, TruePeaks::Part::others, symbols_in_use_);

    // The preamble backs off with a good beam, or the receiver would mismeasure its gain. A first
    // guess may put all the power on one antenna, and must not take the preamble down with it.
    bool trusted = false, all_hear_hops = true;
    for (const Payload& payload : payloads) {
        if (payload.streams > 0) {
            trusted = trusted || is_trusted(payload, kept);
            all_hear_hops = all_hear_hops && hears_hops(payload, kept);
        }
    }
    const double level = trusted ? kept : 1.0;
    // A compact frame's header is spread for the others' sake, unless a served user needs its beam.
    const bool on_beam = is_compact_ ? !all_hear_hops : trusted && users() == 1;
    const HeaderRoute route = on_beam ? HeaderRoute::beam : HeaderRoute::spread;
    peak = 0.0f;
    for (Index symbol = 0; symbol < common_.cols(); ++symbol) {
        if (!follows_beams(symbol))
            peak = std::max(peak, send_common(symbol, route, kept / level));
    }
    double all_kept = back_off(gain * level * std::sqrt(peak), peaks_.ceiling());
    set_gains(gain * excess * kept * all_kept, gain * level * all_kept);
    all_kept *= peaks_.back_off(bodies_, gains_, TruePeaks::Part::others, common_.cols() + 1);
    set_gains(gain * excess * kept * all_kept, gain * level * all_kept);
    return std::pow(kept * all_kept, 2);
}

bool OfdmModulator::follows_beams(Index symbol) const
{
    if (symbol == layout_.first_reference())
        return common_beam_.size() > 0;
    return symbol >= common_.cols() && !layout_.is_pilot(symbol);
}

void OfdmModulator::render(Index first, Window<Sample> items) const
{
    const Index size = layout_.fft_size, length = layout_.symbol_samples();
    const Index sounding = std::clamp<Index>(symbols_in_use_ * length - first, 0, items.cols);
    Samples phasors = centring_;
    float gain = 1.0f; // that the phasors have
    for (Index done = 0; done < sounding;) {
        const Index at = first + done, symbol = at / length, place = at % centring_.size();
        const Index in_body = (at % length + size - layout_.cyclic_prefix) % size;
        const Index count = std::min({sounding - done, size - in_body, centring_.size() - place});
        if (gains_(symbol) != gain) {
            gain = gains_(symbol);
            phasors = centring_ * gain;
        }
        precode(bodies_.middleCols(symbol * size + in_body, count), phasors.segment(place, count),
                items.columns(done, count));
        done += count;
    }
    Eigen::MatrixXcf::Map(items.data, items.rows, items.cols, Eigen::OuterStride<>(items.stride))
        .rightCols(items.cols - sounding)
        .setZero();
}

} // namespace pilotloop
