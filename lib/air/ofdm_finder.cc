#include <pilotloop/air/ofdm_finder.h>

namespace pilotloop {
namespace {

constexpr Index most_shifts = 16;     // to each side
constexpr double least_sharpness = 2; // noise has 1.5 on average
constexpr double sharpness_memory = 32;
// One preamble gives the carrier roughly, so the header is tried with these turns across it.
constexpr double trial_turns[] = {0.0, 1.2, -1.2, 2.4, -2.4}; // radians
// The best code word agrees with about 0.93 of noise.
constexpr double agreement_for_count = 0.96, agreement_for_other_link = 0.985;
constexpr std::int64_t failures_between_swap_tests = 16;

/// The share of the soft bits' weight that speaks for this code word, less that against it.
double agreement(const Vector& code, const Vector& heard)
{
    const double weight = heard.real().cwiseAbs().sum() + heard.imag().cwiseAbs().sum();
    return weight > 0.0 ? M_SQRT2 * code.dot(heard).real() / weight : 0.0;
}

/// In radians. With few subcarriers, this tells the carrier better than half a short FFT does.
double turn_between_repeats(const OfdmLayout& layout, const Grid& cells)
{
    Complex sum = 0.0;
    for (Index symbol = 1; symbol < layout.first_reference(); ++symbol) {
        if (symbol != layout.repeats)
            sum += cells.col(symbol - 1).cast<Complex>().dot(cells.col(symbol).cast<Complex>());
    }
    return std::arg(sum);
}

} // namespace

OfdmFinder::OfdmFinder(const OfdmFormat& format, const OfdmReader& reader, LinkDiagnosis& diagnosis)
    : format_(format), layout_(format.layout), reader_(reader), diagnosis_(diagnosis),
      delays_(layout_),
      widest_shift_(std::min((layout_.fft_size - layout_.subcarriers) / 4 + 1, most_shifts)),
      search_(layout_), mean_sharpness_(RealVector::Zero(2 * widest_shift_ + 1))
{
}

Opening OfdmFinder::opening(SampleSpan samples, const Alignment& at) const
{
    Grid cells = reader_.read(samples, at, layout_.first_pilot());
    const Preamble preamble(layout_, cells);
    return {at, std::move(cells), preamble, delays_.profile(preamble)};
}

Vector OfdmFinder::header_symbols(const Opening& opening, HeaderRoute route,
                                  DelayProfile known) const
{
    const Preamble& preamble = opening.preamble;
    const Vector reference = opening.cells.col(layout_.first_reference()).cast<Complex>();
    const Vector beam = delays_.smoothed(reference, preamble.noise);
    Vector hops;
    if (route == HeaderRoute::spread) {
        known.add(opening.profile);
        hops = delays_.smoothed(preamble, known.mean());
    }
    Matrix cells =
        opening.cells.middleCols(layout_.first_header(), layout_.header_symbols).cast<Complex>();
    for (Index symbol = 0; symbol < cells.cols(); ++symbol) {
        for (Index k = 0; k < cells.rows(); ++k)
            cells(k, symbol) *=
                std::conj(format_.follows_beam(route, k, symbol) ? beam(k) : hops(k));
    }
    return format_.header_symbols(cells) / preamble.noise;
}

bool OfdmFinder::is_believable(const Header& header, const Vector& heard) const
{
    // A count leaves only the key to check, and many alignments are tried.
    const bool ours = format_.identity.owns(header);
    if (ours && header.fill != Fill::counted)
        return true;
    return agreement(format_.encode(header), heard) > (ours && header.word < layout_.data_cells()
                                                           ? agreement_for_count
                                                           : agreement_for_other_link);
}

std::optional<OfdmFrame> OfdmFinder::decode(const Opening& opening, const DelayProfile& known) const
{
    const bool was_beam = last_route_ == HeaderRoute::beam;
    std::optional<OfdmFrame> other;
    for (const HeaderRoute route :
         {last_route_, was_beam ? HeaderRoute::spread : HeaderRoute::beam}) {
        const Vector heard = header_symbols(opening, route, known);
        const auto header = format_.decode(heard);
        if (!header || !is_believable(*header, heard))
            continue;
        if (format_.identity.owns(*header))
            return OfdmFrame{*header, route, opening};
        other = {*header, route, opening};
    }
    return other;
}

std::optional<OfdmFrame> OfdmFinder::if_ours(std::optional<OfdmFrame> frame)
{
    if (!frame)
        return frame;
    if (!format_.identity.owns(frame->header)) {
        diagnosis_.heard_other(frame->header);
        return std::nullopt;
    }
    last_route_ = frame->route;
    search_.forget();
    return frame;
}

std::optional<OfdmFrame> OfdmFinder::check(SampleSpan samples, const Alignment& expected,
                                           const DelayProfile& known)
{
    return if_ours(decode(opening(samples, expected), known));
}

RealVector OfdmFinder::sharpness(SampleSpan samples, const Alignment& at) const
{
    RealVector scores(2 * widest_shift_ + 1);
    for (Index shift = -widest_shift_; shift <= widest_shift_; ++shift) {
        const Alignment shifted{at.start, at.step, at.frequency + 2.0 * shift / layout_.fft_size};
        const Preamble preamble(layout_, reader_.read(samples, shifted, layout_.first_reference()));
        scores(shift + widest_shift_) =
            delays_.profile(preamble).power.array().square().mean() * preamble.agreement;
    }
    return scores;
}

Alignment OfdmFinder::with_sharpest(Alignment at, const RealVector& sharpness) const
{
    Index best = 0;
    sharpness.maxCoeff(&best);
    at.frequency += 2.0 * (best - widest_shift_) / layout_.fft_size;
    return at;
}

std::optional<OfdmFrame> OfdmFinder::acquire(SampleSpan samples, Alignment at) const
{
    const RealVector scores = sharpness(samples, at);
    if (scores.maxCoeff() < least_sharpness)
        return std::nullopt;
    at = with_sharpest(at, scores);
    const Opening rough = opening(samples, at);
    at.frequency +=
        turn_between_repeats(layout_, rough.cells) / (2.0 * M_PI * layout_.symbol_samples());
    DelayProfile first(layout_);
    first.add(rough.profile);
    at.start += first.recentre();
    const double radians = 2.0 * M_PI * layout_.first_pilot() * layout_.symbol_samples();
    std::optional<OfdmFrame> other;
    for (const double turn : trial_turns) {
        const Alignment trial{at.start, at.step, at.frequency + turn / radians};
        auto frame = decode(opening(samples, trial), DelayProfile(layout_));
        if (frame && format_.identity.owns(frame->header))
            return frame;
        if (!other)
            other = std::move(frame);
    }
    return other;
}

std::optional<OfdmFrame> OfdmFinder::search(SampleSpan samples, double from)
{
    std::vector<Alignment> candidates = search_.scan(samples, from);
    const bool signal = !candidates.empty();
    // A preamble too faint for one scan may still have a strong beam behind it.
    for (const Alignment& faint : search_.faint()) {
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
    if (signal && !diagnosis_.is_swapped()) {
        const std::int64_t failures = failures_with_signal_++;
        if ((failures < failures_between_swap_tests ||
             failures % failures_between_swap_tests == 0) &&
            holds_swapped_frame(samples, from))
            diagnosis_.heard_swapped();
    }
    return std::nullopt;
}

bool OfdmFinder::holds_swapped_frame(SampleSpan samples, double from) const
{
    const Samples conjugate = Samples::Map(samples.data, samples.size).conjugate();
    const SampleSpan swapped{conjugate.data(), conjugate.size()};
    for (const Alignment& at : OfdmSearch(layout_).scan(swapped, from)) {
        const auto frame = acquire(swapped, at);
        if (frame && format_.identity.owns(frame->header))
            return true;
    }
    return false;
}

std::optional<Alignment> OfdmFinder::faint_preamble(SampleSpan samples)
{
    search_.accumulate();
    const std::vector<Alignment> faint = search_.faint();
    if (faint.empty())
        return std::nullopt;
    // Between scans its frequency can go round by two subcarriers, and the scores would not match.
    Alignment at = faint.front();
    const double pair = 2.0 / layout_.fft_size;
    at.frequency = faint_frequency_ + std::remainder(at.frequency - faint_frequency_, pair);
    faint_frequency_ = std::abs(at.frequency) < pair ? at.frequency : faint.front().frequency;
    mean_sharpness_ += (sharpness(samples, at) - mean_sharpness_) / sharpness_memory;
    return with_sharpest(at, mean_sharpness_);
}

} // namespace pilotloop
