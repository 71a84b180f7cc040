#include <pilotloop/tracking/estimator.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace pilotloop {
namespace {
constexpr Block innovation_memory = 100;
constexpr double alarming_innovation = 3.0;
// A suspect report this far above the signal has shown nothing of the channel.
constexpr double drowning_noise = 100.0;
constexpr double heard_memory = 32.0; // reports
// A timing that is wrong leaves the signal outside the taps, where it adds to the innovation.
constexpr double mistimed_innovation = 1.1;
constexpr double lead_margin = 1.5; // the ratio of powers at which another tap takes the lead

NoiseReports kind_of_reports(const EstimatorSettings& settings)
{
    if (settings.unknown_gain)
        return NoiseReports::measured;
    // One report of too little noise would weigh on a learned model for good.
    return settings.learn ? NoiseReports::checked : NoiseReports::exact;
}

} // namespace

Estimator::Estimator(Basis basis, Band band, std::vector<Dynamics> dynamics, Vector first_beam,
                     const EstimatorSettings& settings)
    : learn_(settings.learn), track_phase_(settings.track_phase),
      receive_antennas_(settings.receive_antennas), band_(std::move(band)),
      subspace_(std::move(basis), settings.noise_variance, settings.outside_power, settings.learn),
      beamformer_(first_beam, band_.subcarriers(), receive_antennas_, settings.learn),
      sample_scale_(1.0 / std::sqrt(settings.noise_variance)),
      noise_level_(kind_of_reports(settings), settings.noise_variance), detector_(settings.learn)
{
    const Index rank = subspace_.basis()->rank();
    const bool learns = learn_ || subspace_.follows();
    if (static_cast<Index>(dynamics.size()) != band_.taps().cols())
        throw std::invalid_argument("each tap needs a covariance");
    for (std::size_t index = 0; index < receive_antennas_ * dynamics.size(); ++index) {
        const Dynamics& own = dynamics[index % dynamics.size()];
        if (own.rank() != rank || first_beam.size() != rank)
            throw std::invalid_argument("the basis, the covariance and the first beam must agree");
        if (learns && own.covariance().cols() != rank)
            throw std::invalid_argument("learning needs the whole covariance");
        // Several filters have their phase found once for them all.
        taps_.emplace_back(Tracker(own, track_phase_ && is_single()));
    }
    const Learning all = subspace_.follows() ? Learning::in_subspace : Learning::over_antennas;
    if (learns)
        learner_.emplace(taps_, learn_ ? all : Learning::powers_only,
                         track_phase_ && !band_.is_flat(), settings.user);
}

const std::vector<Tap*>& Estimator::strong_taps()
{
    list_strong_taps(taps_, strong_);
    return strong_;
}

bool Estimator::misfits() const
{
    const Block patience = innovation_memory * (learn_ ? 10 : 1); // a first guess may be wrong
    return innovation_ > alarming_innovation && updates_ >= patience;
}

void Estimator::set_beam(BeamRule rule, double data_snr)
{
    for (Tap& tap : taps_)
        tap.tracker.set_data_snr(data_snr);
    beamformer_.set_rule(rule);
}

void Estimator::project(Pilots& pilots) const
{
    band_.gather(pilots);
    subspace_.project(pilots);
}

void Estimator::rescale(Complex gain)
{
    stale_ = true;
    for (const Tap& tap : taps_) {
        const double scale = std::norm(gain) * tap.tracker.dynamics().scale();
        if (!(scale > 1e-100 && scale < 1e100)) // as for any model
            return;
    }
    for (Tap& tap : taps_) {
        tap.tracker.rescale(gain);
        tap.planner.start_again();
    }
    subspace_.rescale(gain);
    detector_.note_rescaling(std::norm(gain));
    if (learner_)
        learner_->rescale(gain);
}

