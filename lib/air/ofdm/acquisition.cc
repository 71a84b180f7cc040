#include <pilotloop/air/ofdm/acquisition.h>

namespace pilotloop {
namespace {

constexpr Index most_shifts = 16; // to each side
// One preamble gives the CFO roughly, so the header is tried with these rotations across it.
constexpr double trial_rotations[] = {0.0, 1.2, -1.2, 2.4, -2.4}; // radians
// Least values of correlation(). In mere noise, the likeliest code word reaches about 0.93.
constexpr double correlation_for_count = 0.96, correlation_for_other_link = 0.985;
constexpr double correlation_for_punctured = 0.999; // whose few spare bits let noise come closer
constexpr std::uint16_t longest_header_gap = 256; // blocks, over which one header foretells another

/// The share of the soft bits' weight that speaks for this code word, less that against it.
double correlation(const Vector& code, const Vector& received)
{
    const double weight = received.real().cwiseAbs().sum() + received.imag().cwiseAbs().sum();
    return weight > 0.0 ? M_SQRT2 * code.dot(received).real() / weight : 0.0;
}

/// In radians. With few subcarriers, this tells the carrier better than half a short FFT does.
double rotation_between_repeats(const OfdmLayout& layout, const SyncSymbols& sync)
{
    Complex sum = 0.0;
    for (const AntennaSync& port : sync.antennas) {
        const auto grid = port.grid.cast<Complex>();
        for (Index symbol = 1; symbol < layout.first_reference(); ++symbol) {
            if (symbol != layout.repeats)
                sum += grid.col(symbol - 1).dot(grid.col(symbol)) / port.preamble.noise;
        }
    }
    return std::arg(sum);
}

/// With many subcarriers a header is decoded on either route, so only its misfit tells them apart.
HeaderRoute route_of(const OfdmFormat& format, const Header& header, Index length,
                     const SyncSymbols& sync)
{
    const OfdmLayout& layout = format.layout;
    const ResourceGrid sent = format.header_elements(header).leftCols(length);
    double llr = 0.0; // for the beam. Each misfit counts less the noise of the gain that it is from
    for (const auto& [antenna, grid, preamble] : sync.antennas) {
        for (Index k = 0; k < sent.rows(); ++k) {
            const Complex beam = grid(k, layout.first_reference()), hop = preamble.gains(k);
            for (Index symbol = 0; symbol < sent.cols(); ++symbol) {
                const Complex gain =
                    grid(k, layout.first_header() + symbol) * std::conj(sent(k, symbol));
                if (!format.follows_beam(HeaderRoute::spread, k, symbol))
                    llr += 1.0 +
                           (std::norm(gain - hop) - preamble.gain_noise - std::norm(gain - beam)) /
                               preamble.noise;
            }
        }
    }
    return llr > 0.0 ? HeaderRoute::beam : HeaderRoute::spread;
}

} // namespace

OfdmAcquisition::OfdmAcquisition(const OfdmFormat& format, const FftFrontEnd& front_end,
                                 LinkDiagnosis& diagnosis, Index receive_antennas)
    : format_(format), layout_(format.layout), front_end_(front_end), diagnosis_(diagnosis),
      signalling_(format), takes_streams_(receive_antennas > 1), delays_(layout_),
      widest_shift_(std::min((layout_.fft_size - layout_.subcarriers) / 4 + 1, most_shifts)),
      correlator_(layout_), own_reference_(format, layout_.own_reference()),
      common_reference_(format, layout_.first_reference()),
      mean_sharpness_(RealVector::Zero(2 * widest_shift_ + 1))
{
}

SyncSymbols OfdmAcquisition::first_symbols(const Streams& samples, const Alignment& at,
                                           Index count) const
{
    SyncSymbols sync{at, {}, {}};
    const Index antennas = samples.size();
    for (Index antenna = 0; antenna < antennas; ++antenna) {
        ResourceGrid grid = front_end_.read(samples[antenna], at, count);
        Preamble preamble(layout_, grid);
        if (preamble.silent && !(sync.antennas.empty() && antenna == antennas - 1))
            continue;
        sync.profile.merge(delays_.profile(preamble.gains, preamble.gain_noise, 2));
        sync.antennas.push_back({antenna, std::move(grid), std::move(preamble)});
    }
    return sync;
}

SyncSymbols OfdmAcquisition::sync(const Streams& samples, const Alignment& at) const
{
    SyncSymbols sync = first_symbols(samples, at, layout_.first_pilot());
    for (const AntennaSync& port : sync.antennas) {
        const auto profile_of = [&](Index symbol) {
            return delays_.profile(port.grid.col(symbol).cast<Complex>(), port.preamble.noise, 1);
        };
        sync.beam_profile.merge(profile_of(layout_.own_reference()));
        if (layout_.users > 1) // a user may have no beam
            sync.beam_profile.merge(profile_of(layout_.first_reference()));
    }
    return sync;
}

Matrix OfdmAcquisition::header_elements(const SyncSymbols& sync, HeaderRoute route,
                                        DelayProfile known) const
{
    const bool spread = route == HeaderRoute::spread, own = route == HeaderRoute::own;
    const Index first = own ? layout_.own_header() : layout_.first_header();
    if (spread)
        known.add(sync.profile);
    Matrix sum = Matrix::Zero(layout_.subcarriers, layout_.header_symbols);
    for (const auto& [antenna, grid, preamble] : sync.antennas) {
        const Vector reference = grid.col(first - 1).cast<Complex>();
        const Vector beam = own ? own_gains(reference, preamble.noise)
                                : delays_.smoothed(reference, preamble.noise);
        const Vector hops = spread ? delays_.smoothed(preamble, known.mean()) : Vector();
        for (Index symbol = 0; symbol < sum.cols(); ++symbol) {
            for (Index k = 0; k < sum.rows(); ++k) {
                const Complex gain = format_.follows_beam(route, k, symbol) ? beam(k) : hops(k);
                sum(k, symbol) +=
                    Complex(grid(k, first + symbol)) * std::conj(gain) * (1.0 / preamble.noise);
            }
        }
    }
    return sum;
}

Vector OfdmAcquisition::own_gains(const Vector& reference, double noise) const
{
    if (layout_.users > 1)
        noise = std::max(noise, delays_.white_power(reference));
    return delays_.smoothed(reference, noise);
}

bool OfdmAcquisition::is_ours(const std::optional<Header>& header) const
{
    return header && signalling_.owns(*header);
}

bool OfdmAcquisition::is_credible(const Header& header, const Vector& received,
                                  bool is_punctured) const
{
    // A count or a grant leaves only the key to check, which is too little where many alignments
    // are tried. The epoch and the block's number can make up for it.
    const bool ours = signalling_.owns(header);
    const bool is_foretold =
        last_header_ && header.epoch == last_header_->epoch &&
        std::uint16_t(header.block - last_header_->block) <= longest_header_gap;
    if (ours && (is_foretold || signalling_.has_link_word(header)))
        return true;
    const bool fits =
        ours && (header.fill == Fill::granted ||
                 header.word < signalling_.streams_in(header) * layout_.data_elements());
    const double least = is_punctured ? correlation_for_punctured
                         : fits       ? correlation_for_count
                                      : correlation_for_other_link;
    return correlation(encode_header(header), received) > least;
}

std::optional<Header> OfdmAcquisition::read_header(const SyncSymbols& sync, HeaderRoute route,
                                                   const DelayProfile& known) const
{
    Matrix elements = header_elements(sync, route, known);
    const auto decoded = [&](bool is_punctured) {
        const Vector received = format_.header_symbols(elements);
        const auto header = decode_header(received, OfdmFormat::header_version);
        return header && is_credible(*header, received, is_punctured) ? header : std::nullopt;
    };
    const auto whole = decoded(false);
    const bool is_own = layout_.users == 1 || route == HeaderRoute::own;
    if (is_ours(whole) || !takes_streams_ || !is_own || elements.cols() == 1)
        return whole;
    elements.rightCols(1).setZero(); // it may be a second stream's reference
    const auto punctured = decoded(true);
    return punctured ? punctured : whole;
}

Header OfdmAcquisition::common_header(const Header& own, const SyncSymbols& sync,
                                      const DelayProfile& known) const
{
    const Header idle = format_.identity.header(own.epoch, own.block, 0, 1);
    if (own.fill != Fill::full)
        return idle;
    const Vector received =
        format_.header_symbols(header_elements(sync, HeaderRoute::spread, known));
    return (encode_header(own) - encode_header(idle)).dot(received).real() > 0.0 ? own : idle;
}

std::optional<OfdmFrame> OfdmAcquisition::decode(const SyncSymbols& sync,
                                                 const DelayProfile& known) const
{
    auto common = read_header(sync, last_route_, known);
    if (!is_ours(common)) {
        const HeaderRoute other =
            last_route_ == HeaderRoute::beam ? HeaderRoute::spread : HeaderRoute::beam;
        if (const auto header = read_header(sync, other, known))
            common = header;
    }
    const bool is_left_out = is_ours(common) && signalling_.leaves_out(*common);
    auto own = is_ours(common) && !is_left_out ? common : std::nullopt;
    const bool says_all = own && (own->fill == Fill::full || own->fill == Fill::granted);
    if (layout_.users > 1 && !is_left_out && !says_all) {
        own = read_header(sync, HeaderRoute::own, known);
        if (!is_ours(own) || own->fill == Fill::granted)
            own.reset();
        else if (!is_ours(common))
            common = common_header(*own, sync, known);
    }
    if (!common)
        return std::nullopt;
    OfdmFrame frame{*common, HeaderRoute::spread, sync, is_left_out};
    if (own) {
        const OfdmAllocation allocation = signalling_.allocation(*own);
        const Index room = allocation.streams * allocation.room();
        if (room > 0)
            frame.own = {*own, allocation,
                         own->fill == Fill::granted ? room : own->data_count(room)};
    }
    if (layout_.users == 1 && frame.own)
        frame.route = route_of(format_, *common, frame.own->allocation.header_symbols, sync);
    else if (common->fill == Fill::granted)
        frame.route = route_of(format_, *common, layout_.header_symbols, sync);
    return frame;
}

std::optional<OfdmFrame> OfdmAcquisition::if_ours(std::optional<OfdmFrame> frame)
{
    if (!frame)
        return frame;
    if (!is_ours(frame->header)) {
        diagnosis_.note_other(frame->header);
        return std::nullopt;
    }
    last_header_ = frame->header;
    last_route_ = frame->route;
    correlator_.forget();
    return frame;
}

std::optional<OfdmFrame> OfdmAcquisition::check(const Streams& samples, const Alignment& expected,
                                                const DelayProfile& known)
{
    return if_ours(decode(sync(samples, expected), known));
}

std::optional<OfdmFrame> OfdmAcquisition::reacquire(const Streams& samples, double from,
                                                    Alignment at)
{
    const bool is_compact = last_header_ && last_header_->fill == Fill::granted;
    at.start =
        (is_compact ? common_reference_ : own_reference_).best_start(samples, from, at.frequency);
    return check(samples, at, DelayProfile(layout_));
}

RealVector OfdmAcquisition::sharpness(const Streams& samples, const Alignment& at) const
{
    RealVector scores(2 * widest_shift_ + 1);
    for (Index shift = -widest_shift_; shift <= widest_shift_; ++shift) {
        const Alignment shifted{at.start, at.step, at.frequency + 2.0 * shift / layout_.fft_size};
        const SyncSymbols received = first_symbols(samples, shifted, layout_.first_reference());
        double correlation = 0.0;
        for (const AntennaSync& each : received.antennas)
            correlation += each.preamble.correlation / received.antennas.size();
        scores(shift + widest_shift_) =
            received.profile.power.array().square().mean() * correlation;
    }
    return scores;
}

Alignment OfdmAcquisition::with_sharpest(Alignment at, const RealVector& sharpness) const
{
    Index best = 0;
    sharpness.maxCoeff(&best);
    at.frequency += 2.0 * (best - widest_shift_) / layout_.fft_size;
    return at;
}

std::optional<OfdmFrame> OfdmAcquisition::acquire(const Streams& samples, Alignment at) const
{
    const RealVector scores = sharpness(samples, at);
    // Noise alone scores about 1 + 0.5 / antennas.
    if (scores.maxCoeff() < 1.0 + 1.0 / samples.size())
        return std::nullopt;
    at = with_sharpest(at, scores);
    const SyncSymbols rough = sync(samples, at);
    at.frequency +=
        rotation_between_repeats(layout_, rough) / (2.0 * M_PI * layout_.symbol_samples());
    DelayProfile first(layout_);
    first.add(rough.profile);
    at.start += first.best_move();
    const double radians = 2.0 * M_PI * layout_.common_symbols() * layout_.symbol_samples();
    std::optional<OfdmFrame> other;
    for (const double rotation : trial_rotations) {
        const Alignment trial{at.start, at.step, at.frequency + rotation / radians};
        auto frame = decode(sync(samples, trial), DelayProfile(layout_));
        if (frame && is_ours(frame->header))
            return frame;
        if (!other)
            other = std::move(frame);
    }
    return other;
}

std::optional<OfdmFrame> OfdmAcquisition::search(const Streams& samples, double from, Index origin)
{
    std::vector<Alignment> candidates = correlator_.scan(samples, from, origin);
    const bool signal = !candidates.empty();
    // A preamble too faint for one scan may still have a strong beam behind it.
    for (const Alignment& faint : correlator_.faint()) {
        const auto is_same = [&](const Alignment& clear) {
            return std::abs(clear.start - faint.start) < layout_.fft_size / 4;
        };
        if (std::none_of(candidates.begin(), candidates.end(), is_same))
            candidates.push_back(faint);
    }
    for (const Alignment& at : candidates) {
        if (auto frame = if_ours(acquire(samples, at)))
            return frame;
    }
    if (signal && diagnosis_.wants_swap_test(true) && holds_swapped_frame(samples, from))
        diagnosis_.note_swapped();
    return std::nullopt;
}

bool OfdmAcquisition::holds_swapped_frame(const Streams& samples, double from) const
{
    std::vector<Samples> conjugates(samples.size());
    Streams swapped;
    for (const SampleSpan stream : samples) {
        Samples& conjugate = conjugates[swapped.size()];
        conjugate = Samples::Map(stream.data, stream.size).conjugate();
        swapped.push_back({conjugate.data(), conjugate.size()});
    }
    for (const Alignment& at : SchmidlCoxCorrelator(layout_).scan(swapped, from, 0)) {
        if (const auto frame = acquire(swapped, at); frame && is_ours(frame->header))
            return true;
    }
    return false;
}

std::optional<Alignment> OfdmAcquisition::faint_preamble(const Streams& samples)
{
    correlator_.accumulate();
    const std::vector<Alignment> faint = correlator_.faint();
    if (faint.empty())
        return std::nullopt;
    // Between scans its frequency can go round by two subcarriers, and the scores would not match.
    Alignment at = faint.front();
    const double pair = 2.0 / layout_.fft_size;
    at.frequency = faint_frequency_ + std::remainder(at.frequency - faint_frequency_, pair);
    faint_frequency_ = std::abs(at.frequency) < pair ? at.frequency : faint.front().frequency;
    mean_sharpness_ += (sharpness(samples, at) - mean_sharpness_) / channel_memory;
    return with_sharpest(at, mean_sharpness_);
}

} // namespace pilotloop
