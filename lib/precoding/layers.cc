#include <pilotloop/precoding/layers.h>

#include <pilotloop/linalg/columns.h>
#include <pilotloop/linalg/small.h>

#include <algorithm>
#include <utility>

namespace pilotloop {
namespace {

// The part of a stream's gain that is not forecast has Rayleigh fading. Rates go with the logarithm
// of the power, so it counts with its geometric mean: exp(-Euler's constant) of its mean.
constexpr double worth_of_own_error = 0.56;
// Every user's error meets every layer. More layers than these are judged on a few subcarriers, or
// the cost would grow as the square of the users.
constexpr Index fully_judged_layers = 4;

} // namespace

Index subcarriers_to_judge(const Estimator& user, Index width, Index layers)
{
    const Index affordable = layers > fully_judged_layers ? judged_subcarriers : width;
    return std::min({width, affordable, user.effort().subcarriers});
}

void Layers::clear()
{
    members_.clear();
    streams_.clear();
}

void Layers::add(Estimator& user, In mean, In error, Index streams)
{
    members_.push_back({&user, mean, error, members_.empty() ? 0 : count()});
    streams_.push_back(streams);
}

Index Layers::subcarriers() const
{
    return members_.front().mean.cols / members_.front().user->receive_antennas();
}

In Layers::beams_of(Index place) const { return const_cast<Layers*>(this)->beams_of(place); }

Out Layers::beams_of(Index place)
{
    const Index width = subcarriers();
    return Out(weights_).columns(members_[place].first_layer * width, streams_[place] * width);
}

void Layers::maximise_slnr()
{
    const Estimator& first = *members_.front().user;
    const Index users = members_.size(), rank = weights_.rows(), width = members_.front().mean.cols;
    // A user whose own error already lets in much interference loses little by some more. Without
    // that weighting, a strong user's error would take all the directions from a weak one.
    worth_.resize(users);
    double load = 0.0;
    for (Index place = 0; place < users; ++place) {
        const double error = members_[place].error.eigen().trace().real() / rank;
        worth_(place) = 1.0 / (1.0 + first.data_snr() * error);
        load = std::max(load, count() * members_[place].user->beam_load());
    }
    worth_ /= worth_.maxCoeff();
    // Leakage adds up over the receive antennas. A user's own error meets each one's own noise.
    const double share = users == 1 ? 1.0 / first.receive_antennas() : 1.0;
    stacked_.resize(rank, users * width);
    error_.resize(rank);
    error_.padded().setZero();
    for (Index place = 0; place < users; ++place) {
        const Member& member = members_[place];
        blend(std::sqrt(worth_(place)), member.mean, 0.0, member.mean,
              stacked_.middleCols(place * width, width));
        blend(1.0, error_.view(), share * worth_(place), member.error, error_.view());
    }
    solver_.maximise_slnr(stacked_, subcarriers(), streams_, error_.view(), load, weights_);
}

/// Keeps the beams as on the wire too, since a subspace holds only a part of them.
void Layers::sweep(Block step)
{
    const Member& first = members_.front();
    const Basis& basis = *first.user->subspace().basis();
    const Index width = subcarriers();
    swept_.resize(basis.antennas(), weights_.cols());
    for (Index layer = 0; layer < count(); ++layer)
        sweeping_beam(step + layer, swept_.middleCols(layer * width, width));
    basis.from_wire(swept_, weights_);
    if (count() * first.mean.cols == 1) // a receiver is told its gain as a real number
        swept_ *= phasor_of(first.mean.eigen().col(0).dot(weights_.col(0)));
}

void Layers::form(BeamRule rule, Block step)
{
    const Member& first = members_.front();
    weights_.resize(first.mean.rows, count() * subcarriers());
    if (rule == BeamRule::sweep)
        return sweep(step);
    if (rule == BeamRule::gain && members_.size() == 1)
        solver_.maximise_gain(first.mean, subcarriers(), first.error, weights_);
    else
        maximise_slnr();
    normalise();
}

void Layers::normalise()
{
    for (std::size_t place = 0; place < members_.size(); ++place)
        solver_.normalise(members_[place].user->first_beam(), subcarriers(), beams_of(place));
}

void Layers::smooth()
{
    for (std::size_t place = 0; place < members_.size(); ++place)
        solver_.smooth(members_[place].mean, subcarriers(), beams_of(place));
}

void Layers::take_first_beams()
{
    weights_.setZero(members_.front().mean.rows, count() * subcarriers());
    normalise();
}

void Layers::to_wire(Index place, BeamRule rule, Out wire) const
{
    const Member& member = members_[place];
    const double amplitude = 1.0 / std::sqrt(count());
    if (rule == BeamRule::sweep)
        wire.eigen() = amplitude * swept_.middleCols(member.first_layer * subcarriers(), wire.cols);
    else
        member.user->subspace().basis()->to_wire(beams_of(place), wire, amplitude);
}

double Layers::gain(Index place, In mean)
{
    const Index width = subcarriers();
    double power = 0.0;
    for (Index stream = 0; stream < streams_[place]; ++stream)
        power += solver_.received_power(beams_of(place).columns(stream * width, width), mean);
    return std::sqrt(power / (streams_[place] * count()));
}

/// w^H P w of every beam: what a user receives of it beyond the forecast, at all its antennas.
/// That includes the part of a swept beam that lies outside the subspace. Other beams have none.
void Layers::weigh_errors(Index place)
{
    const Index width = subcarriers();
    const Index judged = subcarriers_to_judge(*members_[place].user, width, count());
    sample_subcarriers(weights_, width, judged, sampled_);
    images_.resizeLike(sampled_);
    sampled_errors_.resize(sampled_.cols());
    multiply(members_[place].error, sampled_, images_);
    dot_columns(sampled_, images_, sampled_errors_.data());
    Estimator& user = *members_[place].user;
    if (const double outside = user.subspace().outside_power(); outside > 0.0) {
        for (Index part = 0; part < sampled_.cols(); ++part)
            sampled_errors_(part) += outside * user.receive_antennas() *
                                     std::max(0.0, 1.0 - sampled_.col(part).squaredNorm());
    }
    errors_.resize(weights_.cols());
    for (Index part = 0, first = 0; part < sampled_.cols(); ++part) {
        const Index end = (part + 1) * width / judged;
        errors_.segment(first, end - first).setConstant(sampled_errors_(part).real());
        first = end;
    }
}

/// The other users' beams count as noise, which a receiver's antennas are not used to reject.
/// So does the error of its own beam's gain, if it is told that gain.
double Layers::predicted_snr(Index place, BeamRule rule)
{
    const Member& own = members_[place];
    const Index width = subcarriers(), antennas = own.user->receive_antennas();
    weigh_errors(place);
    if (rule == BeamRule::snr && count() == 1) {
        const auto gains = solver_.gains(weights_, own.mean).eigen();
        const auto noises = errors_.array() / antennas + own.user->beam_load();
        return (gains.rowwise().squaredNorm().array() / noises).mean();
    }
    double signal = 0.0, interference = 0.0;
    for (Index layer = 0; layer < count(); ++layer) {
        double& power = layer == own.first_layer ? signal : interference;
        power += solver_.received_power(weights_.middleCols(layer * width, width), own.mean) +
                 errors_.segment(layer * width, width).mean();
    }
    const double snr = own.user->data_snr() / count();
    return snr * signal / (1.0 + snr * interference / antennas);
}

/// SINR_i = 1 / [(I + (A^H A + D) / n)^-1]_ii - 1, where A has the forecast gains of the user's S
/// streams at its R antennas, and n is the noise and the other users' leakage at one antenna.
///
/// The errors of A are noise to a receiver that is told its gains. One that measures them has
/// their power as signal, D, in the R - S + 1 dimensions that the other streams leave.
void Layers::predict_sinrs(Index place, BeamRule rule, RealVector& sinrs)
{
    const Member& own = members_[place];
    const Index width = subcarriers(), antennas = own.user->receive_antennas();
    const Index streams = streams_[place], first = own.first_layer;
    const bool is_told = rule == BeamRule::snr;
    const double credit = is_told ? 0.0 : worth_of_own_error * (antennas - streams + 1) / antennas;
    weigh_errors(place);
    const auto errors = errors_.reshaped(width, count());
    const double load = count() * own.user->beam_load();
    gains_.resize(antennas, count());
    sinrs.resize(streams * width);
    SmallMatrix gram(streams, streams);
    for (Index k = 0; k < width; ++k) {
        adjoint_multiply(on_subcarrier(own.mean, k, width),
                         on_subcarrier<const Complex>(weights_, k, width), gains_);
        double leakage = 0.0;
        for (Index layer = 0; layer < count(); ++layer) {
            if (layer < first || layer >= first + streams)
                leakage += gains_.col(layer).squaredNorm() + errors(k, layer);
            else if (is_told)
                leakage += errors(k, layer);
        }
        const double noise = load + std::max(leakage, 0.0) / antennas;
        const auto gains = gains_.middleCols(first, streams);
        gram = gains.adjoint().lazyProduct(gains);
        gram.diagonal().real() += credit * errors.row(k).segment(first, streams).cwiseMax(0.0);
        if (streams == 1) {
            sinrs(k) = gram(0, 0).real() / noise;
            continue;
        }
        const SmallMatrix left = mmse_errors(gram / noise);
        for (Index stream = 0; stream < streams; ++stream)
            sinrs(stream * width + k) = std::max(0.0, 1.0 / left(stream, stream).real() - 1.0);
    }
}

} // namespace pilotloop
