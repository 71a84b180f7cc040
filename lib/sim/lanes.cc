#include <pilotloop/sim/band_matrix.h>

namespace pilotloop {
namespace {
constexpr double least_pivot_of_a_band = 1e-13; // of its diagonal entry: any less is rounding
} // namespace

void BandCholesky::factor(const BandMatrix& hermitian, Index most_rank)
{
    const Index order = hermitian.rows(), subcarriers = hermitian.subcarriers();
    upper_ = hermitian;
    reciprocals_.resize(subcarriers, order);
    ranks_.setZero(subcarriers);
    for (Index row = 0; row < order; ++row) {
        for (Index col = 0; col < row; ++col)
            upper_(row, col).setZero();
        for (Index col = row; col < order; ++col)
            for (Index above = 0; above < row; ++above)
                upper_(row, col) -= upper_(above, row).conjugate() * upper_(above, col);
        for (Index k = 0; k < subcarriers; ++k) {
            const double pivot = upper_(row, row)(k).real();
            const bool is_new = ranks_(k) < most_rank &&
                                pivot > least_pivot_of_a_band * hermitian(row, row)(k).real();
            reciprocals_(k, row) = is_new ? 1.0 / std::sqrt(pivot) : 0.0;
            ranks_(k) += is_new;
        }
        for (Index col = row; col < order; ++col)
            upper_(row, col) *= reciprocals_.col(row);
    }
}

void BandCholesky::solve(BandMatrix& x) const
{
    const Index order = upper_.rows();
    for (Index col = 0; col < x.cols(); ++col) {
        for (Index row = 0; row < order; ++row) {
            for (Index above = 0; above < row; ++above)
                x(row, col) -= upper_(above, row).conjugate() * x(above, col);
            x(row, col) *= reciprocals_.col(row);
        }
        for (Index row = order - 1; row >= 0; --row) {
            for (Index below = row + 1; below < order; ++below)
                x(row, col) -= upper_(row, below) * x(below, col);
            x(row, col) *= reciprocals_.col(row);
        }
    }
}

} // namespace pilotloop
