#include <pilotloop/design/rate_design.h>

#include <pilotloop/linalg/columns.h>

#include <algorithm>

namespace pilotloop {
namespace {
// What a share of a user's own gain is worth, against leakage at the level of the noise.
constexpr double worth_of_own_gain = 5.0;
constexpr int sparing_iterations = 2;
constexpr double least_coherence = 0.9; // of a channel with the one that W was made for
} // namespace

void RateDesign::prepare(const DesignRequest& request)
{
    search_.start_clock();
    iterations_ = request.delay > 0 ? PilotSearch::rough_iterations : PilotSearch::most_iterations;
    if (!request.users.front()->effort().is_full())
        iterations_ = sparing_iterations;
    plan_.prepare(request);
    if (are_weights_stale(request))
        weigh_errors(request);
}

/// W follows the beams, which move no faster than the channels fade.
bool RateDesign::are_weights_stale(const DesignRequest& request) const
{
    const Block age = request.block - weighed_at_;
    const auto has_moved = [age](const Estimator* user) {
        return user->effort().is_full() ||
               age * user->effort().block_share >= user->effort().patience ||
               std::norm(user->fading().correlation(age)) < least_coherence;
    };
    return request.users != weighed_ || std::any_of(weighed_.begin(), weighed_.end(), has_moved);
}

void RateDesign::weigh_errors(const DesignRequest& request)
{
    const Index users = request.users.size();
    forecasts_.start(request.users, request.block + request.delay);
    layers_.clear();
    weighed_ = request.users;
    weighed_at_ = request.block;
    means_.resize(users);
    const Index width = weighed_.front()->band().subcarriers();
    const Index subcarriers = subcarriers_to_judge(*weighed_.front(), width, users);
    for (Index user = 0; user < users; ++user) {
        sample_subcarriers(forecasts_[user].mean, width, subcarriers, means_[user]);
        layers_.add(*request.users[user], means_[user], forecasts_[user].error.view(), 1);
    }
    layers_.form(BeamRule::snr, forecasts_.block());
    const Matrix& beams = layers_.weights();
    const Index rank = beams.rows();
    const double snr = request.users.front()->data_snr() / (users * subcarriers);
    all_beams_.resize(rank, rank);
    multiply_by_adjoint(beams, beams, all_beams_, snr);
    worth_.resize(users);
    for (Index user = 0; user < users; ++user) {
        const In own = In(beams).columns(user * subcarriers, subcarriers);
        Matrix& worth = worth_[user] = all_beams_;
        multiply_by_adjoint(own, own, worth, -snr, 1.0);
        double leakage = 0.0, gain = 0.0;
        for (Index term = 0; term < plan_.size(); ++term) {
            if (plan_.user(term) != user)
                continue;
            const auto error = plan_.belief(term).present_covariance().eigen();
            leakage += error.conjugate().cwiseProduct(worth).sum().real();
            gain += plan_.belief(term).present_mean().eigen().squaredNorm() + error.trace().real();
        }
        worth *= 1.0 / (1.0 + std::max(leakage, 0.0));
        worth.diagonal().array() += worth_of_own_gain / std::max(gain, 1e-250);
    }
}

void RateDesign::apply(In pilots, Out images)
{
    weighted_.resize(pilots.rows, pilots.cols);
    for (Index term = 0; term < plan_.size(); ++term) {
        const In error = plan_.belief(term).present_covariance();
        const Out spread = images.columns(2 * term * pilots.cols, pilots.cols);
        multiply(error, pilots, spread);
        multiply(worth_[plan_.user(term)], spread, weighted_);
        multiply(error, weighted_, images.columns((2 * term + 1) * pilots.cols, pilots.cols));
    }
}

void RateDesign::solve(Out pilots)
{
    search_.solve(*this, iterations_, pilots);
    if (pilots.cols < pilots.rows) {
        auto last = pilots.eigen().rightCols(1);
        const double length = last.norm();
        last.normalize();
        plan_.show_phase(pilots.columns(pilots.cols - 1, 1));
        last *= length;
    }
    equalise_power(pilots);
}

} // namespace pilotloop
