#include <pilotloop/tracking/kalman/belief.h>

namespace pilotloop {
namespace {

/// A stacked vector as a matrix with one column for each slot.
template <class Scalar> Window<Scalar> by_slot(Scalar* stacked, Index rank, Index order)
{
    return {stacked, rank, order, rank};
}

} // namespace

void KalmanGain::factor(In cross, Index now, In pilots, double noise, const Dynamics& dynamics)
{
    const Index count = pilots.cols;
    pilot_covariance_.resize(count, count);
    adjoint_multiply(pilots, cross.block(now, 0, pilots.rows, count), pilot_covariance_);
    innovation.factor(pilot_covariance_, std::max(noise, dynamics.least_noise(pilots)));
}

void KalmanGain::compute(In cross, Index now, In pilots, double noise, const Dynamics& dynamics)
{
    const Index count = pilots.cols;
    factor(cross, now, pilots, noise, dynamics);
    innovation.invert_root(whitener_);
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

/// out = Cov(the sum over k of weights(k) slot k, `slot`), or its adjoint. `out` may be a part that
/// is stored the same way round.
void Belief::mix_slots(const LagMatrix& weights, Index slot, bool adjoint, Out out) const
{
    WeightedSum stored, mirrored;
    for (Index k = 0; k < order(); ++k) {
        if (k > slot || (k == slot && !adjoint))
            stored.add(weights(k), part(k, slot));
        else
            mirrored.add(std::conj(weights(k)), part(slot, k));
    }
    const WeightedSum &straight = adjoint ? mirrored : stored,
                      &transposed = adjoint ? stored : mirrored;
    straight.write(out);
    if (!transposed.empty()) {
        transposed_.resize(rank);
        transposed.write(transposed_.view());
        add_adjoint(transposed_.view(), out);
    }
}

/// Only the oldest slot's row and column change.
void Belief::step(const Dynamics& dynamics)
{
    const Transition next = dynamics.fading().transition(block, block + 1);
    const LagMatrix weights = next.carry.row(next.newest).transpose();
    const Index newest = next.newest;
    forecast_covariance(next, dynamics, part(newest, newest));
    for (Index slot = 0; slot < order(); ++slot) {
        if (slot != newest)
            mix_slots(weights, slot, slot > newest,
                      part(std::max(slot, newest), std::min(slot, newest)));
    }
    ++block;
    multiply(by_slot(mean.data(), rank, order()), weights, mean.segment(now(), rank));
}

void Belief::leap(const Transition& gap, const Dynamics& dynamics)
{
    carry(Vector(mean), gap, mean);
    Matrix before(rank, order() * order() * rank); // every part, side by side
    const auto earlier = [&](Index row, Index col) {
        return before.middleCols((row * order() + col) * rank, rank);
    };
    for (Index col = 0; col < order(); ++col) {
        for (Index row = col; row < order(); ++row) {
            blend(1.0, part(row, col), 0.0, part(row, col), earlier(row, col));
            if (row > col)
                earlier(col, row) = earlier(row, col).adjoint();
        }
    }
    for (Index col = 0; col < order(); ++col) {
        for (Index row = col; row < order(); ++row) {
            WeightedSum sum;
            for (Index left = 0; left < order(); ++left) {
                for (Index right = 0; right < order(); ++right)
                    sum.add(gap.carry(row, left) * std::conj(gap.carry(col, right)),
                            earlier(left, right));
            }
            sum.write(part(row, col));
            dynamics.add_process_noise(gap.noise(row, col), part(row, col));
        }
        make_hermitian(part(col, col));
    }
}

void Belief::cross_with(In pilots, Matrix& out) const
{
    out.resize(mean.size(), pilots.cols);
    const In all = covariance.view();
    const Index below = all.rows - now();
    multiply(all.block(now(), now(), below, rank), pilots, out.bottomRows(below));
    if (now() > 0)
        adjoint_multiply(all.block(now(), 0, rank, now()), pilots, out.topRows(now()));
}

void Belief::correct(In removed, In added)
{
    const Index terms = removed.cols + added.cols;
    left_.resize(removed.rows, std::max(terms, left_.cols())); // it only grows, to spare the heap
    right_.resizeLike(left_);
    blend(1.0, removed, 0.0, removed, left_.leftCols(removed.cols));
    blend(-1.0, removed, 0.0, removed, right_.leftCols(removed.cols));
    if (added.cols) // an empty one may have no rows either
        left_.middleCols(removed.cols, added.cols) = right_.middleCols(removed.cols, added.cols) =
            added.eigen();
    for (Index first = 0; first < left_.rows(); first += rank) {
        const Index below = left_.rows() - first;
        multiply_by_adjoint(left_.block(first, 0, below, terms),
                            right_.block(first, 0, rank, terms),
                            covariance.view().block(first, first, below, rank), 1.0, 1.0);
    }
}

void Belief::forget_direction(const Vector& direction, double variance, const Fading& fading)
{
    const auto lag_of = [this](Index slot) { return slot_of(block - slot, order()); };
    for (Index col = 0; col < order(); ++col) {
        auto known = mean.segment(col * rank, rank);
        known -= direction * direction.dot(known);
        for (Index row = col; row < order(); ++row)
            replace_direction(direction, variance * fading.correlation(lag_of(col) - lag_of(row)),
                              part(row, col));
    }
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

void Belief::forecast_covariance(const Transition& ahead, const Dynamics& dynamics, Out out) const
{
    const auto row = ahead.carry.row(ahead.newest);
    if (order() == 1) {
        blend(std::norm(row(0)), covariance.view(), 0.0, covariance.view(), out);
    } else {
        WeightedSum half;
        for (Index col = 0; col < order(); ++col) {
            for (Index k = col; k < order(); ++k)
                half.add(row(k) * std::conj(row(col)) * (k == col ? 0.5 : 1.0), part(k, col));
        }
        half.write(out);
        add_own_adjoint(out);
    }
    dynamics.add_process_noise(ahead.noise(ahead.newest, ahead.newest).real(), out);
}

void Belief::forecast_covariance(const Transition& ahead, const Dynamics& dynamics,
                                 Square& out) const
{
    out.resize(rank);
    forecast_covariance(ahead, dynamics, out.view());
}

void Belief::cross_covariance(const Transition& ahead, Square& out) const
{
    out.resize(rank);
    mix_slots(ahead.carry.row(ahead.newest).transpose(), slot_of(block, order()), false,
              out.view());
}

} // namespace pilotloop
