#include <pilotloop/air/ofdm/tracking_loop.h>

#include <pilotloop/air/ofdm/header_residual.h>

namespace pilotloop {
namespace {

// Correlations are in standard deviations of noise's.
constexpr double sure_correlation = 6.0, likely_correlation = 5.0, least_mean_correlation = 0.7;
constexpr double recent_memory = 8; // frames
// In frames: until a train can be told from noise, until one without preambles is given up, and
// until the numbers of one without headers are no longer trusted.
constexpr std::int64_t settling_frames = 16, longest_absence = 100, longest_unread = 256;
// The logarithm of the prior odds that the window is in place, against any one other place.
constexpr double odds_of_lock = 16;

} // namespace

OfdmTrackingLoop::OfdmTrackingLoop(const OfdmFormat& format, const OfdmAcquisition& acquisition,
                                   FrameTiming& timing)
    : format_(format), layout_(format.layout), acquisition_(acquisition), timing_(timing),
      profile_(layout_), beam_profile_(layout_, 1)
{
}

bool OfdmTrackingLoop::is_near(const Alignment& at) const
{
    const Alignment& expected = timing_.expected();
    return lock_ != Lock::none && std::abs(at.start - expected.start) <= layout_.fft_size / 5.0 &&
           std::abs(at.frequency - expected.frequency) * layout_.fft_size < 1.0;
}

bool OfdmTrackingLoop::is_suspect() const
{
    return lock_ == Lock::none ||
           (frames_ > settling_frames && (absent_ > 0 || unread_ > longest_unread));
}

void OfdmTrackingLoop::restart(const Alignment& at)
{
    timing_.restart(at);
    lock_ = Lock::preambles;
    profile_ = DelayProfile(layout_);
    beam_profile_ = DelayProfile(layout_, 1);
    jitter_ = 1.0;
    usual_correlation_ = recent_correlation_ = 0.0;
    frames_ = unread_ = 0;
    absent_ = 1;
}

OfdmTrackingLoop::Slip OfdmTrackingLoop::likeliest_slip(const SyncSymbols& sync) const
{
    const DelayTransform& delays = acquisition_.delays();
    const Eigen::ArrayXf by_preamble = delays.shift_llrs(sync.profile, profile_.mean());
    const Eigen::ArrayXf by_beam = delays.shift_llrs(sync.beam_profile, beam_profile_.mean());
    const Index size = layout_.fft_size;
    Slip best{0, 0.0};
    double most = 0.0;
    for (Index samples = -size / 2; samples < size / 2; ++samples) {
        // The preamble cannot tell slips half an FFT apart. Of two alike, the smaller wins.
        const Index bin = samples < 0 ? samples + size : samples;
        const double preamble = by_preamble(2 * bin < size ? 2 * bin : 2 * bin - size);
        if (const double llr = preamble + by_beam(bin) - double(std::abs(samples)) / size;
            llr > most)
            most = llr, best = {samples, preamble};
    }
    return best;
}

void OfdmTrackingLoop::adopt(const Streams& samples, OfdmFrame& frame, bool same_epoch)
{
    const Alignment at = frame.sync.at, &expected = timing_.expected();
    frame.in_step = is_near(at);
    if (!frame.in_step && !(same_epoch && lock_ == Lock::headers))
        return restart(at);
    if (at.frequency != expected.frequency)
        timing_.restart_carrier(at.frequency);
    // A slip changes neither the clock nor the channel, so the profiles say where the window was.
    if (!frame.in_step) {
        timing_.move(std::round(at.start - expected.start));
        timing_.move(likeliest_slip(acquisition_.sync(samples, expected)).samples);
    }
    frame.sync = acquisition_.sync(samples, expected);
    check_window(samples, frame);
}

Index OfdmTrackingLoop::best_window(const Streams& samples, OfdmFrame& frame,
                                    std::array<Index, 2> moves, double llr) const
{
    const SyncModel model(format_, frame);
    double to_beat = model.log_likelihood(frame.sync) + odds_of_lock - llr;
    Index best = 0;
    for (const Index move : moves) {
        Alignment at = timing_.expected();
        at.start += move;
        SyncSymbols sync = acquisition_.sync(samples, at);
        if (const double fit = model.log_likelihood(sync); fit > to_beat)
            to_beat = fit, best = move, frame.sync = std::move(sync);
    }
    return best;
}

// The loop in follow() pulls in only from within a path's width, but a header can be read much
// further out. The profiles go round, so they only name two other windows, and the ISI decides.
void OfdmTrackingLoop::check_window(const Streams& samples, OfdmFrame& frame)
{
    const Index size = layout_.fft_size;
    // The preamble's profile is the same half an FFT away. A new lock has nothing else to go by,
    // and one that is there loses its headers, which a search then takes for slips.
    if (beam_profile_.frames() < 2 || !frame.in_step)
        timing_.move(best_window(samples, frame, {size / 2, -size / 2}));
    // The beam's own LLR does not count here, since the transmitter may have changed its delay.
    if (const auto [slip, llr] = likeliest_slip(frame.sync); slip != 0)
        timing_.move(best_window(samples, frame, {slip, slip + (slip < 0 ? size : -size)}, llr));
    else if (profile_.is_ambiguous())
        move_window(best_window(samples, frame, {size / 4, -size / 4}));
}

void OfdmTrackingLoop::note_header()
{
    lock_ = Lock::headers;
    unread_ = 0;
}

void OfdmTrackingLoop::note_miss()
{
    ++frames_;
    if (++unread_ > longest_unread && lock_ == Lock::headers)
        lock_ = Lock::preambles;
}

double OfdmTrackingLoop::weigh(const FrameProfile& profile)
{
    const double correlation = std::min(profile_.correlation(profile), sure_correlation);
    recent_correlation_ += (correlation - recent_correlation_) / recent_memory;
    return correlation;
}

void OfdmTrackingLoop::follow(const FrameProfile& profile)
{
    if (profile_.frames() > 0) {
        const double error = profile_.timing_error(profile);
        timing_.allow_for_jump({error, jitter_ + 0.25});
        timing_.correct_start({error, jitter_ + 0.01});
        jitter_ += (std::min(error * error, 9.0 * jitter_ + 0.1) - jitter_) / channel_memory;
    }
    profile_.add(profile);
    move_window(profile_.best_move());
}

void OfdmTrackingLoop::move_window(Index samples)
{
    timing_.move(samples);
    profile_.move(samples);
    beam_profile_.move(samples);
}

void OfdmTrackingLoop::received(const SyncSymbols& sync)
{
    if (profile_.frames() == 0)
        usual_correlation_ = recent_correlation_ = sure_correlation;
    else
        usual_correlation_ += (weigh(sync.profile) - usual_correlation_) / channel_memory;
    ++frames_;
    absent_ = 0;
    note_header();
    beam_profile_.add(sync.beam_profile);
    follow(sync.profile);
}

bool OfdmTrackingLoop::detect(const SyncSymbols& sync)
{
    const double correlation = weigh(sync.profile);
    const bool steady =
        recent_correlation_ > std::max(usual_correlation_ / 2, least_mean_correlation);
    absent_ = steady ? 0 : absent_ + 1;
    if (absent_ >= longest_absence)
        lock_ = Lock::none;
    if (steady)
        usual_correlation_ += (correlation - usual_correlation_) / channel_memory;
    // One frame of a faint train proves little either way, and so counts if the train is steady.
    const bool present = correlation >= sure_correlation ||
                         (steady && correlation > likely_correlation - 1.7 * (sure_correlation -
                                                                              usual_correlation_));
    if (present || (usual_correlation_ < least_mean_correlation && frames_ <= settling_frames))
        follow(sync.profile);
    return present;
}

} // namespace pilotloop
