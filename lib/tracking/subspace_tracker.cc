#include <pilotloop/tracking/subspace_tracker.h>

#include <pilotloop/linalg/spectrum.h>
#include <pilotloop/tracking/learning/array_structure.h>
#include <pilotloop/tracking/reports/presence.h>

#include <algorithm>
#include <utility>

namespace pilotloop {
namespace {

constexpr Block renewal_interval = 12; // reports. Each renewal makes the plan start again
// The Toeplitz form costs as much as several blocks, so learners take turns at it. Each waits at
// least so many renewals.
constexpr std::size_t least_form_interval = 2;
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

} // namespace

SubspaceTracker::SubspaceTracker(const std::vector<Estimator*>& users)
    : beams_(users.front()->subspace().phasors()), schedule_(beams_.phasors().size())
{
    for (Estimator* user : users) {
        const Subspace& subspace = user->subspace();
        users_.push_back(
            {user,
             {*subspace.basis(), subspace.outside_power(), user->learns(), beams_.phasors()}});
    }
    if (users.front()->learns())
        search_.emplace(basis().antennas(), basis().rank());
}

/// A silent user keeps its directions, but asks for no probes and proposes nothing.
bool SubspaceTracker::is_present(const User& user) const
{
    return (block_ - user.block) * user.estimator->effort().block_share <= Presence::lost;
}

Matrix SubspaceTracker::probes(Index count)
{
    double rate = 0.0;
    for (const User& user : users_) {
        if (is_present(user))
            rate = std::max(rate, user.probe.probe_rate(count, user.estimator->power()));
    }
    const auto promises = [this](const RealVector& ages) {
        RealVector sum = RealVector::Zero(ages.size());
        for (const User& user : users_) {
            if (is_present(user))
                sum += user.probe.promises(ages) / user.estimator->power();
        }
        return sum;
    };
    return schedule_.next(rate, promises, stage(), basis(), beams_);
}

void SubspaceTracker::observe(Index index, const Pilots& pilots)
{
    User& user = users_[index];
    Estimator& estimator = *user.estimator;
    if (const Complex gain = estimator.subspace().take_gain(); gain != 1.0)
        user.probe.rescale(gain);
    if (!estimator.centre_report())
        return;
    const Block block = estimator.block();
    user.probe.advance(block - std::exchange(user.block, block), estimator.fading());
    hear_probes(user, pilots, *estimator.centre_report());
    estimator.subspace().set_outside_power(user.probe.outside_power());
    if (block <= block_)
        return;
    block_ = block;
    if (++reports_ % renewal_interval == 0)
        renew();
}

void SubspaceTracker::hear_probes(User& user, const Pilots& pilots, const CentreReport& report)
{
    const double unit = user.estimator->subspace().noise_variance();
    const Index antennas = basis().antennas();
    Vector channel; // a noisy h times `information`, from the wide probes
    double information = 0.0, variance = 0.0;
    for (Index col = 0; col < pilots.beams().cols(); ++col) {
        const double all = pilots.beams().col(col).squaredNorm() / unit;
        const double weight = pilots.weights(col);
        if (weight > 0.0 && pilots.sounding.col(col).squaredNorm() >= 0.6 * all * weight * weight)
            continue;
        Vector outside = pilots.beams().col(col).conjugate() / std::sqrt(unit);
        const Vector inside = basis().remove_from(outside);
        const double energy = outside.squaredNorm();
        // The subspace may have taken in the probe's direction while it was on its way.
        if (!(energy > 0.4 * all))
            continue;
        const Complex residual = report.samples(col) - inside.dot(report.mean);
        const bool is_wide = user.probe.observe(outside, residual, report.noise);
        if (!is_wide || stage() == PhaseSearch::Stage::idle)
            continue;
        const double precision = 1.0 / (report.noise + energy * user.probe.outside_power());
        if (!channel.size())
            channel.setZero(antennas);
        channel += outside * (precision * residual);
        information += precision * energy / (antennas - basis().rank());
        variance += energy * std::norm(precision * residual) / antennas;
    }
    if (!channel.size())
        return;
    multiply(basis().vectors(), report.mean, channel, information, 1.0); // the part inside
    search_->observe(channel, variance, report.mean,
                     information * user.probe.outside_power() / users_.size());
}

void SubspaceTracker::renew()
{
    const Matrix pooled = pool_moments();
    if (!search_)
        return follow_proposals(pooled);
    const bool was_searching = stage() != PhaseSearch::Stage::idle;
    const PhaseSearch::Findings findings = search_phases();
    if (stage() != PhaseSearch::Stage::idle)
        return was_searching ? follow_search(findings, pooled) : clear_for_modes(pooled);
    if (was_searching) {
        held_beams_.clear();
        move_to(basis(), {}, RealVector::Zero(users_.size())); // the beams have moved
    }
    follow_proposals(pooled);
    const std::size_t turn =
        reports_ / renewal_interval % std::max(users_.size(), least_form_interval);
    // Under wrong phases the form is wrong too.
    if (turn < users_.size() && is_present(users_[turn]) && !search_->suspects_phases())
        follow_structure(users_[turn]);
}

/// The sum of the users' moments, each at unit power.
Matrix SubspaceTracker::pool_moments()
{
    Matrix pooled = Matrix::Zero(basis().rank(), basis().rank());
    for (User& user : users_) {
        user.moment = user.estimator->learner().moment() / user.estimator->receive_antennas();
        user.power = user.moment.trace().real();
        pooled += user.moment / user.power;
    }
    return pooled;
}

/// The users' powers in one direction, on the scale of the pooled moment.
double SubspaceTracker::worth(const RealVector& powers) const
{
    double sum = 0.0;
    for (Index user = 0; user < powers.size(); ++user)
        sum += powers(user) / users_[user].power;
    return sum;
}

PhaseSearch::Findings SubspaceTracker::search_phases()
{
    double diffuse = 0.0, present = 0.0;
    for (const User& user : users_) {
        if (is_present(user))
            diffuse += (user.probe.diffuse_share(user.power) - diffuse) / ++present;
    }
    const bool was_searching = stage() != PhaseSearch::Stage::idle;
    PhaseSearch::Findings findings = search_->update(beams_, diffuse);
    for (User& user : users_) {
        user.probe.serve(*search_, beams_.phasors());
        if (was_searching)
            user.estimator->subspace().set_phasors(beams_.phasors());
    }
    return findings;
}

/// The strongest directions become the first modes, and the filters forget them all.
void SubspaceTracker::clear_for_modes(const Matrix& pooled)
{
    const Spectrum spectrum = strongest(pooled, pooled.rows());
    RealVector outside(users_.size());
    for (Index user = 0; user < outside.size(); ++user) {
        outside(user) = users_[user].probe.outside_power();
        users_[user].estimator->learner().shrink_towards({}, 0.0);
    }
    std::vector<Exchange> exchanges;
    for (Index col = 0; col < pooled.rows(); ++col) {
        const double gain = col < PhaseSearch::first_modes ? power_of_a_mode : power_of_a_spare;
        exchanges.push_back({spectrum.vectors.col(col), gain * outside});
    }
    move_to(basis(), exchanges, RealVector::Zero(users_.size()));
}

/// Lets the strongest `offers` join the held beams, or replace the weakest. Returns how many did,
/// which are now the last.
std::size_t SubspaceTracker::admit_beams(RealVector offers, const Matrix& pooled, std::size_t room)
{
    Matrix beams(basis().antennas(), held_beams_.size()), inside(basis().rank(), beams.cols());
    for (Index col = 0; col < beams.cols(); ++col) {
        beams.col(col) = beams_.beam(held_beams_[col]);
        offers(held_beams_[col]) = 0.0;
    }
    adjoint_multiply(basis().vectors(), beams, inside);
    std::vector<double> held_powers;
    for (Index col = 0; col < beams.cols(); ++col)
        held_powers.push_back(inside.col(col).dot(pooled * inside.col(col)).real() /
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
    std::size_t admitted = 0;
    for (Index beam = 0; admitted < most_new_beams && offers.maxCoeff(&beam) > 0.0; ++admitted) {
        if (held_beams_.size() == room && !drop_if_under(offers(beam) / clear_gain))
            break;
        held_beams_.push_back(beam);
        offers(beam) = 0.0;
    }
    return admitted;
}

/// Turns the basis as little as it can to hold each mode, and then each beam. The directions that
/// turn a little keep their coordinates.
void SubspaceTracker::follow_search(const PhaseSearch::Findings& findings, const Matrix& pooled)
{
    const Index antennas = basis().antennas(), rank = basis().rank(), modes = findings.modes.cols();
    Eigen::MatrixXd powers(users_.size(), antennas); // a column a beam
    RealVector offers = RealVector::Zero(antennas), outside(users_.size());
    for (Index index = 0; index < powers.rows(); ++index) {
        const User& user = users_[index];
        outside(index) = user.probe.outside_power();
        const double all = user.power + outside(index) * (antennas - rank);
        powers.row(index) =
            user.probe.sure_powers(user.power).cwiseMax(beam_optimism * all * findings.beam_shares);
        if (is_present(user))
            offers += powers.row(index) / user.power;
    }
    const std::size_t admitted = admit_beams(std::move(offers), pooled, rank - modes);

    Matrix targets(antennas, modes + held_beams_.size());
    const Index first_new = targets.cols() - admitted;
    Basis turned = basis();
    std::vector<Exchange> exchanges;
    Vector coordinates(rank);
    for (Index col = 0, done = 0; col < targets.cols(); ++col) {
        Vector target = col < modes ? findings.modes.col(col).normalized()
                                    : beams_.beam(held_beams_[col - modes]);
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
            exchanges.push_back(
                {coordinates, powers.col(held_beams_[col - modes]).cwiseMax(outside)});
    }
    move_to(std::move(turned), exchanges, RealVector::Zero(users_.size()));
}

/// Beside a proposer, the other users have the power there that their own probes suggest.
void SubspaceTracker::follow_proposals(const Matrix& pooled)
{
    std::vector<Candidate> candidates;
    for (User& proposer : users_) {
        if (!is_present(proposer))
            continue;
        for (auto& [direction, power] : proposer.probe.propose(proposer.power)) {
            direction.normalize();
            RealVector powers(users_.size());
            for (Index index = 0; index < powers.size(); ++index) {
                User& user = users_[index];
                powers(index) = &user == &proposer ? power : user.probe.power_along(direction);
            }
            candidates.push_back({std::move(direction), std::move(powers)});
        }
    }
    take_candidates(std::move(candidates), pooled);
}

void SubspaceTracker::take_candidates(std::vector<Candidate> candidates, const Matrix& pooled)
{
    if (candidates.empty())
        return;
    std::stable_sort(candidates.begin(), candidates.end(),
                     [this](const Candidate& one, const Candidate& other) {
                         return worth(one.powers) > worth(other.powers);
                     });
    // The strongest direction always stays, unless it is the only one.
    const Index most = std::min<Index>(candidates.size(), std::max<Index>(1, pooled.rows() - 1));
    const Spectrum weakest = strongest(Matrix(-pooled), most);
    Basis renewed = basis();
    std::vector<Exchange> exchanges;
    RealVector captured = RealVector::Zero(users_.size());
    for (auto& [direction, powers] : candidates) {
        const Index next = exchanges.size();
        if (next == most || worth(powers) < -clear_gain * weakest.values(next))
            break;
        renewed.remove_from(direction);
        if (direction.squaredNorm() < 0.01)
            continue;
        renewed.remove_from(direction); // again, so that rounding cannot pile up
        const Vector given_up = weakest.vectors.col(next);
        renewed.exchange(given_up, direction.normalized());
        exchanges.push_back({given_up, powers});
        for (Index user = 0; user < captured.size(); ++user)
            captured(user) += powers(user) - given_up.dot(users_[user].moment * given_up).real();
    }
    if (!exchanges.empty())
        move_to(std::move(renewed), exchanges, captured);
}

void SubspaceTracker::follow_structure(User& user)
{
    const Matrix pooled = pool_moments(), own = user.moment / user.power;
    ArrayStructure structure(basis(), own, pooled - own, beams_.phasors());
    move_to(Basis(std::move(structure.turned)), {}, RealVector::Zero(users_.size()));
    user.estimator->learner().shrink_towards(std::move(structure.form), structure.share);
}

void SubspaceTracker::move_to(Basis renewed, const std::vector<Exchange>& exchanges,
                              const RealVector& captured_powers)
{
    const auto shared = std::make_shared<const Basis>(std::move(renewed));
    const RealVector shares = beams_.shares_outside(shared->vectors());
    for (Index user = 0; user < captured_powers.size(); ++user) {
        Estimator& estimator = *users_[user].estimator;
        SubspaceProbe& probe = users_[user].probe;
        probe.follow(*shared, shares, captured_powers(user));
        estimator.subspace().set_basis(shared);
        estimator.subspace().set_outside_power(probe.outside_power());
        for (const auto& [coordinates, powers] : exchanges)
            estimator.learner().exchange(estimator.taps(), coordinates,
                                         powers(user) * estimator.receive_antennas());
    }
}

} // namespace pilotloop