/// On a flat channel, the reports that showed the new one are its first.
void Estimator::start_afresh(double amplitude, Block block, const Pilots& sent, In samples,
                             double noise)
{
    const auto [first, last] = detector_.suspects();
    const Block start = is_single() ? first->block : block;
    if (amplitude != 1.0)
        rescale(amplitude);
    if (learn_) // its first guess at the taps suits the receiver's timing as it is
        separator_.set_timing(0.0);
    if (learner_)
        learner_->start_afresh(taps_, lead_, start, amplitude != 1.0);
    for (Tap& tap : taps_) {
        if (!learner_)
            tap.tracker.reset(start);
        tap.planner.start_again();
    }
    for (const auto* report = first; is_single() && report + 1 != last; ++report) {
        Tap& tap = taps_.front();
        tap.pilots = report->pilots;
        tap.samples = report->samples;
        tap.tracker.predict(report->block, tap.pilots);
        filter(report->noise);
    }
    stale_ = true;
    share_out(block, sent, samples, noise);
    filter(noise);
}

void Estimator::filter(double noise)
{
    for (Tap& tap : taps_)
        tap.innovation = tap.tracker.update(tap.pilots, tap.samples, noise);
    if (learner_ && !detector_.is_undecided())
        learner_->learn(taps_, lead_, noise, detector_);
    for (Tap& tap : taps_)
        tap.planner.follow(tap.tracker, noise);
    // A burst of wild reports says nothing about the model, but a surprise that never ends does.
    if (detector_.run() == 0)
        note_innovation(is_single() ? taps_.front().innovation.normalised
                                    : separator_.innovation());
    else if (detector_.run() > innovation_memory)
        note_innovation(detector_.surprise());
}

void Estimator::note_innovation(double normalised)
{
    innovation_ += (normalised - innovation_) / std::min(++updates_, innovation_memory);
}

/// A probe tells the filter nothing. Its sample is replaced by one of the noise's size, which
/// leaves the innovation as it should be.
void Estimator::weigh(const Pilots& sent, In samples, double scale, double noise, Vector& out) const
{
    out.resize(samples.rows);
    for (Index pilot = 0; pilot < samples.rows; ++pilot)
        out(pilot) = sent.weights(pilot) > 0.0 ? samples(pilot, 0) * (scale * sent.weights(pilot))
                                               : std::sqrt(noise);
}

/// Moves the filters to `block`, and has them say what they expect of each beam.
void Estimator::expect_taps(Block block, const Pilots& sent)
{
    stale_ = false;
    if (is_single()) {
        expected_ = &lead().predict(block, sent.sounding);
        return;
    }
    const Index count = sent.sounding.cols(), width = band_.taps().cols();
    separator_.means.resize(width, count * receive_antennas_);
    separator_.variances.resizeLike(separator_.means);
    outside_.resizeLike(separator_.means);
    const double outside = subspace_.outside_power() / subspace_.noise_variance(), all = power();
    for (Index index = 0; index < static_cast<Index>(taps_.size()); ++index) {
        const Prediction& expected = taps_[index].tracker.predict(block, sent.sounding);
        const double share = taps_[index].power() / all;
        for (Index beam = 0; beam < count; ++beam) {
            const Index row = index % width, col = first_column(index, count) + beam;
            const double weight = sent.weights(beam), undo = weight > 0.0 ? 1.0 / weight : 0.0;
            outside_(row, col) =
                share *
                (weight > 0.0 ? undo * undo - 1.0 : sent.beams().col(beam).squaredNorm() * outside);
            separator_.means(row, col) = undo * expected.mean(beam);
            separator_.variances(row, col) =
                std::max(0.0, undo * undo * expected.covariance(beam, beam).real()) +
                outside_(row, col);
        }
    }
    separator_.expect(band_, sent);
}

/// Puts a few of the samples in `samples_`, and returns what the filters expect of those. The noise
/// level compares the two before the report is shared out.
const Prediction& Estimator::expect(Block block, const Pilots& sent, In samples)
{
    expect_taps(block, sent);
    if (!is_single())
        return separator_.glance(first_column(lead_, sent.sounding.cols()), samples, track_phase_,
                                 samples_);
    weigh(sent, samples, 1.0, 1.0 / (sample_scale_ * sample_scale_), samples_);
    return *expected_;
}

