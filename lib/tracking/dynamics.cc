#include <pilotloop/tracking/dynamics.h>

#include <stdexcept>

namespace pilotloop {
namespace {

// Process noise of this share of the scale outweighs rounding, so covariances stay positive.
constexpr double least_process_noise = 1e-14;
// Squaring a companion matrix is unstable until its transient has died, so short gaps are stepped.
constexpr Block longest_stepped_gap = 4096;

Transition then(const Transition& first, const Transition& second)
{
    const LagMatrix carried = second.carry.lazyProduct(first.noise);
    return {second.carry.lazyProduct(first.carry),
            carried.lazyProduct(second.carry.adjoint()) + second.noise};
}

void add_scaled(const Matrix& square_or_diagonal, Complex weight, Out out)
{
    if (square_or_diagonal.cols() == 1) {
        out.eigen().diagonal() += weight * square_or_diagonal.col(0);
        return;
    }
    for (Index col = 0; col < out.cols; ++col)
        multiply(square_or_diagonal.col(col), In(&weight, 1, 1, 1), out.columns(col, 1), 1.0, 1.0);
}

} // namespace

Dynamics::Dynamics(const Matrix& covariance, const Vector& coefficients, const Vector& correlations,
                   double innovation)
    : covariance_(covariance), correlations_(correlations)
{
    const Index order = coefficients.size();
    if (order < 1 || order > max_order || correlations.size() != order)
        throw std::invalid_argument("the model needs 1 to 4 coefficients and as many correlations");
    const bool diagonal = covariance.cols() == 1;
    if (covariance.rows() < 1 || (!diagonal && covariance.cols() != covariance.rows()))
        throw std::invalid_argument("the covariance must be square, or one column of variances");
    if (!diagonal)
        make_hermitian(covariance_);
    const Index diagonal_step = diagonal ? 1 : rank() + 1;
    scale_ = 0.0;
    for (Index i = 0; i < rank(); ++i)
        scale_ = std::max(scale_, covariance_(i * diagonal_step).real());
    if (!(scale_ > 0.0) || !(innovation >= 0.0 && innovation <= 1.0))
        throw std::invalid_argument("the model needs some power, and an innovation from 0 to 1");

    process_noise_ = innovation * covariance_;
    for (Index i = 0; i < rank(); ++i) {
        Complex& variance = process_noise_(i * diagonal_step);
        variance = std::max(variance.real(), least_process_noise * scale_);
    }
    step_.carry.setZero(order, order);
    step_.carry.row(0) = coefficients.transpose();
    for (Index lag = 1; lag < order; ++lag)
        step_.carry(lag, lag - 1) = 1.0;
    step_.noise.setZero(order, order);
    step_.noise(0, 0) = 1.0;
}

Transition Dynamics::transition(Block blocks) const
{
    if (blocks == 1)
        return step_;
    Transition total{LagMatrix::Identity(order(), order()), LagMatrix::Zero(order(), order())};
    const Block stepped = blocks > longest_stepped_gap ? blocks % longest_stepped_gap : blocks;
    for (Block done = 0; done < stepped; ++done)
        total = then(total, step_);
    if (stepped == blocks)
        return total;
    Transition leap = transition(longest_stepped_gap);
    for (Block leaps = blocks / longest_stepped_gap; leaps > 0; leaps /= 2) {
        if (leaps % 2)
            total = then(total, leap);
        leap = then(leap, leap);
    }
    return total;
}

void Dynamics::add_process_noise(Complex weight, Out out) const
{
    if (weight != 0.0)
        add_scaled(process_noise_, weight, out);
}

void Dynamics::stationary_covariance(Out out) const
{
    out.eigen().setZero();
    for (Index row = 0; row < order(); ++row) {
        for (Index col = 0; col < order(); ++col) {
            const Complex correlation =
                col >= row ? correlations_(col - row) : std::conj(correlations_(row - col));
            add_scaled(covariance_, correlation,
                       out.block(row * rank(), col * rank(), rank(), rank()));
        }
    }
}

} // namespace pilotloop
