#include <pilotloop/air/ofdm/demodulator.h>

#include <pilotloop/air/bursts.h>
#include <pilotloop/air/ofdm/header_residual.h>
#include <pilotloop/air/sample_loops.h>

namespace pilotloop {
namespace {

// Guessing at tones costs too much to go on while there are no frames.
constexpr std::int64_t frames_of_guessing = 4;
// The matched filter doubles the cost of a search, so in a long outage it runs only this often.
constexpr std::int64_t frames_a_reacquisition = 3;
constexpr Index longest_blind_segment = 2048; // samples
// A reference so many times as strong as the hopping beams is taken to be aimed at this user.
constexpr double least_beam_gain = 1.5;

} // namespace

OfdmDemodulator::OfdmDemodulator(const OfdmFormat& format, Index receive_antennas,
                                 double sample_rate, std::optional<std::int64_t> first_block)
    : WaveformDemodulator(FrameTiming(format.layout.frame_samples, {0.0, 1.0, 0.0}),
                          format.identity, receive_antennas, sample_rate, format.layout.fft_size,
                          first_block),
      format_(format), layout_(format_.layout), combiner_(format_), front_end_(format_),
      acquisition_(format_, front_end_, diagnosis_, receive_antennas),
      tracking_(format_, acquisition_, timing_), balance_(receive_antennas),
      equaliser_(format_, acquisition_)
{
}

Index OfdmDemodulator::samples_needed(State state) const
{
    if (state == State::reading)
        return expected().start + front_end_.reach(expected(), layout_.symbols);
    double latest = expected().start + layout_.fft_size; // for check_window()
    if (state == State::searching)                       // a miss may still report the pilots
        latest += std::max(layout_.frame_samples / 2, layout_.pilots * layout_.symbol_samples());
    return latest + front_end_.reach(expected(), layout_.first_pilot());
}

std::optional<OfdmFrame> OfdmDemodulator::search(const Streams& samples)
{
    if (count_.frames() > 0 &&
        (is_tracking() || tracking_.unread() % frames_a_reacquisition == 0)) {
        if (auto frame = acquisition_.reacquire(samples, search_start(), expected()))
            return frame;
    }
    return acquisition_.search(samples, search_start(), timing_.origin());
}

bool OfdmDemodulator::find(const Streams& raw, State state)
{
    const bool searching = state == State::searching;
    const auto attempt = [&](const Streams& samples) {
        return searching ? search(samples)
                         : acquisition_.check(samples, expected(), tracking_.profile());
    };
    auto frame = tracking_.unread() < frames_of_guessing
                     ? samples_.find(raw, searching ? search_start() : expected().start, attempt)
                     : attempt(samples_.clean(raw));
    if (!frame)
        return false;
    frame_ = std::move(*frame);
    if (searching)
        tracking_.adopt(samples_.clean(raw), frame_, frame_.header.epoch == count_.epoch());
    else
        tracking_.check_window(samples_.clean(raw), frame_);
    return true;
}

bool OfdmDemodulator::learn_tones()
{
    const double end = expected().start + front_end_.reach(expected(), layout_.common_symbols());
    const Streams firsts = *samples_.first(std::max(end, 0.0));
    bool changed = false;
    for (const AntennaSync& port : frame_.sync.antennas) {
        ToneCanceller& canceller = samples_.canceller(port.antenna);
        const SampleSpan common = firsts[port.antenna];
        if (common.size == 0 || !canceller.wants_to_learn(port.preamble.noise))
            continue;
        for (int round = 0; round < ToneCanceller::most_rounds; ++round) {
            if (!canceller.learn(header_residual(format_, front_end_, frame_, common,
                                                 canceller.clean(common), canceller.tones())))
                break;
            changed = true;
        }
    }
    return changed;
}

void OfdmDemodulator::learn_tones_blindly(const Streams& raw)
{
    // This waveform has no lines of its own, so its samples serve as they are. That is rougher
    // than with a header, but a faint train cannot be found under a DC offset.
    for (Index antenna = 0; antenna < receive_antennas(); ++antenna) {
        ToneCanceller& canceller = samples_.canceller(antenna);
        const auto [samples, size] = raw[antenna];
        const Index count = std::min({size, layout_.frame_samples, longest_blind_segment});
        if (count > 0 && canceller.wants_to_learn(canceller.clean(raw[antenna]).final_power(count)))
            canceller.learn(
                {size - count, Samples::Map(samples + size - count, count).cast<Complex>()});
    }
}

std::vector<ResourceGrid> OfdmDemodulator::grids_of(const Streams& samples, const SyncSymbols& sync,
                                                    Index count)
{
    std::vector<ResourceGrid> grids;
    Eigen::ArrayXd powers = guard_powers_.setZero(count);
    for (const AntennaSync& port : sync.antennas) {
        grids.push_back(front_end_.read(samples[port.antenna], sync.at, count, powers.data()));
        const double weight = balance_.weight(port.antenna);
        if (weight != 1.0)
            grids.back() *= static_cast<float>(weight);
        guard_powers_ += powers * (weight * weight / sync.antennas.size());
    }
    return grids;
}

Samples OfdmDemodulator::pilots_of(const std::vector<ResourceGrid>& grids,
                                   const SyncSymbols& sync) const
{
    // Their delays count from the earliest that the window holds, as the filter's do.
    const double slope = -M_PI * layout_.cyclic_prefix / layout_.fft_size;
    const Index rows = layout_.subcarriers;
    Samples pilots = Samples::Zero(rows * layout_.pilots * receive_antennas());
    for (std::size_t at = 0; at < grids.size(); ++at) {
        for (Index pilot = 0; pilot < layout_.pilots; ++pilot)
            add_phase_ramp(&grids[at](0, layout_.first_pilot() + pilot), rows,
                           slope * layout_.from_centre(0), slope,
                           &pilots((sync.antennas[at].antenna * layout_.pilots + pilot) * rows));
    }
    return pilots;
}

PilotReport OfdmDemodulator::read(const Streams& raw)
{
    SyncSymbols& sync = frame_.sync;
    if (learn_tones())
        sync = acquisition_.sync(samples_.clean(raw), expected());
    for (Index antenna = 0; antenna < receive_antennas(); ++antenna)
        samples_.canceller(antenna).settle_frequencies(raw[antenna]);
    const Streams samples = samples_.clean(raw);

    // Only the rest of the frame can tell a burst on the preamble from a lasting rise.
    const bool has_jumped = balance_.has_jumped(sync);
    if (!has_jumped)
        balance_.add(sync);
    auto [noise, preamble] = balance_.powers(sync);
    const auto& own = frame_.own;
    std::vector<ResourceGrid> grids = grids_of(samples, sync,
                                               own ? own->allocation.symbols_for(own->count)
                                                   : layout_.first_pilot() + layout_.pilots);
    const BeamEstimate beam = equaliser_.estimate(grids, frame_, noise, has_jumped, timing_);
    if (beam.preamble_hit) {
        preamble = balance_.preamble_power(sync) / sync.antennas.size();
        tracking_.note_header();
    } else {
        if (!beam.followed)
            timing_.nudge_carrier(acquisition_.correlator().frequency_error(samples, sync.at));
        tracking_.received(sync);
    }

    diagnosis_.note_own(frame_.header);
    combiner_.forget();
    note_common(frame_.header);
    const std::int64_t block = count_.count(own || frame_.is_left_out);
    FramePowers powers = FramePowers::unserved(noise, level_of(raw));
    if (!frame_.is_left_out)
        powers = {beam.power, preamble, beam.disturbance, powers.level,
                  own ? equaliser_.data_powers(grids, *own, beam) : DataPowers{0.0, noise}};
    PilotReport report{count_.epoch(),
                       block,
                       pilots_of(grids, sync),
                       beam.noise + burst_on_pilots(layout_, guard_powers_, beam.noise),
                       meter_.received(powers, frame_.in_step),
                       powers};
    if (has_jumped && !beam.preamble_hit)
        balance_.add(sync);
    if (own && own->count > 0) {
        data().start_block({count_.epoch(), block, layout_.data_gains(beam.gains), own->count,
                            own->allocation.streams, count_.take_misses()});
        equaliser_.equalise(grids, *own, beam.gains, data().extend(own->count));
    }
    return report;
}

void OfdmDemodulator::miss(const Streams& raw, std::vector<PilotReport>& reports)
{
    const Streams samples = samples_.clean(raw);
    tracking_.note_miss();
    std::optional<PilotReport> report;
    if (is_tracking())
        report = read_without_header(samples, level_of(raw));
    else
        meter_.missed(level_of(raw), std::nullopt);
    if (report)
        reports.push_back(*report);
    else
        count_.report_missed(reports);

    const auto faint = acquisition_.faint_preamble(samples);
    if (faint && !tracking_.is_near(*faint) && tracking_.is_suspect()) {
        tracking_.restart(*faint);
        combiner_.forget();
    }
    if (tracking_.unread() >= frames_of_guessing)
        learn_tones_blindly(raw);
}

void OfdmDemodulator::note_common(const Header& header)
{
    renumber(header);
    is_compact_ = header.fill == Fill::granted;
    is_left_out_ = acquisition_.signalling().leaves_out(header);
}

std::optional<double> OfdmDemodulator::reference_power(const SyncSymbols& sync, double noise) const
{
    double power = 0.0, white = 0.0;
    for (const AntennaSync& port : sync.antennas) {
        const Vector reference = port.grid.col(layout_.first_reference()).cast<Complex>() *
                                 balance_.weight(port.antenna);
        power += reference.cwiseAbs2().mean();
        white += acquisition_.delays().white_power(reference);
    }
    // A beam's power lies at a few delays, and a burst's at all of them.
    const double noises = noise * sync.antennas.size();
    if (white > std::max(burst_ratio(layout_.subcarriers / 2.0) * noises, power / 2))
        return std::nullopt;
    return power - noises;
}

std::optional<PilotReport> OfdmDemodulator::read_without_header(const Streams& samples,
                                                                double level)
{
    const Alignment at = expected();
    const SyncSymbols sync = acquisition_.sync(samples, at);
    const auto [noise, preamble] = balance_.powers(sync);
    const auto on = [&](HeaderRoute route) {
        return format_.header_symbols(
            acquisition_.header_elements(sync, route, tracking_.profile()));
    };
    if (const auto header = combiner_.add({on(HeaderRoute::beam), on(HeaderRoute::spread)})) {
        note_common(*header);
        tracking_.note_header();
    }
    const bool is_present = tracking_.detect(sync);

    // In an ordinary frame of several users the beam counts as 0: if it stood above the leakage,
    // its header would have been read.
    const std::optional<double> beam =
        layout_.users == 1 || is_compact_ ? reference_power(sync, noise) : 0.0;
    // A compact frame comes to those whom it serves with their beams' gain. Without that gain it
    // was for others, and too faint to say so.
    const bool is_for_others =
        is_present && tracking_.lock() == Lock::headers &&
        (is_compact_ ? beam && *beam < least_beam_gain * balance_.preamble_power(sync)
                     : is_left_out_);
    FramePowers powers = FramePowers::unserved(noise, level);
    if (is_for_others) {
        meter_.received(powers, true);
    } else {
        if (beam && !is_left_out_)
            powers = {*beam, preamble, noise, powers.level, {*beam, noise}};
        meter_.missed(powers.level, powers);
    }
    if (!is_present)
        return std::nullopt;
    timing_.nudge_carrier(acquisition_.correlator().frequency_error(samples, at));
    std::optional<PilotReport> report;
    if (tracking_.lock() == Lock::headers) {
        const auto grids = grids_of(samples, sync, layout_.first_pilot() + layout_.pilots);
        report = {count_.epoch(),         is_for_others ? count_.pass() : count_.count(false),
                  pilots_of(grids, sync), noise + burst_on_pilots(layout_, guard_powers_, noise),
                  meter_.quality(),       powers};
    }
    balance_.add(sync);
    return report;
}

} // namespace pilotloop
