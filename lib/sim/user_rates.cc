#include <pilotloop/linalg/small.h>
#include <pilotloop/sim/scores.h>
#include <pilotloop/sim/user_rates.h>

namespace pilotloop {
namespace {

// Of the channels' power. It keeps the beams finite for users with the same channel.
constexpr double least_perfect_load = 1e-11;

/// The sum of log2(1 + SINR), as the logarithm of a product, since logarithms are slow.
template <class Sinrs> double sum_of_rates(const Sinrs& sinrs)
{
    double sum = 0.0, product = 1.0;
    for (const double sinr : sinrs.reshaped()) {
        product *= 1.0 + sinr;
        if (product > 1e100) {
            sum += std::log2(product);
            product = 1.0;
        }
    }
    return sum + std::log2(product);
}

/// Copies subcarrier k's columns to `out`, and returns the end of the copy.
template <class Real>
Complex* gather_columns(Window<const std::complex<Real>> all, Index k, Index subcarriers,
                        Complex* out)
{
    for (Index col = k; col < all.cols; col += subcarriers, out += all.rows)
        std::copy_n(reinterpret_cast<const Real*>(&all(0, col)), 2 * all.rows,
                    reinterpret_cast<double*>(out));
    return out;
}

} // namespace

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
    if (served_.empty())
        return scores_;
    receive_beams(users);
    add_scores(&UserScore::beam_snr, &UserScore::rate, data_snr);
    receive_perfect_beams(users.front().channel.rows, data_snr);
    add_scores(&UserScore::perfect_snr, &UserScore::perfect_rate, data_snr);
    return scores_;
}

template const std::vector<UserScore>& UserRates::score(const std::vector<UserLink<Sample>>&,
                                                        double);

/// G^H W and G^H G, with a column of G for each served port's conjugate channel. Nothing after
/// these products grows with the size of the array.
template <class Scalar> void UserRates::receive_beams(const std::vector<UserLink<Scalar>>& users)
{
    const Index antennas = users.front().channel.rows;
    const Index ports = served_.size() * users.front().channel.cols / subcarriers_;
    columns_.resize(antennas, ports + layers_);
    products_.resize(ports, ports + layers_);
    gram_.resize(subcarriers_, ports, ports);
    received_.resize(subcarriers_, ports, layers_);
    for (Index k = 0; k < subcarriers_; ++k) {
        Complex* next = columns_.data();
        for (const Index user : served_)
            next = gather_columns(users[user].channel, k, subcarriers_, next);
        Vector::Map(columns_.data(), antennas * ports) =
            Vector::Map(columns_.data(), antennas * ports).conjugate();
        for (const Index user : served_)
            next = gather_columns(users[user].weights, k, subcarriers_, next);
        adjoint_multiply(columns_.leftCols(ports), columns_, products_);
        gram_.on(k) = products_.leftCols(ports);
        received_.on(k) = products_.rightCols(layers_);
    }
}

/// The beams of BeamSolver::maximise_slnr() lie in the span of the channels, in which those are the
/// columns of T, with T^H T = G^H G. So the beams are W = (T T^H / load + I)^-1 T, up to their
/// sizes, and the ports receive T^H W.
void UserRates::receive_perfect_beams(Index antennas, double data_snr)
{
    const Index ports = gram_.rows();
    span_.factor(gram_, antennas);
    const BandMatrix& channels = span_.upper();
    scales_.setZero(subcarriers_);
    for (Index port = 0; port < ports; ++port)
        scales_ += gram_(port, port).real();
    scales_ = (least_perfect_load * scales_).inverse().min(data_snr / layers_); // 1 / load
    for (Index col = 0; col < ports; ++col) {
        for (Index row = 0; row <= col; ++row) {
            gram_(row, col).setZero();
            for (Index port = col; port < ports; ++port)
                gram_(row, col) += channels(row, port) * channels(col, port).conjugate();
            gram_(row, col) *= scales_;
        }
        gram_(col, col) += 1.0;
    }
    loaded_.factor(gram_, ports);
    loaded_.solve(beams_ = channels);

    BandMatrix& heard = gram_;
    for (Index beam = 0; beam < ports; ++beam) {
        for (Index port = 0; port < ports; ++port) {
            heard(port, beam).setZero();
            for (Index row = 0; row <= port; ++row)
                heard(port, beam) += channels(row, port).conjugate() * beams_(row, beam);
        }
    }
    if (ports > Index(served_.size()))
        mix_streams(heard);
    for (Index layer = 0; layer < layers_; ++layer) {
        scales_.setZero();
        for (Index row = 0; row < ports; ++row)
            scales_ += beams_(row, layer).abs2();
        scales_ = (scales_ > 0.0).select((layers_ * scales_).rsqrt(), 0.0);
        for (Index port = 0; port < ports; ++port)
            received_(port, layer) = heard(port, layer) * scales_;
    }
}

/// A user with several receive antennas mixes their beams by the eigenvectors of what it hears of
/// them. The layers' beams then come first.
void UserRates::mix_streams(BandMatrix& heard)
{
    const Index antennas = heard.rows() / served_.size();
    for (Index k = 0; k < subcarriers_; ++k) {
        Index port = 0, layer = 0;
        for (const Index count : streams_) {
            const SmallMatrix best =
                eigenvectors(heard.on(k).block(port, port, antennas, antennas));
            for (BandMatrix* each : {&beams_, &heard}) {
                products_ = each->on(k).middleCols(port, antennas);
                each->on(k).middleCols(layer, count) = products_.lazyProduct(best.leftCols(count));
            }
            port += antennas;
            layer += count;
        }
    }
}

/// With one antenna a user has one stream, and nothing to combine.
void UserRates::find_sinrs(double data_snr)
{
    const Index antennas = received_.rows() / served_.size();
    sinrs_.setZero(subcarriers_, layers_);
    if (antennas == 1) {
        for (Index own = 0; own < layers_; ++own) {
            auto sinr = sinrs_.col(own);
            for (Index layer = 0; layer < layers_; ++layer)
                if (layer != own)
                    sinr += received_(own, layer).abs2();
            sinr = data_snr * received_(own, own).abs2() / (1.0 + data_snr * sinr);
        }
        return;
    }
    for (Index k = 0; k < subcarriers_; ++k) {
        Index port = 0, first = 0;
        for (const Index count : streams_) {
            products_ = std::sqrt(data_snr) * received_.on(k).middleRows(port, antennas);
            const SmallMatrix rows = unbiased_mmse(products_.middleCols(first, count));
            for (Index stream = 0; stream < count; ++stream)
                sinrs_(k, first + stream) = sinr_after(rows, stream, products_, first);
            port += antennas;
            first += count;
        }
    }
}

void UserRates::add_scores(double UserScore::* snr, double UserScore::* rate, double data_snr)
{
    find_sinrs(data_snr);
    for (std::size_t place = 0, first = 0; place < served_.size(); first += streams_[place++]) {
        const auto own = sinrs_.middleCols(first, streams_[place]);
        scores_[served_[place]].*snr = own.mean();
        scores_[served_[place]].*rate = sum_of_rates(own) / subcarriers_;
    }
}

} // namespace pilotloop
