#include <pilotloop/tracking/belief.h>

namespace pilotloop {
namespace {

// Past 110 dB a measurement would cancel more digits of the covariance than a double has.
constexpr double least_relative_noise = 1e-11;

/// A stacked vector as a matrix with one column for each slot.
template <class Scalar> Window<Scalar> by_slot(Scalar* stacked, Index rank, Index order)
{
    return {stacked, rank, order, rank};
}

/// out = keep out + the sum over k of weights(k) Cov(slot k, `slot`). `out` may be one of those.
void mix_slots(In covariance, Index slot, const LagMatrix& weights, double keep, Out out)
{
    for (Index col = 0; col < out.cols; ++col)
        multiply(by_slot(&covariance(0, slot * out.rows + col), out.rows, weights.rows()), weights,
                 out.columns(col, 1), 1.0, keep);
}

/// In strips, so that the reads and the writes both stay in the cache.
void copy_adjoint(In from, Out to)
{
    constexpr Index strip = 8;
    for (Index first = 0; first < from.cols; first += strip) {
        const Index last = std::min(first + strip, from.cols);
        for (Index row = 0; row < from.rows; ++row) {
            for (Index col = first; col < last; ++col)
                to(col, row) = std::conj(from(row, col));
        }
    }
}

} // namespace

void KalmanGain::compute(In cross, Index now, In pilots, double noise, const Dynamics& dynamics)
{
    const Index count = pilots.cols;
    pilot_covariance_.resize(count, count);
    adjoint_multiply(pilots, cross.block(now, 0, pilots.rows, count), pilot_covariance_);
    const double floor = least_relative_noise * dynamics.scale() * pilots.eigen().squaredNorm();
    innovation.factor(pilot_covariance_, std::max(noise, floor));
    whitener_.setIdentity(count, count);
    innovation.whiten(whitener_);
    gain.resize(cross.rows, count);
    multiply_by_adjoint(cross, whitener_, gain);
}

void carry(In stacked, const Transition& gap, Out out)
{
    const Index order = gap.carry.rows(), rank = stacked.rows / order;
    const LagMatrix transposed = gap.carry.transpose();
    multiply(by_slot(stacked.data, rank, order), transposed, by_slot(out.data, rank, order));
}

void Belief::reset(const Dynamics& dynamics)
{
    rank = dynamics.rank();
    mean.setZero(rank * dynamics.order());
    covariance.resize(mean.size());
    dynamics.stationary_covariance(block, covariance.view());
}

void Belief::predict(const Belief& earlier, Block to, const Dynamics& dynamics)
{
    rank = earlier.rank;
    block = earlier.block;
    if (dynamics.order() == 1) {
        const Transition gap = dynamics.fading().transition(block, to);
        const Matrix& before = earlier.covariance.padded();
        block = to;
        mean = gap.carry(0, 0) * earlier.mean;
        covariance.resize(rank);
        blend(std::norm(gap.carry(0, 0)), before, 0.0, before, covariance.padded());
        dynamics.add_process_noise(gap.noise(0, 0).real(), covariance.view());
        return;
    }
    if (this != &earlier) {
        mean = earlier.mean;
        covariance = earlier.covariance;
    }
    if (to - block > order()) {
        leap(dynamics.fading().transition(block, to), dynamics);
        block = to;
    }
    while (block < to)
        step(dynamics);
}

/// Only the oldest slot's row and column change.
void Belief::step(const Dynamics& dynamics)
{
    const Transition next = dynamics.fading().transition(block, block + 1);
    const LagMatrix row = next.carry.row(next.newest), weights = row.transpose();
    const Out all = covariance.view();
    const Index slab = all.stride * rank; // the columns of one slot lie together
    ++block;
    multiply(by_slot(mean.data(), rank, order()), weights, mean.segment(now(), rank));
    multiply_by_adjoint(by_slot(all.data, slab, order()), row, by_slot(&all(0, now()), slab, 1));
    const Out present = all.block(now(), now(), rank, rank);
    mix_slots(all, next.newest, weights, 0.0, present);
    dynamics.add_process_noise(1.0, present);
    make_hermitian(present);
    for (Index other = 0; other < all.rows; other += rank) {
        if (other != now())
            copy_adjoint(all.block(other, now(), rank, rank), all.block(now(), other, rank, rank));
    }
}

void Belief::leap(const Transition& gap, const Dynamics& dynamics)
{
    carry(Vector(mean), gap, mean);
    const Out all = covariance.view();
    const Index slab = all.stride * rank;
    Matrix half(all.stride, all.cols);
    multiply_by_adjoint(by_slot(all.data, slab, order()), gap.carry,
                        by_slot(half.data(), slab, order()));
    for (Index col = 0; col < all.cols; ++col)
        carry(half.col(col).head(all.rows), gap, all.columns(col, 1));
    for (Index col = 0; col < order(); ++col) {
        for (Index row = col; row < order(); ++row)
            dynamics.add_process_noise(gap.noise(row, col),
                                       all.block(row * rank, col * rank, rank, rank));
    }
    make_hermitian(all);
}

void Belief::cross_with(In pilots, Matrix& out) const
{
    out.resize(mean.size(), pilots.cols);
    multiply(covariance.view().columns(now(), rank), pilots, out);
}

void Belief::correct(In removed, In added)
{
    if (added.cols == 0)
        return multiply_by_adjoint(removed, removed, covariance.view(), -1.0, 1.0);
    left_.resize(removed.rows, removed.cols + added.cols);
    right_.resizeLike(left_);
    left_ << removed.eigen(), added.eigen();
    right_ << -removed.eigen(), added.eigen();
    multiply_by_adjoint(left_, right_, covariance.view(), 1.0, 1.0);
}

void Belief::rebuild_history(const Dynamics& dynamics)
{
    const Vector present = present_mean().eigen();
    Matrix change = present_covariance().eigen();
    reset(dynamics);
    change -= present_covariance().eigen();
    const Fading& fading = dynamics.fading();
    const auto start = [&](Index lag) { return slot_of(block - lag, order()) * rank; };
    for (Index row = 0; row < order(); ++row) {
        mean.segment(start(row), rank) = fading.correlation(-row) * present;
        for (Index col = 0; col < order(); ++col)
            covariance.view().block(start(row), start(col), rank, rank).eigen() +=
                fading.correlation(-row) * fading.correlation(col) * change;
    }
    make_hermitian(covariance.view());
}

void Belief::forecast_mean(const Transition& ahead, Vector& out) const
{
    const LagMatrix weights = ahead.carry.row(ahead.newest).transpose();
    out.resize(rank);
    multiply(by_slot(mean.data(), rank, order()), weights, out);
}

void Belief::forecast_covariance(const Transition& ahead, const Dynamics& dynamics,
                                 Square& out) const
{
    out.resize(rank);
    const auto row = ahead.carry.row(ahead.newest);
    if (order() == 1) {
        blend(std::norm(row(0)), covariance.padded(), 0.0, covariance.padded(), out.padded());
    } else {
        for (Index slot = 0; slot < order(); ++slot) {
            const LagMatrix weights = row.transpose() * std::conj(row(slot));
            mix_slots(covariance.view(), slot, weights, slot == 0 ? 0.0 : 1.0, out.view());
        }
    }
    dynamics.add_process_noise(ahead.noise(ahead.newest, ahead.newest).real(), out.view());
}

void Belief::cross_covariance(const Transition& ahead, Square& out) const
{
    out.resize(rank);
    mix_slots(covariance.view(), slot_of(block, order()), ahead.carry.row(ahead.newest).transpose(),
              0.0, out.view());
}

} // namespace pilotloop