/// Gives each tap its pilots and its samples, all in this noise, and returns the lead's prediction.
const Prediction& Estimator::share_out(Block block, const Pilots& sent, In samples, double noise)
{
    if (stale_)
        expect_taps(block, sent);
    if (is_single()) {
        taps_.front().pilots = sent.sounding;
        weigh(sent, samples, sample_scale_, noise, taps_.front().samples);
        return *expected_;
    }
    separator_.separate(samples, sample_scale_, noise, track_phase_);
    const Index count = sent.sounding.cols();
    RealVector factors(count);
    for (Index index = 0; index < static_cast<Index>(taps_.size()); ++index) {
        Tap& tap = taps_[index];
        tap.samples.resize(count);
        for (Index beam = 0; beam < count; ++beam) {
            const Index row = index % band_.taps().cols(), col = first_column(index, count) + beam;
            const double weight = sent.weights(beam);
            const double size =
                std::sqrt(noise / (separator_.noises(row, col) + outside_(row, col)));
            factors(beam) = weight > 0.0 ? size / weight : 0.0;
            tap.samples(beam) =
                weight > 0.0 ? size * separator_.observed(row, col) : std::sqrt(noise);
        }
        tap.pilots = sent.sounding * factors.asDiagonal();
        tap.tracker.reweigh(factors);
    }
    stale_ = true;
    choose_lead(noise);
    lead_prediction_ = lead().prediction();
    lead_prediction_.any_phase = track_phase_;
    return lead_prediction_;
}

/// If so, it takes the better one. A learner needs no such help, since its taps follow the signal.
bool Estimator::has_lost_timing(Block block, const Pilots& sent, In samples, double noise)
{
    const bool may_have = track_phase_ && !learn_ && !band_.is_flat();
    if (!may_have || innovation_ < mistimed_innovation || !timing_check_.is_due())
        return false;
    expect_taps(block, sent);
    const Index count = sent.sounding.cols(), width = band_.taps().cols();
    separator_.variances = outside_;
    separator_.means.setZero();
    for (Index index = 0; index < static_cast<Index>(taps_.size()); ++index) {
        const Matrix images = taps_[index].tracker.dynamics().covariance_times(sent.sounding);
        for (Index beam = 0; beam < count; ++beam) {
            if (const double weight = sent.weights(beam); weight > 0.0)
                separator_.variances(index % width, first_column(index, count) + beam) +=
                    sent.sounding.col(beam).dot(images.col(beam)).real() / (weight * weight);
        }
    }
    separator_.expect(band_, sent);
    stale_ = true;
    const auto better = timing_check_.better_timing(
        separator_.timing_profile(samples, sample_scale_, noise), separator_.timing());
    if (better)
        separator_.set_timing(*better);
    return better.has_value();
}

void Estimator::choose_lead(double noise)
{
    Index loudest = lead_;
    const double memory = std::min(heard_memory, updates_ + 1.0);
    for (Index index = 0; index < static_cast<Index>(taps_.size()); ++index) {
        Tap& tap = taps_[index];
        // A wild report must not decide it.
        const double heard = std::min(tap.samples.squaredNorm() / (noise * tap.samples.size()),
                                      updates_ ? 10.0 * (tap.heard_power + 1.0) : 1e300);
        tap.heard_power += (heard - 1.0 - tap.heard_power) / memory;
        if (tap.heard_power > taps_[loudest].heard_power)
            loudest = index;
    }
    if (taps_[loudest].heard_power > lead_margin * std::abs(taps_[lead_].heard_power) &&
        detector_.run() == 0) {
        lead_ = loudest;
        detector_.forget_reports();
    }
}

void Estimator::replace_faded_lead(Index successor, Block block)
{
    Tap& faded = taps_[std::exchange(lead_, successor)];
    faded.tracker.reset(block);
    faded.planner.start_again();
    faded.heard_power = 0.0;
    detector_.forget_reports();
}

/// The subspace serves all the taps, so its scout hears their sum in the middle of the band, at
/// the lead's receive antenna.
void Estimator::follow_channel(Block block, const Pilots& sent, In samples, double noise)
{
    Vector heard = samples.eigen() * sample_scale_,
           mean = lead().posterior().present_mean().eigen();
    if (!is_single()) {
        heard.resize(sent.sounding.cols());
        for (Index beam = 0; beam < heard.size(); ++beam) // probes come last, so their noise stays
            std::tie(heard(beam), noise) =
                separator_.at_centre(first_column(lead_, heard.size()) + beam);
        mean.setZero();
        for (Index tap = 0; tap < band_.taps().cols(); ++tap)
            mean += band_.taps()(band_.subcarriers() / 2, tap) *
                    taps_[first_column(lead_, band_.taps().cols()) + tap]
                        .tracker.posterior()
                        .present_mean()
                        .eigen();
    }
    subspace_.observe(block, sent, heard, noise, mean, lead().dynamics().fading(),
                      taps_[lead_].innovation.turn);
    if (!subspace_.is_due_for_renewal())
        return;
    for (const Subspace::Exchange& exchange :
         subspace_.renew(learner_->moment() / receive_antennas_)) {
        learner_->exchange(taps_, exchange.coordinates, exchange.power * receive_antennas_);
        detector_.forget_reports();
    }
}

