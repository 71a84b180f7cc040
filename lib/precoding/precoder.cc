#include <pilotloop/precoding/precoder.h>

#include <algorithm>

namespace pilotloop {
namespace {

// A learned fading has been tested only over a few blocks, so the paper's beam, which leans on
// its error covariance, trusts it for only so many missing reports.
constexpr Block learned_horizon = 2;

} // namespace

void Precoder::forecast(const Users& users, Block block)
{
    means_.resize(users.size());
    errors_.resize(users.size());
    for (std::size_t place = 0; place < users.size(); ++place)
        users[place]->forecast_in_basis(block, means_[place], errors_[place]);
    weights_.resize(means_.front().rows(), users.size() * users.front()->band().subcarriers());
}

void Precoder::maximise_slnr(const Users& users)
{
    const Estimator& first = *users.front();
    const Index count = users.size(), rank = weights_.rows(), width = means_.front().cols();
    // A user whose own error already lets in much interference loses little by some more. Without
    // that weighting, a strong user's error would take all the directions from a weak one.
    worth_.resize(count);
    double load = 0.0;
    for (Index place = 0; place < count; ++place) {
        const double error = errors_[place].view().eigen().trace().real() / rank;
        worth_(place) = 1.0 / (1.0 + first.data_snr() * error);
        load = std::max(load, count * users[place]->beam_load());
    }
    worth_ /= worth_.maxCoeff();
    // Leakage adds up over the receive antennas. A user's own error meets each one's own noise.
    const double share = count == 1 ? 1.0 / first.receive_antennas() : 1.0;
    stacked_.resize(rank, count * width);
    error_.resize(rank);
    error_.padded().setZero();
    for (Index place = 0; place < count; ++place) {
        stacked_.middleCols(place * width, width) = std::sqrt(worth_(place)) * means_[place];
        blend(1.0, error_.view(), share * worth_(place), errors_[place].view(), error_.view());
    }
    solver_.maximise_slnr(stacked_, first.band().subcarriers(), first.receive_antennas(),
                          error_.view(), load, weights_);
}

const Matrix& Precoder::form(const Users& users, Block block, BeamRule rule)
{
    forecast(users, block);
    if (rule == BeamRule::gain && users.size() == 1)
        solver_.maximise_gain(means_.front(), errors_.front().view(), weights_);
    else
        maximise_slnr(users);
    const Index width = users.front()->band().subcarriers();
    for (std::size_t place = 0; place < users.size(); ++place)
        solver_.normalise(means_[place], users[place]->first_beam(),
                          weights_.middleCols(place * width, width));
    return weights_;
}

/// Leaves the beams in `stacked_` as on the wire, since a subspace holds only a part of them.
void Precoder::sweep(const Users& users, Block block)
{
    forecast(users, block);
    const Basis& basis = *users.front()->subspace().basis();
    const Index width = users.front()->band().subcarriers();
    stacked_.resize(basis.antennas(), weights_.cols());
    for (std::size_t place = 0; place < users.size(); ++place)
        sweeping_beam(block + place, stacked_.middleCols(place * width, width));
    basis.from_wire(stacked_, weights_);
    if (users.size() * means_.front().cols() == 1) // a receiver is told its gain as a real number
        stacked_ *= phasor_of(means_.front().col(0).dot(weights_.col(0)));
}

/// The other users' beams count as noise, which a receiver's antennas are not used to reject.
/// So does the error of its own beam's gain, if it is told that gain.
double Precoder::predicted_snr(const Users& users, Index place, BeamRule rule)
{
    Estimator& user = *users[place];
    const Index count = users.size(), width = user.band().subcarriers();
    const Index antennas = user.receive_antennas();
    images_.resizeLike(weights_);
    multiply(errors_[place].view(), weights_, images_);
    const auto error_of = [&](Index col) { return weights_.col(col).dot(images_.col(col)).real(); };
    if (rule == BeamRule::snr && count == 1) {
        const double load = user.beam_load();
        double snr = 0.0;
        for (Index col = 0; col < width * antennas; ++col)
            snr += std::norm(weights_.col(col % width).dot(means_[place].col(col))) /
                   (error_of(col % width) / antennas + load);
        return snr / width;
    }
    const double outside = std::max(0.0, 1.0 - weights_.col(place * width).squaredNorm());
    double signal = outside * user.subspace().outside_power(), interference = 0.0;
    for (Index other = 0; other < count; ++other) {
        double& power = other == place ? signal : interference;
        power += received_power(weights_.middleCols(other * width, width), means_[place]);
        for (Index k = 0; k < width; ++k)
            power += error_of(other * width + k) / width;
    }
    const double snr = user.data_snr() / count;
    return snr * signal / (1.0 + snr * interference / antennas);
}

void Precoder::hold(const Served& served, Block due, Block delay)
{
    const Block newest = served.presence.newest_usable;
    if (served.presence.missing(due) <= 0 ||
        (newest == held_since_ && held_means_.size() == served.users.size()))
        return;
    Block block = newest + delay;
    for (const Estimator* user : served.users)
        block = std::max(block, user->block());
    held_weights_ = form(served.users, block, BeamRule::gain);
    held_means_ = means_;
    held_since_ = newest;
}

/// Fills `weights_`, `means_` and `snrs_`.
void Precoder::choose_beams(const Served& served, Block block, Block delay, bool is_shared)
{
    const Users& users = served.users;
    Estimator& first = *users.front();
    const Block missing = served.presence.missing(block - delay);
    // Without feedback the paper's beam would turn away from the channel, to where it has no error.
    const bool is_stale = missing > (first.learns() ? learned_horizon : Presence::outage);
    const BeamRule rule = rule_ == BeamRule::snr && is_stale ? BeamRule::gain : rule_;
    // Neither a learned fading nor the nulls between users can be forecast through an outage.
    const bool holds =
        rule != BeamRule::sweep && missing > Presence::outage && (first.learns() || is_shared);
    snrs_.resize(users.size());
    if (rule == BeamRule::snr && users.size() == 1 && first.is_one_filter(block)) {
        means_.resize(1); // the paper's case, whose design has left a factor to reuse
        snrs_.front() = first.snr_beam(block, weights_, means_.front());
        return solver_.normalise(means_.front(), first.first_beam(), weights_);
    }
    if (rule == BeamRule::sweep) {
        sweep(users, block);
    } else if (holds) {
        hold(served, block - delay, delay);
        forecast(users, block);
        weights_ = held_weights_;
    } else {
        form(users, block, rule);
        if (served.presence.newest_usable < 0 && !is_shared)
            weights_.colwise() = first.first_beam();
    }
    for (std::size_t place = 0; place < users.size(); ++place)
        snrs_[place] = predicted_snr(users, place, rule);
    if (holds)
        means_ = held_means_;
}

void Precoder::steer(const Users& all, const Served& served, Block block, Block delay, Beams& out)
{
    choose_beams(served, block, delay, all.size() > 1);
    const Users& users = served.users;
    const Basis& basis = *users.front()->subspace().basis();
    const Index antennas = basis.antennas(), width = users.front()->band().subcarriers();
    const double amplitude = 1.0 / std::sqrt(users.size());
    out.resize(all.size());
    for (std::size_t index = 0; index < all.size(); ++index) {
        const Estimator& user = *all[index];
        Steering& own = out[index];
        own.block = block;
        own.data_snr = user.data_snr();
        own.innovation = user.model_fit().nis();
        own.rejected_reports = user.rejected_reports();
        own.weights.setZero(antennas * width);
        own.estimate.setZero(antennas * width * user.receive_antennas());
        own.gain = own.predicted_snr = 0.0;
        const std::size_t place = std::find(users.begin(), users.end(), &user) - users.begin();
        if (place == users.size())
            continue;
        const In beams = weights_.middleCols(place * width, width), mean = means_[place];
        const Out wire(own.weights.data(), antennas, width, antennas);
        if (rule_ == BeamRule::sweep)
            wire.eigen() = amplitude * stacked_.middleCols(place * width, width);
        else
            basis.to_wire(beams, wire, amplitude);
        basis.to_antennas(mean, {own.estimate.data(), antennas, mean.cols, antennas});
        own.gain = amplitude * std::sqrt(received_power(beams, mean));
        own.predicted_snr = snrs_[place];
    }
}

} // namespace pilotloop
