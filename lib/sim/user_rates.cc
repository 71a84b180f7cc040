#include <pilotloop/sim/scores.h>
#include <pilotloop/sim/user_rates.h>

#include <Eigen/QR>

namespace pilotloop {

UserRates::UserRates(Index users, Index subcarriers, bool any_phase)
    : subcarriers_(subcarriers), any_phase_(any_phase), scores_(users)
{
}

const std::vector<UserScore>& UserRates::score(In channel, In weights, In estimate, double data_snr)
{
    const Index users = scores_.size(), width = channel.cols / users;
    for (Index user = 0; user < users; ++user) {
        scores_[user] = {};
        scores_[user].nmse =
            normalised_error(channel.columns(user * width, width),
                             estimate.columns(user * width, width), subcarriers_, any_phase_);
    }
    const auto add = [&](double UserScore::* snr, double UserScore::* rate) {
        for (Index user = 0; user < users; ++user) {
            const double here = snr_of(user, data_snr);
            scores_[user].*snr += here / subcarriers_;
            scores_[user].*rate += std::log2(1.0 + here) / subcarriers_;
        }
    };
    ports_.resize(channel.rows, channel.cols / subcarriers_);
    for (Index k = 0; k < subcarriers_; ++k) {
        received_.resize(ports_.cols(), users);
        for (Index at = 0; at < ports_.cols(); ++at) {
            ports_.col(at) = channel.eigen().col(at * subcarriers_ + k).conjugate();
            for (Index user = 0; user < users; ++user)
                received_(at, user) =
                    ports_.col(at).dot(weights.eigen().col(user * subcarriers_ + k));
        }
        add(&UserScore::beam_snr, &UserScore::rate);
        receive_perfect_beams(data_snr);
        add(&UserScore::perfect_snr, &UserScore::perfect_rate);
    }
    return scores_;
}

void UserRates::receive_perfect_beams(double data_snr)
{
    const Index users = scores_.size(), count = ports_.cols();
    if (count == 1) { // the beam is matched to the channel
        received_(0, 0) = ports_.norm();
        return;
    }
    // The beams lie in the span of the channels, so a large array costs little more than a small.
    const Index rank = std::min(ports_.rows(), count);
    const Eigen::HouseholderQR<Eigen::Ref<Matrix>> factors(ports_);
    const Matrix in_span = factors.matrixQR().topRows(rank).triangularView<Eigen::Upper>();
    no_error_.resize(rank);
    no_error_.padded().setZero();
    beams_.resize(rank, users);
    const double least_load = 1e-11 * in_span.squaredNorm(); // for users with the same channel
    solver_.maximise_slnr(in_span, 1, Streams(users, 1), no_error_.view(),
                          std::max(users / data_snr, least_load), beams_);
    for (Index user = 0; user < users; ++user)
        if (const double length = beams_.col(user).norm(); length > 0.0)
            beams_.col(user) *= 1.0 / (length * std::sqrt(users));
    adjoint_multiply(in_span, beams_, received_);
}

double UserRates::snr_of(Index user, double data_snr) const
{
    const Index antennas = received_.rows() / received_.cols();
    const auto own = received_.middleRows(user * antennas, antennas);
    const double signal = own.col(user).squaredNorm();
    double leakage = 0.0;
    for (Index other = 0; other < own.cols() && signal > 0.0; ++other)
        if (other != user)
            leakage += std::norm(own.col(user).dot(own.col(other))) / signal;
    return data_snr * signal / (1.0 + data_snr * leakage);
}

} // namespace pilotloop
