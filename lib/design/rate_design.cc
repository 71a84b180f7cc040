#include <pilotloop/design/rate_design.h>

namespace pilotloop {
namespace {
// What a share of a user's own gain is worth, against leakage at the level of the noise.
constexpr double worth_of_own_gain = 5.0;
} // namespace

void RateDesign::prepare(const DesignRequest& request)
{
    search_.start_clock();
    delayed_ = request.delay > 0;
    plan_.prepare(request);
    weigh_errors(request);
}

void RateDesign::weigh_errors(const DesignRequest& request)
{
    const Index users = request.users.size();
    forecasts_.start(request.users, request.block + request.delay);
    layers_.clear();
    for (Index user = 0; user < users; ++user)
        layers_.add(*request.users[user], forecasts_[user].mean, forecasts_[user].error.view(), 1);
    layers_.form(BeamRule::snr, forecasts_.block());
    const Matrix& beams = layers_.weights();
    const Index rank = beams.rows(), subcarriers = beams.cols() / users;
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
    search_.solve(*this, delayed_, pilots);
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
