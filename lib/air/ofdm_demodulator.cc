#include <pilotloop/air/ofdm_demodulator.h>

#include <pilotloop/air/opening_rest.h>

namespace pilotloop {
namespace {

// Without a header for so many frames, the preambles' numbers are no longer trusted.
constexpr std::int64_t longest_unread = 256;
// Guessing at tones costs too much to go on while there are no frames.
constexpr std::int64_t frames_of_guessing = 4;
constexpr Index longest_blind_stretch = 2048; // samples
constexpr int most_tone_rounds = 4;           // of learning from one frame

int index_of(HeaderRoute route) { return static_cast<int>(route); }

} // namespace

OfdmDemodulator::OfdmDemodulator(OfdmFormat format, double sample_rate,
                                 std::optional<std::int64_t> first_block)
    : format_(std::move(format)), layout_(format_.layout), sample_rate_(sample_rate),
      data_positions_(layout_.data_positions()),
      known_cells_{{layout_, HeaderRoute::beam}, {layout_, HeaderRoute::spread}},
      combiners_{HeaderCombiner(format_), HeaderCombiner(format_)}, reader_(format_),
      diagnosis_(format_.identity), finder_(format_, reader_, diagnosis_), follower_(layout_),
      tracker_(layout_), smoother_(layout_.subcarriers),
      meter_(layout_.frame_samples / sample_rate), count_(first_block)
{
}

Demodulator::Status OfdmDemodulator::status() const
{
    Status status = with_figures({{"frames", count_.frames()},
                                  {"missed_frames", count_.missed_frames()},
                                  {"mismatched_frames", diagnosis_.mismatched_frames()},
                                  {"carrier_offset_hz", std::optional(carrier_offset_hz_.load())}},
                                 meter_);
    canceller_.report(status, sample_rate_);
    return status;
}

std::vector<PilotReport> OfdmDemodulator::receive(const Received& received)
{
    samples_.append(received.items, received.count);
    std::vector<PilotReport> reports;
    while (advance(reports)) {
        checked_ = false;
        follower_.advance();
        drop_old_samples();
    }
    return reports;
}

std::optional<SampleSpan> OfdmDemodulator::samples_for(double start, Index symbols) const
{
    return samples_.first(std::max(start + reader_.reach(expected(), symbols), 0.0));
}

void OfdmDemodulator::drop_old_samples()
{
    const Index dropped =
        samples_.drop_before(expected().start - layout_.frame_samples / 2 - layout_.fft_size);
    follower_.timing().move(-dropped);
    finder_.preambles().shift(dropped);
    canceller_.drop(dropped);
}

template <class Attempt>
std::optional<OfdmFrame> OfdmDemodulator::find(SampleSpan raw, double from, Attempt attempt)
{
    if (unread_ < frames_of_guessing)
        return canceller_.find(raw, from, attempt);
    return attempt(canceller_.clean(raw));
}

bool OfdmDemodulator::advance(std::vector<PilotReport>& reports)
{
    const double start = expected().start, half = layout_.frame_samples / 2.0;
    const Index opening = layout_.first_pilot();
    if (!checked_ && follower_.is_following()) {
        const auto raw = samples_for(start, opening);
        if (!raw)
            return false;
        found_ = find(*raw, start, [&](SampleSpan samples) {
            return finder_.check(samples, expected(), follower_.profile());
        });
        checked_ = in_step_ = true;
    }
    if (!found_) {
        const double beyond = std::max<double>(half, layout_.pilots * layout_.symbol_samples());
        const auto raw = samples_for(start + beyond + layout_.fft_size / 4, opening);
        if (!raw)
            return false;
        found_ = find(*raw, start - half,
                      [&](SampleSpan samples) { return finder_.search(samples, start - half); });
        if (!found_) {
            miss(canceller_.clean(*raw), reports);
            learn_tones_blindly(*raw);
            return true;
        }
        adopt(*found_, canceller_.clean(*raw));
        checked_ = true;
    }
    const auto raw = samples_for(expected().start, layout_.symbols);
    if (!raw)
        return false;
    learn_tones(*raw, *found_);
    reports.push_back(read(canceller_.clean_frame(*raw), *found_));
    found_.reset();
    return true;
}

void OfdmDemodulator::learn_tones(SampleSpan raw, OfdmFrame& frame)
{
    if (!canceller_.wants_to_learn(frame.opening.preamble.noise))
        return;
    const SampleSpan opening{raw.data, samples_for(expected().start, layout_.first_pilot())->size};
    for (int round = 0; round < most_tone_rounds; ++round) {
        if (!canceller_.learn(rest_of_opening(format_, reader_, frame, opening,
                                              canceller_.clean(opening), canceller_.tones())))
            break;
        frame.opening = finder_.opening(canceller_.clean(opening), expected());
    }
}

void OfdmDemodulator::learn_tones_blindly(SampleSpan raw)
{
    // This waveform has no lines of its own, so its samples serve as they are. That is rougher
    // than with a header, but a faint train cannot be found under a DC offset.
    const Index count = std::min({raw.size, layout_.frame_samples, longest_blind_stretch});
    const SampleSpan cleaned = canceller_.clean(raw);
    if (unread_ >= frames_of_guessing && canceller_.wants_to_learn(final_power(cleaned, count)))
        canceller_.learn(
            {raw.size - count, Samples::Map(raw.data + raw.size - count, count).cast<Complex>()});
}

void OfdmDemodulator::adopt(OfdmFrame& frame, SampleSpan samples)
{
    in_step_ = follower_.is_near(frame.opening.at);
    if (!in_step_)
        return follower_.restart(frame.opening.at);
    follower_.timing().restart_carrier(frame.opening.at.frequency);
    frame.opening = finder_.opening(samples, expected());
}

Samples OfdmDemodulator::pilots_of(const Grid& cells) const
{
    // Their delays count from the earliest that the window holds, as the filter's do.
    const double slope = -M_PI * layout_.cyclic_prefix / layout_.fft_size;
    Samples ramp(layout_.subcarriers);
    phase_ramp(std::polar(1.0, slope * layout_.from_centre(0)), slope, ramp);
    const Grid pilots = ramp.asDiagonal() * cells.middleCols(layout_.first_pilot(), layout_.pilots);
    return pilots.reshaped();
}

PilotReport OfdmDemodulator::read(SampleSpan samples, const OfdmFrame& frame)
{
    diagnosis_.heard_own(frame.header);
    const std::int64_t block = count_.heard(frame.header);
    numbered_ = true;
    unread_ = 0;
    for (HeaderCombiner& combiner : combiners_)
        combiner.forget();

    const Index count = frame.header.data_count(layout_.data_cells());
    Grid cells = reader_.read(samples, expected(), layout_.symbols_for(count));
    cells.middleCols(layout_.first_header(), layout_.header_symbols).array() *=
        format_.header_cells(frame.header).conjugate().cast<Sample>().array();
    const Preamble& preamble = frame.opening.preamble;
    const RoughGains rough = tracker_.track(cells, known_cells_[index_of(frame.route)],
                                            preamble.noise, follower_.timing());
    follower_.heard(frame.opening);
    follower_.compare_windows([&](const Alignment& at) {
        return Preamble(layout_, reader_.read(samples, at, layout_.first_reference())).noise;
    });
    carrier_offset_hz_ = expected().frequency * sample_rate_;

    // Only the cells along the beam show the data's own distortion, but they may be few.
    const double noise = (rough.rest + preamble.noise * preamble.empty_cells) /
                         (rough.freedom + preamble.empty_cells);
    const double data_noise = rough.freedom >= preamble.empty_cells
                                  ? std::max(rough.rest / rough.freedom, noise / 2)
                                  : noise;
    const Vector gains = smoother_.smoothed(rough.gains, data_noise / rough.cells);
    const FramePowers powers{rough.gains.cwiseAbs2().mean() - data_noise / rough.cells,
                             preamble.power(), data_noise,
                             final_power(samples, layout_.frame_samples)};
    PilotReport report{count_.epoch(),
                       block,
                       pilots_of(cells),
                       noise,
                       gains.cwiseAbs2().mean(),
                       meter_.heard(powers, in_step_),
                       powers};
    if (count > 0)
        equalise(cells, gains, block, count);
    return report;
}

void OfdmDemodulator::equalise(Grid& cells, const Vector& gains, std::int64_t block, Index count)
{
    const Eigen::ArrayXd powers = gains.array().abs2();
    const Samples inverse =
        (gains.array().conjugate() / (powers + 1e-12 * powers.mean() + 1e-70)).cast<Sample>();
    for (Index symbol = layout_.first_data(); symbol < cells.cols(); ++symbol)
        multiply_samples(&cells(0, symbol), inverse.data(), cells.rows(), &cells(0, symbol));
    data().start_block(count_.epoch(), block, layout_.data_gains(gains));
    Sample* const symbols = data().extend(count);
    for (Index n = 0; n < count; ++n)
        symbols[n] = cells(data_positions_[n]);
}

void OfdmDemodulator::miss(SampleSpan samples, std::vector<PilotReport>& reports)
{
    ++unread_;
    std::optional<PilotReport> report;
    if (follower_.is_following())
        report = listen(samples);
    else
        meter_.missed(std::nullopt);
    if (report) {
        report->block = count_.missed();
        reports.push_back(*report);
    } else {
        count_.report_missed(reports);
    }
    look_for_faint_train(samples);
}

std::optional<PilotReport> OfdmDemodulator::listen(SampleSpan samples)
{
    const Alignment at = expected();
    const Opening opening = finder_.opening(samples, at);
    const double noise = opening.preamble.noise;
    const double beam =
        opening.cells.col(layout_.first_reference()).cast<Complex>().cwiseAbs2().mean() - noise;
    const FramePowers powers{beam, opening.preamble.power(), noise,
                             final_power(samples, layout_.frame_samples)};
    meter_.missed(powers);
    combine_headers(opening);
    if (!follower_.listen(opening))
        return std::nullopt;
    follower_.timing().nudge_carrier(finder_.preambles().frequency_error(samples, at));
    if (!numbered_ || unread_ > longest_unread)
        return std::nullopt;
    const Grid cells = reader_.read(samples, at, layout_.first_pilot() + layout_.pilots);
    return PilotReport{count_.epoch(),   0,     pilots_of(cells), noise, std::max(beam, 0.0),
                       meter_.quality(), powers};
}

void OfdmDemodulator::combine_headers(const Opening& opening)
{
    for (const HeaderRoute route : {HeaderRoute::beam, HeaderRoute::spread}) {
        const Vector heard = finder_.header_symbols(opening, route, follower_.profile());
        if (const auto header = combiners_[index_of(route)].add(heard)) {
            count_.renumber(*header);
            carrier_offset_hz_ = expected().frequency * sample_rate_;
            numbered_ = true;
            unread_ = 0;
        }
    }
}

void OfdmDemodulator::look_for_faint_train(SampleSpan samples)
{
    const auto faint = finder_.faint_preamble(samples);
    const bool doubtful =
        follower_.has_settled() && (!follower_.is_steady() || unread_ > longest_unread);
    if (!faint || follower_.is_near(*faint) || (follower_.is_following() && !doubtful))
        return;
    follower_.restart(*faint);
    numbered_ = false;
    unread_ = 0;
    for (HeaderCombiner& combiner : combiners_)
        combiner.forget();
}

} // namespace pilotloop
