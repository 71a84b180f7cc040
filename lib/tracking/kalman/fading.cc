#include <pilotloop/tracking/kalman/fading.h>

#include <stdexcept>

namespace pilotloop {
namespace {

constexpr Block longest_kept_gap = 512;
// Squaring a companion matrix is unstable until its transient has died, so leaps are this long.
constexpr Block leap_length = 8 * longest_kept_gap;

Transition then(const Transition& first, const Transition& second)
{
    const LagMatrix carried = second.carry.lazyProduct(first.noise);
    return {second.carry.lazyProduct(first.carry),
            carried.lazyProduct(second.carry.adjoint()) + second.noise};
}

/// By squaring, which takes less time than a look into a table that has left the cache.
Transition of_first_order(Complex coefficient, Block gap)
{
    Complex carry = 1.0;
    double noise = 0.0;
    for (double step_noise = 1.0; gap > 0; gap /= 2) {
        if (gap % 2) {
            carry *= coefficient;
            noise = std::norm(coefficient) * noise + step_noise;
        }
        step_noise *= 1.0 + std::norm(coefficient);
        coefficient *= coefficient;
    }
    return {LagMatrix::Constant(1, 1, carry), LagMatrix::Constant(1, 1, noise)};
}

/// From the order of the lags to that of the slots.
Transition in_slots(const Transition& lags, Block from, Block to)
{
    const Index order = lags.carry.rows(), start = slot_of(from, order);
    Transition slots;
    slots.carry.resize(order, order);
    slots.noise.resize(order, order);
    slots.newest = slot_of(to, order);
    const auto back = [order](Index slot, Index lag) {
        return slot - lag + (slot < lag ? order : 0);
    };
    for (Index col = 0; col < order; ++col) {
        for (Index row = 0; row < order; ++row) {
            const Index slot = back(slots.newest, row);
            slots.carry(slot, back(start, col)) = lags.carry(row, col);
            slots.noise(slot, back(slots.newest, col)) = lags.noise(row, col);
        }
    }
    return slots;
}

} // namespace

Fading Fading::from_reflections(const Vector& reflections)
{
    const Index order = reflections.size();
    Fading fading;
    Vector &a = fading.coefficients_, &r = fading.correlations_;
    a.setZero(order);
    r.setOnes(order + 1);
    for (Index k = 0; k < order; ++k) {
        const Complex reflection = reflections(k);
        r(k + 1) = reflection * fading.innovation_ +
                   a.head(k).cwiseProduct(r.segment(1, k).reverse()).sum();
        a.head(k) -= (reflection * a.head(k).reverse().conjugate()).eval();
        a(k) = reflection;
        fading.innovation_ *= std::max(0.0, 1.0 - std::norm(reflection));
    }
    return fading;
}

Fading Fading::from_coefficients(const Vector& coefficients)
{
    if (coefficients.size() > max_order)
        throw std::invalid_argument("the model needs 1 to 4 coefficients");
    Vector a = coefficients; // turns into the reflections, from the last one down
    for (Index k = a.size() - 1; k > 0; --k) {
        if (!(std::abs(a(k)) < 1.0))
            throw std::domain_error("the coefficients are not stable");
        a.head(k) =
            ((a.head(k) + a(k) * a.head(k).reverse().conjugate()) / (1.0 - std::norm(a(k)))).eval();
    }
    // A channel that never fades is legal, but only as a first reflection on the unit circle.
    if (!(std::abs(a(0)) <= 1.0 + 1e-12))
        throw std::domain_error("the coefficients are not stable");
    Fading fading = from_reflections(a);
    fading.coefficients_ = coefficients;
    return fading;
}

Complex Fading::correlation(Block lag) const
{
    if (lag < 0)
        return std::conj(correlation(-lag));
    return lag <= order() ? correlations_(lag)
                          : (by_lag(lag).carry.row(0) * correlations_.head(order()).conjugate())(0);
}

Vector Fading::correlations(Index length) const
{
    Vector r(length);
    for (Index lag = 0; lag < length; ++lag)
        r(lag) =
            lag <= order()
                ? correlations_(lag)
                : coefficients_.cwiseProduct(r.segment(lag - order(), order()).reverse()).sum();
    return r;
}

/// With the lags in their natural order, newest first.
Transition Fading::by_lag(Block gap) const
{
    if (by_gap_.empty()) {
        const LagMatrix zero = LagMatrix::Zero(order(), order());
        Transition step{zero, zero};
        step.carry.row(0) = coefficients_.transpose();
        step.carry.diagonal(-1).setOnes();
        step.noise(0, 0) = 1.0;
        by_gap_ = {{LagMatrix::Identity(order(), order()), zero}, step};
    }
    while (static_cast<Block>(by_gap_.size()) <= std::min(gap, longest_kept_gap))
        by_gap_.push_back(then(by_gap_.back(), by_gap_[1]));
    if (gap <= longest_kept_gap)
        return by_gap_[gap];

    const Block stepped = gap > leap_length ? gap % leap_length : gap;
    Transition total = by_gap_[std::min(stepped, longest_kept_gap)];
    for (Block done = longest_kept_gap; done < stepped; ++done)
        total = then(total, by_gap_[1]);
    if (stepped == gap)
        return total;
    Transition leap = by_lag(leap_length);
    for (Block leaps = gap / leap_length; leaps > 0; leaps /= 2) {
        if (leaps % 2)
            total = then(total, leap);
        leap = then(leap, leap);
    }
    return total;
}

Transition Fading::transition(Block from, Block to) const
{
    if (order() == 1)
        return of_first_order(coefficients_(0), to - from);
    if (const std::size_t gap = to - from; gap < by_gap_.size())
        return in_slots(by_gap_[gap], from, to);
    return in_slots(by_lag(to - from), from, to);
}

} // namespace pilotloop
