#include <pilotloop/linalg/small.h>
#include <pilotloop/sim/scores.h>
#include <pilotloop/sim/user_rates.h>

#include <Eigen/QR>

namespace pilotloop {

UserRates::UserRates(Index users, Index subcarriers, bool any_phase)
    : subcarriers_(subcarriers), any_phase_(any_phase), scores_(users)
{
}

const std::vector<UserScore>& UserRates::score(In channel, In weights, In estimate,
                                               const StreamCounts& streams, double data_snr)
{
    const Index users = scores_.size(), width = channel.cols / users;
    const Index antennas = width / subcarriers_;
    served_.clear();
    streams_.clear();
    for (Index user = 0; user < users; ++user) {
        UserScore& own = scores_[user] = {};
        if (streams[user] == 0) {
            own.beam_snr = own.perfect_snr = own.nmse = std::nan("");
            continue;
        }
        served_.push_back(user);
        streams_.push_back(streams[user]);
        own.nmse =
            normalised_error(channel.columns(user * width, width),
                             estimate.columns(user * width, width), subcarriers_, any_phase_);
    }
    ports_.resize(channel.rows, served_.size() * antennas);
    received_.resize(ports_.cols(), weights.cols / subcarriers_);
    for (Index k = 0; k < subcarriers_ && !served_.empty(); ++k) {
        for (Index at = 0; at < ports_.cols(); ++at) {
            const Index port = served_[at / antennas] * antennas + at % antennas;
            ports_.col(at) = channel.eigen().col(port * subcarriers_ + k).conjugate();
            for (Index layer = 0; layer < received_.cols(); ++layer)
                received_(at, layer) =
                    ports_.col(at).dot(weights.eigen().col(layer * subcarriers_ + k));
        }
        add_subcarrier(&UserScore::beam_snr, &UserScore::rate, data_snr);
        receive_perfect_beams(data_snr);
        add_subcarrier(&UserScore::perfect_snr, &UserScore::perfect_rate, data_snr);
    }
    return scores_;
}

void UserRates::receive_perfect_beams(double data_snr)
{
    const Index layers = received_.cols(), count = ports_.cols();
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
    beams_.resize(rank, layers);
    const double least_load = 1e-11 * in_span.squaredNorm(); // for users with the same channel
    solver_.maximise_slnr(in_span, 1, streams_, no_error_.view(),
                          std::max(layers / data_snr, least_load), beams_);
    for (Index layer = 0; layer < layers; ++layer)
        if (const double length = beams_.col(layer).norm(); length > 0.0)
            beams_.col(layer) *= 1.0 / (length * std::sqrt(layers));
    adjoint_multiply(in_span, beams_, received_);
}

void UserRates::add_subcarrier(double UserScore::* snr, double UserScore::* rate, double data_snr)
{
    const auto add = [&](Index place, double sinr) {
        scores_[served_[place]].*snr += sinr / (subcarriers_ * streams_[place]);
        scores_[served_[place]].*rate += std::log2(1.0 + sinr) / subcarriers_;
    };
    if (received_.size() == 1)
        return add(0, data_snr * std::norm(received_(0, 0)));
    received_ *= std::sqrt(data_snr);
    const Index users = served_.size(), antennas = received_.rows() / users;
    for (Index place = 0, first = 0; place < users; first += streams_[place++]) {
        const auto layers = received_.middleRows(place * antennas, antennas);
        const SmallMatrix rows = unbiased_mmse(layers.middleCols(first, streams_[place]));
        for (Index stream = 0; stream < streams_[place]; ++stream)
            add(place, sinr_after(rows, stream, layers, first));
    }
}

} // namespace pilotloop
