#include <pilotloop/tracking/estimator.h>

#include <stdexcept>

namespace pilotloop {
namespace {
constexpr Block innovation_memory = 100;
constexpr double alarming_innovation = 3.0;
} // namespace

Estimator::Estimator(Basis basis, Dynamics dynamics, Vector first_beam, bool learn,
                     bool track_phase)
    : basis_(std::move(basis)), tracker_(std::move(dynamics), 1.0),
      first_beam_(std::move(first_beam)), weights_(basis_.rank()), mean_(basis_.rank()),
      track_phase_(track_phase)
{
    const Matrix& covariance = tracker_.dynamics().covariance();
    if (covariance.rows() != basis_.rank() || first_beam_.size() != basis_.rank())
        throw std::invalid_argument("the basis, the covariance and the first beam must agree");
    if (learn && covariance.cols() != basis_.antennas())
        throw std::invalid_argument("learning needs the whole covariance over the antennas");
    if (learn)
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

void Estimator::update(Block block, In pilots, In samples, double noise)
{
    const Innovation innovation = tracker_.update(block, pilots, samples, noise, track_phase_);
    if (learner_ && learner_->learn(tracker_, pilots, samples, noise, innovation))
        planner_.start_again();
    planner_.follow(tracker_, noise);
    innovation_ += (innovation.normalised - innovation_) / std::min(++updates_, innovation_memory);
}

void Estimator::steer(Block block, Steering& out)
{
    const Beam beam = tracker_.beam(block, rule_, weights_, mean_);
    out.weights.resize(basis_.antennas());
    out.estimate.resize(basis_.antennas());
    basis_.to_wire(updates_ == 0 || weights_.isZero(0.0) ? first_beam_ : weights_, out.weights);
    basis_.to_antennas(mean_, out.estimate);
    out.block = block;
    out.gain = beam.gain;
    out.predicted_snr = beam.predicted_snr;
    out.data_snr = tracker_.data_snr();
    out.innovation = innovation_;
}

const Belief& Estimator::plan(Block block, Block delay, const std::vector<InFlight>& in_flight)
{
    return delay > 0 ? planner_.plan(tracker_, block, in_flight) : tracker_.prior(block);
}

} // namespace pilotloop
