#include <pilotloop/linalg/small.h>
#include <pilotloop/sim/scores.h>
#include <pilotloop/sim/user_rates.h>

#include <utility>

namespace pilotloop {
namespace {

// Of the channels' power. It keeps the beams finite for users with the same channel.
constexpr double least_perfect_load = 1e-11;

/// Copies subcarrier k's columns to `out`, with their imaginary parts times `sign`. Returns the
/// end.
template <class Scalar>
Complex* gather_columns(Window<const Scalar> all, Index k, Index subcarriers, double sign,
                        Complex* out)
{
    const Eigen::Array2d signs(1.0, sign);
    for (Index col = k; col < all.cols; col += subcarriers)
        for (Index row = 0; row < all.rows; ++row)
            Eigen::Array2d::Map(reinterpret_cast<double*>(out++)) = signs * parts_of(all(row, col));
    return out;
}

} // namespace

/// Logarithms are slow, so one is taken of many factors.
void UserRates::Sums::add(double sinr)
{
    sinr_ += sinr;
    product_ *= 1.0 + sinr;
    if (product_ > 1e100)
        rate_ += std::log2(std::exchange(product_, 1.0));
}

UserRates::UserRates(Index users, Index subcarriers, bool any_phase)
    : subcarriers_(subcarriers), any_phase_(any_phase), scores_(users)
{
}

const std::vector<UserScore>& UserRates::score(In channel, In weights, In estimate,
                                               const StreamCounts& streams, double data_snr)
{
    const Index width = channel.cols / streams.size();
    std::vector<UserLink<Complex>> users;
    Index first = 0, first_beam = 0;
    for (const Index count : streams) {
        users.push_back({channel.columns(first, width), estimate.columns(first, width),
                         weights.columns(first_beam, count * subcarriers_)});
        first += width;
        first_beam += count * subcarriers_;
    }
    return score(users, data_snr);
}

template <class Scalar>
const std::vector<UserScore>& UserRates::score(const std::vector<UserLink<Scalar>>& users,
                                               double data_snr)
{
    served_.clear();
    streams_.clear();
    layers_ = 0;
    for (std::size_t user = 0; user < users.size(); ++user) {
        const UserLink<Scalar>& link = users[user];
        UserScore& own = scores_[user] = {};
        if (link.weights.cols == 0) {
            own.beam_snr = own.perfect_snr = own.nmse = std::nan("");
            continue;
        }
        served_.push_back(user);
        layers_ += streams_.emplace_back(link.weights.cols / subcarriers_);
        own.nmse = normalised_error(link.channel, link.estimate, subcarriers_, any_phase_);
    }
    achieved_.assign(served_.size(), Sums());
    perfect_.assign(served_.size(), Sums());
    for (Index first = 0; first < subcarriers_ && layers_ > 0; first += lane_count) {
        used_lanes_ = std::min(lane_count, subcarriers_ - first);
        receive_beams(users, first);
        add_sinrs(achieved_, data_snr);
        receive_perfect_beams(users.front().channel.rows, data_snr);
        add_sinrs(perfect_, data_snr);
    }
    for (std::size_t place = 0; place < served_.size(); ++place) {
        UserScore& own = scores_[served_[place]];
        own.beam_snr = achieved_[place].sinr() / (subcarriers_ * streams_[place]);
        own.perfect_snr = perfect_[place].sinr() / (subcarriers_ * streams_[place]);
        own.rate = achieved_[place].rate() / subcarriers_;
        own.perfect_rate = perfect_[place].rate() / subcarriers_;
    }
    return scores_;
}

template const std::vector<UserScore>& UserRates::score(const std::vector<UserLink<Sample>>&,
                                                        double);

/// G^H W and G^H G, with a column of G for each served port's conjugate channel. Nothing after
/// these products grows with the size of the array.
template <class Scalar>
void UserRates::receive_beams(const std::vector<UserLink<Scalar>>& users, Index first_subcarrier)
{
    const Index antennas = users.front().channel.rows;
    const Index ports = served_.size() * users.front().channel.cols / subcarriers_;
    columns_.resize(antennas, ports + layers_);
    products_.resize(ports, ports + layers_);
    gram_.resize(ports, ports);
    received_.resize(ports, layers_);
    for (Index lane = 0, k = first_subcarrier; lane < lane_count; ++lane, ++k) {
        if (lane < used_lanes_) { // the others repeat the last
            Complex* next = columns_.data();
            for (const Index user : served_)
                next = gather_columns(users[user].channel, k, subcarriers_, -1.0, next);
            for (const Index user : served_)
                next = gather_columns(users[user].weights, k, subcarriers_, 1.0, next);
            adjoint_multiply(columns_.leftCols(ports), columns_, products_);
        }
        gram_.set(lane, 0, products_.leftCols(ports));
        received_.set(lane, 0, products_.rightCols(layers_));
    }
}

/// The beams of BeamSolver::maximise_slnr() lie in the span of the channels, in which those are the
/// columns of T, with T^H T = G^H G. So the beams are W = (T T^H / load + I)^-1 T, up to their
/// sizes, and the ports receive T^H W.
void UserRates::receive_perfect_beams(Index antennas, double data_snr)
{
    const Index ports = gram_.rows();
    LaneReals power = LaneReals::Zero();
    for (Index port = 0; port < ports; ++port)
        power += gram_(port, port).real;
    const LaneReals inverse_load = (least_perfect_load * power).inverse().min(data_snr / layers_);
    span_.factor(gram_, antennas);
    const LaneMatrix &channels = span_.upper(), &adjoint = span_.lower();
    for (Index col = 0; col < ports; ++col) {
        for (Index row = 0; row <= col; ++row)
            gram_(row, col) = adjoint.dot(row, adjoint, col, col, ports) * inverse_load;
        gram_(col, col).real += 1.0;
    }
    loaded_.factor(gram_, ports);
    loaded_.solve(beams_ = channels);

    LaneMatrix& heard = gram_;
    for (Index beam = 0; beam < ports; ++beam)
        for (Index port = 0; port < ports; ++port)
            heard(port, beam) = channels.dot(port, beams_, beam, 0, port + 1);
    if (ports > Index(served_.size()))
        mix_streams(heard);
    for (Index layer = 0; layer < layers_; ++layer) {
        const LaneReals sent = double(layers_) * beams_.dot(layer, beams_, layer, 0, ports).real;
        const LaneReals scale = (sent > 0.0).select(sent.sqrt().inverse(), 0.0);
        for (Index port = 0; port < ports; ++port)
            received_(port, layer) = heard(port, layer) * scale;
    }
}

/// A user with several receive antennas mixes their beams by the eigenvectors of what it hears of
/// them. The layers' beams then come first.
void UserRates::mix_streams(LaneMatrix& heard)
{
    const Index antennas = heard.rows() / served_.size();
    SmallMatrix own(antennas, antennas);
    const Out unmixed = Out(products_).columns(0, antennas);
    for (Index lane = 0; lane < used_lanes_; ++lane) {
        Index port = 0, layer = 0;
        for (const Index count : streams_) {
            heard.get(lane, port, port, own);
            const SmallMatrix best = eigenvectors(own);
            const Out mixed = Out(products_).columns(antennas, count);
            for (LaneMatrix* each : {&beams_, &heard}) {
                each->get(lane, 0, port, unmixed);
                multiply(unmixed, best.leftCols(count), mixed);
                each->set(lane, layer, mixed);
            }
            port += antennas;
            layer += count;
        }
    }
}

void UserRates::add_sinrs(std::vector<Sums>& users, double data_snr)
{
    const Index antennas = received_.rows() / users.size();
    if (antennas == 1) { // each user has one stream, and nothing to combine
        for (Index own = 0; own < layers_; ++own) {
            LaneReals leakage = LaneReals::Zero();
            for (Index layer = 0; layer < layers_; ++layer)
                if (layer != own)
                    leakage += received_(own, layer).power();
            const LaneReals sinrs =
                data_snr * received_(own, own).power() / (1.0 + data_snr * leakage);
            for (Index lane = 0; lane < used_lanes_; ++lane)
                users[own].add(sinrs(lane));
        }
        return;
    }
    const Out layers = Out(products_).block(0, 0, antennas, layers_);
    for (Index lane = 0; lane < used_lanes_; ++lane) {
        for (std::size_t place = 0, first = 0; place < users.size(); first += streams_[place++]) {
            received_.get(lane, place * antennas, 0, layers);
            layers.eigen() *= std::sqrt(data_snr);
            const SmallMatrix rows = unbiased_mmse(layers.columns(first, streams_[place]).eigen());
            for (Index stream = 0; stream < streams_[place]; ++stream)
                users[place].add(sinr_after(rows, stream, layers, first));
        }
    }
}

} // namespace pilotloop
