#include <pilotloop/tracking/estimator.h>

#include <stdexcept>

namespace pilotloop {
namespace {
constexpr Block innovation_memory = 100;
constexpr double alarming_innovation = 3.0;
// So many blocks without feedback make an outage. A learned model gets less credit.
constexpr Block outage_blocks = 8, learned_forecast_blocks = 2;
// A suspect report this far above the signal has shown nothing of the channel.
constexpr double drowning_noise = 100.0;

NoiseReports kind_of_reports(const EstimatorSettings& settings)
{
    if (settings.unknown_gain)
        return NoiseReports::measured;
    // One report of too little noise would weigh on a learned model for good.
    return settings.learn ? NoiseReports::checked : NoiseReports::exact;
}

} // namespace

Estimator::Estimator(Basis basis, Dynamics dynamics, Vector first_beam,
                     const EstimatorSettings& settings)
    : basis_(std::move(basis)), tracker_(std::move(dynamics), settings.track_phase),
      first_beam_(std::move(first_beam)), weights_(basis_.rank()), mean_(basis_.rank()),
      noise_variance_(settings.noise_variance),
      noise_level_(kind_of_reports(settings), settings.noise_variance), detector_(settings.learn)
{
    const Matrix& covariance = tracker_.dynamics().covariance();
    if (covariance.rows() != basis_.rank() || first_beam_.size() != basis_.rank())
        throw std::invalid_argument("the basis, the covariance and the first beam must agree");
    if (settings.learn && covariance.cols() != basis_.antennas())
        throw std::invalid_argument("learning needs the whole covariance over the antennas");
    if (settings.learn)
        learner_.emplace(tracker_);
}

bool Estimator::misfits() const
{
    const Block patience = innovation_memory * (learner_ ? 10 : 1); // a first guess may be wrong
    return innovation_ > alarming_innovation && updates_ >= patience;
}

void Estimator::set_beam(BeamRule rule, double data_snr)
{
    tracker_.set_data_snr(data_snr);
    rule_ = rule;
}

void Estimator::rescale(Complex gain)
{
    const double scale = std::norm(gain) * tracker_.dynamics().scale();
    if (!(scale > 1e-100 && scale < 1e100)) // as for any model
        return;
    tracker_.rescale(gain);
    detector_.note_rescaling(std::norm(gain));
    if (learner_)
        learner_->rescale(gain);
    planner_.start_again();
}

/// The reports that showed the new channel are its first.
void Estimator::start_afresh(double amplitude, Block block, In pilots, double noise)
{
    const auto [first, last] = detector_.suspects();
    if (amplitude != 1.0)
        rescale(amplitude);
    if (learner_)
        learner_->start_afresh(tracker_, first->block, amplitude != 1.0);
    else
        tracker_.reset(first->block);
    planner_.start_again();
    for (const auto* report = first; report + 1 != last; ++report) {
        tracker_.predict(report->block, report->pilots);
        filter(report->pilots, report->samples, report->noise);
    }
    tracker_.predict(block, pilots);
    filter(pilots, samples_, noise);
}

void Estimator::filter(In pilots, In samples, double noise)
{
    const Innovation innovation = tracker_.update(pilots, samples, noise);
    if (learner_ && !detector_.is_undecided() &&
        learner_->learn(tracker_, pilots, samples, noise, innovation, detector_))
        planner_.start_again();
    planner_.follow(tracker_, noise);
    // A burst of wild reports says nothing about the model, but a surprise that never ends does.
    if (detector_.run() == 0)
        note_innovation(innovation.normalised);
    else if (detector_.run() > innovation_memory)
        note_innovation(detector_.surprise());
}

void Estimator::note_innovation(double normalised)
{
    innovation_ += (normalised - innovation_) / std::min(++updates_, innovation_memory);
}

void Estimator::update(Block block, In pilots, In samples, std::optional<double> reported_noise)
{
    const Prediction& expected = tracker_.predict(block, pilots);
    const NoiseLevel::Reading reading = noise_level_.read(expected, samples, reported_noise);
    samples_ = samples.eigen() * reading.sample_scale;
    if (reading.channel_scale != 1.0) {
        rescale(reading.channel_scale);
        tracker_.predict(block, pilots);
    }
    const Verdict verdict =
        detector_.judge(block, pilots, samples_, reading.noise, expected, tracker_.dynamics());
    const double signal = expected.mean.squaredNorm() + expected.covariance.trace().real();
    if (verdict.kind != Verdict::suspect || verdict.noise < drowning_noise * signal) {
        last_heard_ = block;
        held_.resize(0);
    }
    switch (verdict.kind) {
    case Verdict::new_channel:
        note_innovation(std::min<double>(detector_.surprise(), innovation_memory));
        return start_afresh(verdict.gain.real(), block, pilots, verdict.noise);
    case Verdict::receiver_gain:
        noise_level_.change_gain(std::norm(verdict.gain));
        samples_ /= std::abs(verdict.gain);
        rescale(verdict.gain / std::abs(verdict.gain));
        tracker_.predict(block, pilots);
        break;
    case Verdict::channel_gain:
        rescale(verdict.gain);
        tracker_.predict(block, pilots);
        break;
    case Verdict::suspect:
        ++rejected_;
        break;
    case Verdict::usual:
        break;
    }
    filter(pilots, samples_, verdict.noise);
}

void Estimator::advance(Block block, Block delay)
{
    hold_beam(delay);
    tracker_.advance(block);
}

/// A learned fading has been tested only over a few blocks, so its forecast is not trusted further.
void Estimator::hold_beam(Block delay)
{
    if (held_.size() || !learner_ || last_heard_ < 0)
        return;
    held_.resize(basis_.rank());
    held_mean_.resize(basis_.rank());
    tracker_.beam(std::max(last_heard_ + delay, tracker_.posterior().block), BeamRule::gain, held_,
                  held_mean_);
}

void Estimator::steer(Block block, Block delay, Steering& out)
{
    // In an outage the paper's beam would turn away from the channel, to where it has no error.
    const Block missing = last_heard_ < 0 ? 0 : block - delay - last_heard_;
    const bool outage = missing > outage_blocks;
    const bool most_gain = missing > (learner_ ? learned_forecast_blocks : outage_blocks);
    if (outage)
        hold_beam(delay);
    Beam beam;
    if (outage && learner_) {
        weights_ = held_;
        mean_ = held_mean_;
        beam = {tracker_.expected_snr(block, held_), held_.dot(held_mean_).real()};
    } else {
        beam = tracker_.beam(block, most_gain ? BeamRule::gain : rule_, weights_, mean_);
    }
    out.weights.resize(basis_.antennas());
    out.estimate.resize(basis_.antennas());
    basis_.to_wire(last_heard_ < 0 || weights_.isZero(0.0) ? first_beam_ : weights_, out.weights);
    basis_.to_antennas(mean_, out.estimate);
    out.block = block;
    out.gain = beam.gain;
    out.predicted_snr = beam.predicted_snr;
    out.data_snr = tracker_.data_snr();
    out.innovation = innovation_;
    out.rejected_reports = rejected_;
}

const Belief& Estimator::plan(Block block, Block delay, const std::vector<InFlight>& in_flight)
{
    return delay > 0 ? planner_.plan(tracker_, block, in_flight) : tracker_.prior(block);
}

} // namespace pilotloop
