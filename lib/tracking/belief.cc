#include <pilotloop/tracking/belief.h>

namespace pilotloop {
namespace {

// Past 110 dB a measurement would cancel more digits of the covariance than a double has.
constexpr double least_relative_noise = 1e-11;

/// A stacked vector as a matrix with one column for each lag.
template <class Scalar> Window<Scalar> by_lag(Scalar* stacked, Index rank, Index order)
{
    return {stacked, rank, order, rank};
}

/// out = keep out + sum over k of weights(k) Cov(g[l-k], g[l-lag])
void mix_lags(In covariance, Index lag, const LagMatrix& weights, double keep, Out out)
{
    for (Index col = 0; col < out.cols; ++col)
        multiply(by_lag(&covariance(0, lag * out.rows + col), out.rows, weights.rows()), weights,
                 out.columns(col, 1), 1.0, keep);
}

} // namespace

Fingerprint Belief::history_after_predict(Fingerprint before, Block to, const Dynamics& dynamics)
{
    return before.then(dynamics.fingerprint()).then(to);
}

Fingerprint Belief::history_after_condition(Fingerprint before, In pilots, double noise)
{
    const Complex variance = noise;
    return before.then(pilots).then(In(&variance, 1, 1, 1));
}

void Belief::carry_mean(In earlier, const Transition& gap)
{
    const Index order = gap.carry.rows(), rank = earlier.rows / order;
    const LagMatrix transposed = gap.carry.transpose();
    mean.resize(earlier.rows);
    multiply(by_lag(earlier.data, rank, order), transposed, by_lag(mean.data(), rank, order));
}

void Belief::predict(const Belief& earlier, Block to, const Dynamics& dynamics,
                     KalmanScratch& scratch)
{
    const Index rank = dynamics.rank(), order = dynamics.order();
    const Transition gap = dynamics.transition(to - earlier.block);
    block = to;
    history = history_after_predict(earlier.history, to, dynamics);
    covariance.resize(rank * order);
    const Matrix& before = earlier.covariance.padded();
    if (order == 1) {
        mean = gap.carry(0, 0) * earlier.mean;
        blend(std::norm(gap.carry(0, 0)), before, 0.0, before, covariance.padded());
        dynamics.add_process_noise(gap.noise(0, 0).real(), covariance.view());
        return;
    }
    const LagMatrix transposed = gap.carry.transpose();
    scratch.half_carried.resize(rank * order);
    Complex* half = scratch.half_carried.padded().data();
    std::copy_n(earlier.mean.data(), rank * order, half);
    carry_mean(scratch.half_carried.view().columns(0, 1), gap);

    const Index slab = before.rows() * rank; // the columns of one lag lie together
    multiply_by_adjoint(by_lag(before.data(), slab, order), gap.carry, by_lag(half, slab, order));
    const Out after = covariance.view();
    for (Index col = 0; col < after.cols; ++col)
        multiply(by_lag(half + col * after.stride, rank, order), transposed,
                 by_lag(&after(0, col), rank, order));
    for (Index col = 0; col < order; ++col) {
        for (Index row = col; row < order; ++row)
            dynamics.add_process_noise(gap.noise(row, col),
                                       after.block(row * rank, col * rank, rank, rank));
    }
    make_hermitian(after);
}

void Belief::condition(In pilots, double noise, const Dynamics& dynamics, KalmanScratch& scratch)
{
    const Index rank = pilots.rows, count = pilots.cols, size = covariance.order();
    history = history_after_condition(history, pilots, noise);
    scratch.cross.resize(size, count);
    scratch.pilot_covariance.resize(count, count);
    multiply(covariance.view().columns(0, rank), pilots, scratch.cross);
    adjoint_multiply(pilots, scratch.cross.topRows(rank), scratch.pilot_covariance);
    const double floor = least_relative_noise * dynamics.scale() * pilots.eigen().squaredNorm();
    scratch.innovation.factor(scratch.pilot_covariance, std::max(noise, floor));

    scratch.whitened.setIdentity(count, count);
    scratch.innovation.whiten(scratch.whitened);
    scratch.gain.resize(size, count);
    multiply_by_adjoint(scratch.cross, scratch.whitened, scratch.gain);
    multiply_by_adjoint(scratch.gain, scratch.gain, covariance.view(), -1.0, 1.0);
}

void Belief::rebuild_history(const Dynamics& dynamics)
{
    const Index rank = dynamics.rank(), order = dynamics.order();
    history = Fingerprint();
    const Vector now = mean.head(rank);
    Matrix change = covariance.view().block(0, 0, rank, rank).eigen();
    mean.resize(rank * order);
    covariance.resize(rank * order);
    dynamics.stationary_covariance(covariance.view());
    change -= covariance.view().block(0, 0, rank, rank).eigen();
    for (Index row = 0; row < order; ++row) {
        const Complex back = std::conj(dynamics.correlation(row));
        mean.segment(row * rank, rank) = back * now;
        for (Index col = 0; col <= row; ++col)
            covariance.view().block(row * rank, col * rank, rank, rank).eigen() +=
                back * dynamics.correlation(col) * change;
    }
    make_hermitian(covariance.view());
}

void Belief::forecast_mean(const Transition& ahead, Vector& out) const
{
    const Index order = ahead.carry.rows(), rank = mean.size() / order;
    const LagMatrix weights = ahead.carry.row(0).transpose();
    out.resize(rank);
    multiply(by_lag(mean.data(), rank, order), weights, out);
}

void Belief::forecast_covariance(const Transition& ahead, const Dynamics& dynamics,
                                 Square& out) const
{
    out.resize(dynamics.rank());
    if (dynamics.order() == 1) {
        const Matrix& now = covariance.padded();
        blend(std::norm(ahead.carry(0, 0)), now, 0.0, now, out.padded());
    } else {
        for (Index lag = 0; lag < dynamics.order(); ++lag) {
            const LagMatrix weights =
                ahead.carry.row(0).transpose() * std::conj(ahead.carry(0, lag));
            mix_lags(covariance.view(), lag, weights, lag == 0 ? 0.0 : 1.0, out.view());
        }
    }
    dynamics.add_process_noise(ahead.noise(0, 0).real(), out.view());
}

void Belief::cross_covariance(const Transition& ahead, Square& out) const
{
    out.resize(covariance.order() / ahead.carry.rows());
    mix_lags(covariance.view(), 0, ahead.carry.row(0).transpose(), 0.0, out.view());
}

} // namespace pilotloop
