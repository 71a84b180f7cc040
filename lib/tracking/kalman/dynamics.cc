#include <pilotloop/tracking/kalman/dynamics.h>

#include <stdexcept>

namespace pilotloop {
namespace {
// Process noise of this share of the scale outweighs rounding, so covariances stay positive.
constexpr double least_process_noise = 1e-14;
// Past 110 dB a measurement would cancel more digits of the covariance than a double has.
constexpr double least_relative_noise = 1e-11;
} // namespace

Dynamics::Dynamics(In covariance, Fading fading) : fading_(std::move(fading))
{
    set_covariance(covariance);
}

void Dynamics::set_covariance(In covariance)
{
    const bool diagonal = covariance.cols == 1;
    covariance_ = covariance.eigen();
    if (!diagonal)
        make_hermitian(covariance_);
    scale_ = diagonal ? covariance_.real().maxCoeff() : covariance_.diagonal().real().maxCoeff();
    power_ = diagonal ? covariance_.real().sum() : covariance_.trace().real();
    if (!(scale_ > 0.0))
        throw std::invalid_argument("the model needs some power");
}

double Dynamics::least_noise(In pilots) const
{
    return least_relative_noise * scale_ * pilots.eigen().squaredNorm();
}

Matrix Dynamics::covariance_times(In pilots) const
{
    if (covariance_.cols() == 1)
        return covariance_.col(0).asDiagonal() * pilots.eigen();
    Matrix product(pilots.rows, pilots.cols);
    multiply(covariance_, pilots, product);
    return product;
}

void Dynamics::add_covariance(Complex weight, Out out) const
{
    if (covariance_.cols() == 1) {
        out.eigen().diagonal() += weight * covariance_.col(0);
    } else if (weight.imag() == 0.0) {
        blend(1.0, out, weight.real(), covariance_, out);
    } else {
        WeightedSum sum;
        sum.add(1.0, out);
        sum.add(weight, covariance_);
        sum.write(out);
    }
}

void Dynamics::add_process_noise(Complex weight, Out out) const
{
    if (weight == 0.0)
        return;
    add_covariance(weight * fading_.innovation(), out);
    const Index diagonal_step = covariance_.cols() == 1 ? 1 : rank() + 1;
    for (Index i = 0; i < rank(); ++i) {
        const double variance = fading_.innovation() * covariance_(i * diagonal_step).real();
        out(i, i) += weight * std::max(0.0, least_process_noise * scale_ - variance);
    }
}

void Dynamics::stationary_covariance(Block block, Out out) const
{
    out.eigen().setZero();
    const auto start = [&](Index lag) { return slot_of(block - lag, order()) * rank(); };
    for (Index row = 0; row < order(); ++row) {
        for (Index col = 0; col < order(); ++col)
            add_covariance(fading_.correlation(col - row),
                           out.block(start(row), start(col), rank(), rank()));
    }
}

} // namespace pilotloop
