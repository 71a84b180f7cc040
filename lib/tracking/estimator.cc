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
    : learn_(settings.learn),
      subspace_(std::move(basis), settings.noise_variance, settings.outside_power, settings.learn),
      tracker_(std::move(dynamics), settings.track_phase), first_beam_(std::move(first_beam)),
      weights_(first_beam_), mean_(first_beam_),
      sample_scale_(1.0 / std::sqrt(settings.noise_variance)),
      noise_level_(kind_of_reports(settings), settings.noise_variance), detector_(settings.learn)
{
    const Matrix& covariance = tracker_.dynamics().covariance();
    const Index rank = subspace_.basis()->rank();
    if (covariance.rows() != rank || first_beam_.size() != rank)
        throw std::invalid_argument("the basis, the covariance and the first beam must agree");
    if (!learn_ && !subspace_.follows())
        return;
    if (covariance.cols() != rank)
        throw std::invalid_argument("learning needs the whole covariance");
    const Learning all = subspace_.follows() ? Learning::in_subspace : Learning::over_antennas;
    learner_.emplace(tracker_, learn_ ? all : Learning::powers_only);
}

bool Estimator::misfits() const
{
    const Block patience = innovation_memory * (learn_ ? 10 : 1); // a first guess may be wrong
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
    subspace_.rescale(gain);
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

/// Returns the common phase that it found.
Complex Estimator::filter(In pilots, In samples, double noise)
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
    return innovation.turn;
}

void Estimator::note_innovation(double normalised)
{
    innovation_ += (normalised - innovation_) / std::min(++updates_, innovation_memory);
}

/// The filter learns nothing from a probe, whose sample gives way to one of the noise's size.
void Estimator::weigh(const Pilots& pilots, In samples, double scale, double noise)
{
    samples_.resize(samples.rows);
    for (Index pilot = 0; pilot < samples.rows; ++pilot)
        samples_(pilot) = pilots.weights(pilot) > 0.0
                              ? samples(pilot, 0) * (scale * pilots.weights(pilot))
                              : std::sqrt(noise);
}

void Estimator::follow_channel(Block block, const Pilots& pilots, In samples, double noise,
                               Complex turn)
{
    subspace_.observe(block, pilots, Vector(samples.eigen() * sample_scale_), noise,
                      tracker_.posterior().present_mean(), tracker_.dynamics().fading(), turn);
    for (const Subspace::Exchange& exchange : subspace_.renew(learner_->moment())) {
        learner_->exchange(tracker_, exchange.coordinates, exchange.power);
        planner_.start_again();
        detector_.forget_reports();
    }
}

void Estimator::update(Block block, Pilots& sent, In samples, std::optional<double> reported_noise)
{
    subspace_.project(sent);
    const In pilots = sent.sounding;
    weigh(sent, samples, 1.0, 1.0 / (sample_scale_ * sample_scale_));
    const Prediction& expected = tracker_.predict(block, pilots);
    const NoiseLevel::Reading reading = noise_level_.read(expected, samples_, reported_noise);
    sample_scale_ = reading.sample_scale;
    weigh(sent, samples, sample_scale_, reading.noise);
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
        sample_scale_ /= std::abs(verdict.gain);
        weigh(sent, samples, sample_scale_, reading.noise);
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
    const Complex turn = filter(pilots, samples_, verdict.noise);
    if (subspace_.follows() && verdict.kind == Verdict::usual)
        follow_channel(block, sent, samples, verdict.noise, turn);
}

void Estimator::advance(Block block, Block delay)
{
    hold_beam(delay);
    tracker_.advance(block);
}

/// A learned fading has been tested only over a few blocks, so its forecast is not trusted further.
void Estimator::hold_beam(Block delay)
{
    if (held_.size() || !learn_ || last_heard_ < 0)
        return;
    held_.resizeLike(weights_);
    held_mean_.resizeLike(weights_);
    tracker_.beam(std::max(last_heard_ + delay, tracker_.posterior().block), BeamRule::gain, held_,
                  held_mean_);
}

Beam Estimator::follow_beam(Block block, Block delay, Out wire)
{
    // In an outage the paper's beam would turn away from the channel, to where it has no error.
    const Block missing = last_heard_ < 0 ? 0 : block - delay - last_heard_;
    const bool outage = missing > outage_blocks;
    const bool most_gain = missing > (learn_ ? learned_forecast_blocks : outage_blocks);
    if (outage)
        hold_beam(delay);
    Beam beam;
    if (outage && learn_) {
        weights_ = held_;
        mean_ = held_mean_;
        beam = {tracker_.expected_snr(block, held_), held_.dot(held_mean_).real()};
    } else {
        beam = tracker_.beam(block, most_gain ? BeamRule::gain : rule_, weights_, mean_);
    }
    subspace_.basis()->to_wire(last_heard_ < 0 || weights_.isZero(0.0) ? first_beam_ : weights_,
                               wire);
    return beam;
}

/// The N cyclic shifts of a Zadoff-Chu sequence, in turn. They are orthonormal, so their mean gain
/// on any channel is that of the mean antenna. Each loads all antennas alike, and is a wide beam.
Beam Estimator::sweep_beam(Block block, Vector& wire)
{
    const Index count = wire.size();
    for (Index antenna = 0; antenna < count; ++antenna) {
        const Index n = (antenna + block % count) % count;
        wire(antenna) =
            std::polar(1.0 / std::sqrt(count), M_PI * (n * (n + count % 2) % (2 * count)) / count);
    }
    subspace_.basis()->from_wire(wire, weights_);
    tracker_.posterior().forecast_mean(tracker_.until(block), mean_);
    const Complex gain = weights_.dot(mean_);
    wire *= std::polar(1.0, -std::arg(gain)); // a receiver that is told its gain takes it as real
    const double outside = std::max(0.0, 1.0 - weights_.squaredNorm()) * subspace_.outside_power();
    return {tracker_.expected_snr(block, weights_) + tracker_.data_snr() * outside, std::abs(gain)};
}

void Estimator::steer(Block block, Block delay, Steering& out)
{
    const Basis& basis = *subspace_.basis();
    out.weights.resize(basis.antennas());
    out.estimate.resize(basis.antennas());
    const Beam beam = rule_ == BeamRule::sweep ? sweep_beam(block, out.weights)
                                               : follow_beam(block, delay, out.weights);
    basis.to_antennas(mean_, out.estimate);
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