void Estimator::update(Block block, Pilots& sent, In samples, std::optional<double> reported_noise)
{
    project(sent);
    const Prediction& at_first = expect(block, sent, samples);
    const NoiseLevel::Reading reading = noise_level_.read(at_first, samples_, reported_noise);
    sample_scale_ = reading.sample_scale;
    if (reading.channel_scale != 1.0)
        rescale(reading.channel_scale);
    if (has_lost_timing(block, sent, samples, reading.noise)) {
        detector_.forget_reports();
        start_afresh(1.0, block, sent, samples, reading.noise);
        return separator_.keep_timing();
    }
    const Prediction& expected = share_out(block, sent, samples, reading.noise);
    const Tap& tap = taps_[lead_];
    Verdict verdict = detector_.judge(block, tap.pilots, tap.samples, reading.noise, expected,
                                      tap.tracker.dynamics());
    if (const auto other = verdict.kind == Verdict::usual
                               ? std::nullopt
                               : unharmed_tap(taps_, lead_, reading.noise)) {
        replace_faded_lead(*other, block);
        share_out(block, sent, samples, reading.noise);
        verdict = {Verdict::usual, reading.noise};
    }
    const double signal = expected.mean.squaredNorm() + expected.covariance.trace().real();
    if (verdict.kind != Verdict::suspect || verdict.noise < drowning_noise * signal)
        beamformer_.note_heard(block);
    switch (verdict.kind) {
    case Verdict::new_channel:
        note_innovation(std::min<double>(detector_.surprise(), innovation_memory));
        start_afresh(verdict.gain.real(), block, sent, samples, verdict.noise);
        return separator_.keep_timing();
    case Verdict::receiver_gain:
        noise_level_.change_gain(std::norm(verdict.gain));
        sample_scale_ /= std::abs(verdict.gain);
        rescale(verdict.gain / std::abs(verdict.gain));
        share_out(block, sent, samples, reading.noise);
        break;
    case Verdict::channel_gain:
        rescale(verdict.gain);
        share_out(block, sent, samples, reading.noise);
        break;
    case Verdict::suspect:
        ++rejected_;
        break;
    case Verdict::usual:
        separator_.keep_timing();
        break;
    }
    filter(verdict.noise);
    if (subspace_.follows() && verdict.kind == Verdict::usual)
        follow_channel(block, sent, samples, verdict.noise);
}

void Estimator::advance(Block block, Block delay)
{
    beamformer_.hold(taps_, band_, delay);
    for (Tap& tap : taps_)
        tap.tracker.advance(block);
}

void Estimator::steer(Block block, Block delay, Steering& out)
{
    beamformer_.steer(taps_, band_, subspace_, block, delay, out);
    if (track_phase_ && !is_single())
        out.estimate *= turn();
    describe(block, out);
}

void Estimator::describe(Block block, Steering& out)
{
    out.block = block;
    out.data_snr = lead().data_snr();
    out.innovation = innovation_;
    out.rejected_reports = rejected_;
}

void Estimator::forecast_in_basis(Block block, Matrix& mean, Square& error)
{
    beamformer_.forecast(taps_, band_, block, mean, error);
    if (track_phase_ && !is_single())
        mean *= turn();
}

void Estimator::forecast(Block block, Matrix& mean, Matrix& covariance)
{
    const Basis& basis = *subspace_.basis();
    Matrix coordinates;
    Square error;
    forecast_in_basis(block, coordinates, error);
    error.padded() /= receive_antennas_;
    mean.resize(basis.antennas(), coordinates.cols());
    basis.to_antennas(coordinates, mean);
    covariance = basis.covariance(error.view(), subspace_.outside_power());
}

} // namespace pilotloop
