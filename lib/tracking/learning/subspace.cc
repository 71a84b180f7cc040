#include <pilotloop/tracking/learning/subspace.h>

#include <pilotloop/linalg/spectrum.h>
#include <pilotloop/tracking/learning/calibration.h>

#include <algorithm>
#include <utility>

namespace pilotloop {
namespace {

constexpr Block renewal_interval = 12; // reports. Each renewal makes the plan start again
// A candidate must beat the weakest direction by this factor.
constexpr double clear_gain = 1.5;
// At the start of a PhaseSearch, over the power of a direction outside: the modes soon have more,
// and the other directions should draw no pilots.
constexpr double power_of_a_mode = 10.0, power_of_a_spare = 0.01;
constexpr std::size_t most_new_beams = 3; // in one renewal
// A filter corrects too high a guess at a beam's power far sooner than too low a one.
constexpr double beam_optimism = 1.5;
// With less of it inside, a new beam is a new direction to the filter.
constexpr double least_familiar = 0.3;

/// The strongest directions become the first modes, and the filter forgets them all.
std::vector<Subspace::Exchange> clear_for_modes(const Matrix& moment, double outside_power)
{
    const Spectrum spectrum = strongest(moment, moment.rows());
    std::vector<Subspace::Exchange> exchanges;
    for (Index col = 0; col < moment.rows(); ++col) {
        const double gain = col < PhaseSearch::first_modes ? power_of_a_mode : power_of_a_spare;
        exchanges.push_back({spectrum.vectors.col(col), gain * outside_power});
    }
    return exchanges;
}

} // namespace

Subspace::Subspace(Basis basis, double noise_variance, std::optional<double> outside_power,
                   bool learning, const Vector& phasors)
    : basis_(std::make_shared<Basis>(std::move(basis))), noise_variance_(noise_variance)
{
    const Index antennas = basis_->antennas();
    if (!outside_power || basis_->rank() == antennas)
        return;
    probe_.emplace(*basis_, *outside_power, learning, checked_phasors(phasors, antennas));
    if (learning)
        search_.emplace(antennas, basis_->rank());
}

void Subspace::project(Pilots& pilots) const
{
    if (pilots.basis_version == version_)
        return;
    pilots.basis_version = version_;
    pilots.sounding.resize(basis_->rank(), pilots.beams().cols());
    basis_->from_wire(pilots.beams(), pilots.sounding, 1.0 / std::sqrt(noise_variance_));
    const RealVector before =
        std::exchange(pilots.weights, RealVector::Ones(pilots.beams().cols()));
    for (Index col = 0; probe_ && col < pilots.beams().cols(); ++col) {
        const double all = pilots.beams().col(col).squaredNorm() / noise_variance_;
        const double outside = std::max(0.0, all - pilots.sounding.col(col).squaredNorm());
        // A probe stays one, since it may be far louder than the mean power outside.
        const bool probe = outside > 0.999 * all || (before.size() && before(col) == 0.0);
        pilots.weights(col) = probe ? 0.0 : 1.0 / std::sqrt(1.0 + outside * outside_power());
        pilots.sounding.col(col) *= pilots.weights(col);
    }
}

Matrix Subspace::probes(Index count, double inside_power)
{
    return probe_ ? probe_->probes(*basis_, count, inside_power) : Matrix();
}

void Subspace::observe(Block block, const Pilots& pilots, In samples, double noise, In mean,
                       const Fading& fading)
{
    probe_->advance(block - std::exchange(block_, block), fading);
    ++reports_;
    Vector channel; // a noisy h times `information`, from the wide probes
    double information = 0.0, variance = 0.0;
    for (Index col = 0; col < pilots.beams().cols(); ++col) {
        const double all = pilots.beams().col(col).squaredNorm() / noise_variance_;
        const double weight = pilots.weights(col);
        if (weight > 0.0 && pilots.sounding.col(col).squaredNorm() >= 0.6 * all * weight * weight)
            continue;
        Vector outside = pilots.beams().col(col).conjugate() / std::sqrt(noise_variance_);
        const Vector inside = basis_->remove_from(outside);
        const double energy = outside.squaredNorm();
        // The subspace may have taken in the probe's direction while it was on its way.
        if (!(energy > 0.4 * all))
            continue;
        const Complex residual = samples(col, 0) - inside.dot(mean.eigen().col(0));
        const bool is_wide = probe_->observe(outside, residual, noise);
        if (!is_wide || !is_searching())
            continue;
        const double precision = 1.0 / (noise + energy * outside_power());
        if (!channel.size())
            channel.setZero(outside.size());
        channel += outside * (precision * residual);
        information += precision * energy / (basis_->antennas() - basis_->rank());
        variance += energy * std::norm(precision * residual) / basis_->antennas();
    }
    if (channel.size()) {
        multiply(basis_->vectors(), mean, channel, information, 1.0); // the part inside
        search_->observe(channel, variance, mean, information * outside_power());
    }
}

void Subspace::rescale(Complex gain)
{
    if (probe_)
        probe_->rescale(gain);
}

bool Subspace::is_due_for_renewal() const { return reports_ % renewal_interval == 0; }

std::vector<Subspace::Exchange> Subspace::renew(const Matrix& moment)
{
    if (!search_)
        return take_candidates(moment);
    const bool was_searching = is_searching();
    const PhaseSearch::Findings findings =
        search_->update(probe_->beams(), probe_->diffuse_share(moment.trace().real()));
    probe_->serve(*search_);
    if (is_searching())
        return was_searching ? follow_search(findings, moment)
                             : clear_for_modes(moment, outside_power());
    if (was_searching) {
        held_beams_.clear();
        probe_->follow(*basis_, 0.0); // the beams have moved
    }
    return take_candidates(moment);
}

/// Lets the strongest `offers` join the held beams, or replace the weakest. Returns the powers of
/// those that did, which are now the last.
std::vector<double> Subspace::admit_beams(RealVector offers, const Matrix& moment, std::size_t room)
{
    Matrix beams(basis_->antennas(), held_beams_.size()), inside(basis_->rank(), beams.cols());
    for (Index col = 0; col < beams.cols(); ++col) {
        beams.col(col) = probe_->beams().beam(held_beams_[col]);
        offers(held_beams_[col]) = 0.0;
    }
    adjoint_multiply(basis_->vectors(), beams, inside);
    std::vector<double> held_powers, new_powers;
    for (Index col = 0; col < beams.cols(); ++col)
        held_powers.push_back(inside.col(col).dot(moment * inside.col(col)).real() /
                              inside.col(col).squaredNorm());
    const auto drop_if_under = [&](double power) {
        const auto weakest = std::min_element(held_powers.begin(), held_powers.end());
        if (weakest == held_powers.end() || *weakest >= power)
            return false;
        held_beams_.erase(held_beams_.begin() + (weakest - held_powers.begin()));
        held_powers.erase(weakest);
        return true;
    };
    while (held_beams_.size() > room)
        drop_if_under(INFINITY);
    for (Index beam = 0; new_powers.size() < most_new_beams && offers.maxCoeff(&beam) > 0.0;) {
        if (held_beams_.size() == room && !drop_if_under(offers(beam) / clear_gain))
            break;
        held_beams_.push_back(beam);
        new_powers.push_back(std::exchange(offers(beam), 0.0));
    }
    return new_powers;
}

/// Turns the basis as little as it can to hold each mode, and then each beam.
std::vector<Subspace::Exchange> Subspace::follow_search(const PhaseSearch::Findings& findings,
                                                        const Matrix& moment)
{
    const Index antennas = basis_->antennas(), rank = basis_->rank(), modes = findings.modes.cols();
    const double inside = moment.trace().real(), all = inside + outside_power() * (antennas - rank);
    const std::vector<double> new_powers = admit_beams(
        probe_->sure_powers(inside).cwiseMax(beam_optimism * all * findings.beam_shares), moment,
        rank - modes);

    Matrix targets(antennas, modes + held_beams_.size());
    const Index first_new = targets.cols() - new_powers.size();
    Basis turned = *basis_;
    std::vector<Exchange> exchanges;
    Vector coordinates(rank);
    for (Index col = 0, done = 0; col < targets.cols(); ++col) {
        Vector target = col < modes ? findings.modes.col(col).normalized()
                                    : probe_->beams().beam(held_beams_[col - modes]);
        for (int pass = 0; done && pass < 2; ++pass) { // twice, so that rounding cannot pile up
            adjoint_multiply(targets.leftCols(done), target, coordinates.head(done));
            multiply(targets.leftCols(done), coordinates.head(done), target, -1.0, 1.0);
        }
        if (!(target.squaredNorm() > 1e-6)) // the earlier targets hold it
            continue;
        targets.col(done++) = target /= target.norm();
        adjoint_multiply(turned.vectors(), target, coordinates);
        const double familiar = coordinates.squaredNorm();
        coordinates.normalize();
        turned.exchange(coordinates, target);
        if (col >= first_new && familiar < least_familiar)
            exchanges.push_back({coordinates, new_powers[col - first_new]});
    }
    set_basis(std::move(turned), 0.0);
    return exchanges;
}

void Subspace::set_basis(Basis basis, double captured_power)
{
    basis_ = std::make_shared<Basis>(std::move(basis));
    ++version_;
    probe_->follow(*basis_, captured_power);
}

std::vector<Subspace::Exchange> Subspace::take_candidates(const Matrix& moment)
{
    std::vector<SubspaceProbe::Candidate> candidates = probe_->propose(moment.trace().real());
    if (candidates.empty())
        return {};
    // The strongest direction always stays, unless it is the only one.
    const Index most = std::min<Index>(candidates.size(), std::max<Index>(1, moment.rows() - 1));
    const Spectrum weakest = strongest(Matrix(-moment), most);
    Basis renewed = *basis_;
    std::vector<Exchange> exchanges;
    double captured = 0.0;
    for (SubspaceProbe::Candidate& candidate : candidates) {
        const Index next = exchanges.size();
        if (next == most || candidate.power < -clear_gain * weakest.values(next))
            break;
        candidate.direction.normalize();
        renewed.remove_from(candidate.direction);
        if (candidate.direction.squaredNorm() < 0.01)
            continue;
        renewed.remove_from(candidate.direction); // again, so that rounding cannot pile up
        renewed.exchange(weakest.vectors.col(next), candidate.direction.normalized());
        exchanges.push_back({weakest.vectors.col(next), candidate.power});
        captured += candidate.power + weakest.values(next);
    }
    if (!exchanges.empty())
        set_basis(std::move(renewed), captured);
    return exchanges;
}

} // namespace pilotloop
