#include <pilotloop/air/carrier/demodulator.h>

#include <pilotloop/air/bursts.h>
#include <pilotloop/air/carrier/clipping.h>
#include <pilotloop/air/carrier/hit_symbols.h>

#include <algorithm>

namespace pilotloop {
namespace {
constexpr Index most_declipped = 128; // symbols of data a frame, since it costs as much as 30 reads
// Of one frame's CFO, in cycles a symbol. Phase noise sets it, so it does not fall with the SNR.
constexpr double cfo_deviation = 7.5e-4;
// Echoes and clipping distort the reference symbols more than the header, but not so many times.
constexpr double reference_burst_ratio = 8.0;
} // namespace

CarrierDemodulator::CarrierDemodulator(const CarrierFormat& format, double symbol_rate,
                                       std::optional<std::int64_t> first_block)
    : WaveformDemodulator(
          FrameTiming(format.symbols(), {double(format.tail()), double(format.rate()), 0.0}),
          format.identity, 1, format.rate() * symbol_rate, 2 * format.tail(), first_block),
      format_(format), acquisition_(format_, diagnosis_)
{
}

Index CarrierDemodulator::samples_needed(State state) const
{
    const auto until = [this](double start, double symbols) {
        return static_cast<Index>(start + symbols * expected().step) + format_.tail();
    };
    if (state == State::reading)
        return until(frame_.match.at.start,
                     acquisition_.header_length() + format_.layout.symbols() - 1);
    const double searched = state == State::searching ? format_.symbols() / 2.0 : 0.0;
    return until(expected().start, searched + format_.header_end(1));
}

bool CarrierDemodulator::find(const Streams& raw, State state)
{
    const bool searching = state == State::searching;
    const double from = searching ? search_start() : expected().start - format_.tail();
    auto frame = samples_.find(raw, from, [&](const Streams& samples) {
        return searching ? acquisition_.search(samples[0], from, timing_.frame_samples(),
                                               expected().frequency)
                         : acquisition_.check(samples[0], expected());
    });
    if (!frame)
        return false;
    frame_ = std::move(*frame);
    if (samples_.canceller(0).wants_to_learn(frame_.match.noise) &&
        !is_header_hit(samples_.canceller(0).clean(raw[0])))
        learn_tones(raw[0]);
    return true;
}

bool CarrierDemodulator::is_header_hit(SampleSpan cleaned) const
{
    const Match& match = frame_.match;
    if (!has_jumped(match.noise))
        return false;
    const CleanHeader header(frame_.known, format_.pulse.match(cleaned, match.at, match.symbols));
    return match.noise > burst_ratio(match.symbols) * header.noise;
}

void CarrierDemodulator::learn_tones(SampleSpan raw)
{
    ToneCanceller& canceller = samples_.canceller(0);
    for (int round = 0; round < ToneCanceller::most_rounds && canceller.learn(header_residual(raw));
         ++round) {
        auto frame = acquisition_.check(canceller.clean(raw), frame_.match.at);
        if (!frame)
            break;
        frame_ = std::move(*frame);
    }
}

Segment CarrierDemodulator::header_residual(SampleSpan raw) const
{
    const auto& [symbols, branches] = frame_.known;
    const Samples faded = symbols.cwiseProduct(frame_.match.gains(branches)).cast<Sample>();
    // From the end of the last frame's guard until the first pilot's pulse begins.
    Alignment at = frame_.match.at;
    const double begin = at.start - Pulse::half_span * at.step;
    const Index first = std::max<Index>(std::ceil(begin), 0);
    const Index count = std::min<Index>(begin + symbols.size() * at.step, raw.size) - first;
    at.start -= first;
    const Samples signal = format_.pulse.train(faded, at, count);
    return {first, (Samples::Map(raw.data + first, count) - signal).cast<Complex>()};
}

void CarrierDemodulator::miss(const Streams& raw, std::vector<PilotReport>& reports)
{
    meter_.missed(level_of(raw), is_tracking() ? powers_of_missed(raw[0]) : std::nullopt);
    count_.report_missed(reports);
}

bool CarrierDemodulator::has_jumped(double noise) const
{
    return noise > burst_ratio(format_.layout.references.size()) * last_noise_;
}

bool CarrierDemodulator::track()
{
    // A slip is only a jump of the start: the carrier's average still holds, and long frames need
    // it.
    const Match& match = frame_.match;
    const double step = expected().step;
    const bool continues = is_tracking() && frame_.header.epoch == count_.epoch();
    if (!continues)
        timing_.restart({match.at.start, step, match.at.frequency}, step * step);
    const Measured error{match.at.start - expected().start, match.start_variance()};
    // The filters' forecast is better than what a burst leaves of a measurement.
    if (continues && has_jumped(match.noise) && std::abs(error.value) < step / 4)
        return true;
    const bool jumped = timing_.allow_for_jump(error);
    timing_.correct_start(error);
    timing_.correct_carrier(
        {match.at.frequency - expected().frequency, std::pow(cfo_deviation / step, 2)});
    return continues && !jumped;
}

PilotReport CarrierDemodulator::read(const Streams& raw)
{
    const bool in_step = track();
    const Alignment& at = expected();
    const FrameLayout& layout = format_.layout;
    renumber(frame_.header);
    const std::int64_t block = count_.count(true);

    const Index count = frame_.header.data_count(layout.data_symbols);
    const Index first = acquisition_.header_length();
    samples_.canceller(0).settle_frequencies(raw[0]);
    const SampleSpan cleaned = samples_.canceller(0).clean(raw[0]);
    const Samples whole = format_.pulse.match(cleaned, at, first + layout.known_symbols() + count);
    // The pilots' phase counts from their own start.
    const Complex rotation = std::polar(1.0, 2 * M_PI * at.frequency * first * at.step);
    const Samples received = whole.tail(whole.size() - first) * Sample(rotation);
    Complex gain = layout.measured_gains(received)(0);
    FramePowers powers = powers_of(raw[0], frame_.match, received);
    const std::optional<Complex> spare_gain = avoid_burst(whole, powers);
    double pilot_noise = powers.noise;
    if (spare_gain) {
        gain = *spare_gain * rotation;
        // The pilots lie just before the first reference symbol, and so share its lot.
        const double error =
            std::norm(Complex(received(layout.pilots)) - gain * layout.references(0));
        if (error > reference_burst_ratio * powers.noise)
            pilot_noise = error;
    }
    if (count > 0) {
        data().start_block(
            {count_.epoch(), block, Vector::Constant(1, gain), count, 1, count_.take_misses()});
        Samples::Map(data().extend(count), count) =
            received.tail(count) * Sample(gain == 0.0 ? 1.0 : 1.0 / gain);
    }
    if (frame_.header.fill == Fill::granted)
        powers = FramePowers::unserved(powers.noise, powers.level);
    else
        measure_data(raw[0], cleaned, at, whole, powers);
    last_noise_ = std::max(frame_.match.noise, least_noise_variance);
    return {count_.epoch(),
            block,
            received.head(layout.pilots),
            pilot_noise,
            meter_.received(powers, in_step),
            powers};
}

std::optional<Complex> CarrierDemodulator::avoid_burst(const Samples& whole, FramePowers& powers)
{
    if (!has_jumped(std::max(powers.noise, powers.data.distortion)))
        return std::nullopt;
    const CleanHeader header(frame_.known, whole);
    if (powers.noise > burst_ratio(frame_.known.symbols.size()) * header.noise)
        powers.noise = std::max(header.noise, least_noise_variance);
    if (powers.data.distortion < reference_burst_ratio * powers.noise || !header.beam_gain)
        return std::nullopt;
    powers.beam = std::norm(*header.beam_gain);
    powers.data = {powers.beam, powers.noise};
    return header.beam_gain;
}

FramePowers CarrierDemodulator::powers_of(SampleSpan samples, const Match& match,
                                          const Samples& received) const
{
    const FrameLayout& layout = format_.layout;
    const Index count = layout.references.size();
    const Complex gain = layout.measured_gains(received)(0);
    const double beam = std::norm(gain) - match.noise / count;
    const double noise = std::max(match.noise, least_noise_variance);
    // Only the reference symbols are as strong as the data, and so have as much of its echoes.
    const Vector residual =
        received.segment(layout.pilots, count).cast<Complex>() - gain * layout.references;
    const double distortion = count > 1 ? residual.squaredNorm() / (count - 1) : noise;
    return {beam,
            match.hopping_power(),
            noise,
            samples.final_power(timing_.frame_samples()),
            {beam, std::max(distortion, least_noise_variance)}};
}

void CarrierDemodulator::measure_data(SampleSpan raw, SampleSpan cleaned, const Alignment& at,
                                      const Samples& received, FramePowers& powers)
{
    const FrameLayout& layout = format_.layout;
    const Index references = layout.references.size();
    const Index first = frame_.known.symbols.size() + layout.pilots;
    const Index count = received.size() - first - references;
    auto& [signal, distortion] = powers.data;

    const double span = references / 2.0 + (count ? count : layout.data_symbols);
    const double usual = std::max(powers.beam, 0.0) + powers.noise;
    const double strongest = std::max(usual, std::norm(frame_.match.gains(0)));
    // A gain that has lost its phase altogether is wrong by twice its power.
    const bool header_hit = powers.noise < frame_.match.noise;
    const double drift =
        header_hit ? 0.0
                   : std::min(drift_.mean_square(frame_.known, received, powers.noise, span),
                              2.0 * strongest);
    double gain_error = distortion / references + drift;
    if (count > 0) { // whose power may not be the 1 of the known symbols
        const auto clean_power = power_between_bursts(received.tail(count), usual);
        const double power =
            clean_power ? *clean_power : received.tail(count).cast<Complex>().squaredNorm() / count;
        signal = power - powers.noise;
        gain_error *= power / usual;
        if (!clean_power) // what a burst clips is lost anyway
            distortion += clipping_of_data(raw, cleaned, at, received, first);
    }
    distortion += gain_error;
}

double CarrierDemodulator::clipping_of_data(SampleSpan raw, SampleSpan cleaned, Alignment at,
                                            const Samples& received, Index first) const
{
    const Vector& references = format_.layout.references;
    const Index known = references.size(), margin = 2 * Pulse::half_span;
    const Index count = std::min(received.size() - first - known, most_declipped);
    const Index length = std::min(known + count + 2 * margin, received.size() - first + margin);
    const double skipped = (first - margin) * at.step;
    at.start += skipped;
    const Samples part = received.segment(first - margin, length) *
                         Sample(std::polar(1.0, 2 * M_PI * at.frequency * skipped));
    const auto mended = declipped(format_.pulse, raw, cleaned, at, part);
    if (!mended)
        return 0.0;
    const Vector was = part.segment(margin, known + count).cast<Complex>();
    const Vector sent = mended->segment(margin, known + count).cast<Complex>();
    const Vector error =
        was - sent * (references.dot(was.head(known)) / references.dot(sent.head(known)));
    const double excess = error.tail(count).squaredNorm() / count -
                          error.head(known).squaredNorm() / std::max<Index>(known - 1, 1);
    return std::isfinite(excess) ? excess : 0.0;
}

std::optional<FramePowers> CarrierDemodulator::powers_of_missed(SampleSpan samples)
{
    const FrameLayout& layout = format_.layout;
    Alignment at = expected();
    const SampleSpan cleaned = samples_.canceller(0).clean(samples);
    const Match preamble = refine(format_.pulse, cleaned, format_.preamble, at, 0);
    at.start += acquisition_.header_length() * at.step;
    if (at.start + layout.known_symbols() * at.step > samples.size)
        return std::nullopt;
    const FramePowers powers =
        powers_of(samples, preamble, format_.pulse.match(cleaned, at, layout.known_symbols()));
    // A frame that was lost to a burst says nothing of the link.
    const double distortion = powers.data.distortion;
    if (has_jumped(distortion) && distortion > reference_burst_ratio * powers.noise)
        return std::nullopt;
    return powers;
}

} // namespace pilotloop
