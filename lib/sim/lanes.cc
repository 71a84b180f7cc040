#include <pilotloop/sim/lanes.h>

namespace pilotloop {
namespace {
constexpr double least_pivot_of_a_lane = 1e-13; // of its diagonal entry: any less is rounding
} // namespace

void LaneMatrix::get(Index lane, Index row, Index col, Out out) const
{
    for (Index j = 0; j < out.cols; ++j) {
        for (Index i = 0; i < out.rows; ++i) {
            const ComplexLanes& entry = (*this)(row + i, col + j);
            out(i, j) = {entry.real(lane), entry.imag(lane)};
        }
    }
}

void LaneMatrix::set(Index lane, Index col, In columns)
{
    for (Index j = 0; j < columns.cols; ++j) {
        for (Index i = 0; i < rows_; ++i) {
            ComplexLanes& entry = (*this)(i, col + j);
            entry.real(lane) = columns(i, j).real();
            entry.imag(lane) = columns(i, j).imag();
        }
    }
}

void LaneCholesky::factor(const LaneMatrix& hermitian, Index most_rank)
{
    const Index order = hermitian.rows();
    upper_.resize(order, order);
    lower_.resize(order, order);
    reciprocals_.resize(order);
    LaneReals ranks = LaneReals::Zero();
    for (Index row = 0; row < order; ++row) {
        const auto rest = [&](Index col) {
            return hermitian(row, col) - upper_.dot(row, upper_, col, 0, row);
        };
        const LaneReals pivots = rest(row).real;
        for (Index lane = 0; lane < lane_count; ++lane) {
            const double least = least_pivot_of_a_lane * hermitian(row, row).real(lane);
            const bool is_new = ranks(lane) < most_rank && pivots(lane) > least;
            reciprocals_[row](lane) = is_new ? 1.0 / std::sqrt(pivots(lane)) : 0.0;
            ranks(lane) += is_new;
        }
        for (Index col = 0; col < order; ++col) {
            upper_(row, col) = col < row ? ComplexLanes() : rest(col) * reciprocals_[row];
            lower_(col, row) = upper_(row, col).conjugate();
        }
    }
}

void LaneCholesky::solve(LaneMatrix& x) const
{
    const Index order = upper_.rows(), count = x.cols();
    for (Index row = 0; row < order; ++row)
        for (Index col = 0; col < count; ++col)
            x(row, col) = (x(row, col) - upper_.dot(row, x, col, 0, row)) * reciprocals_[row];
    for (Index row = order - 1; row >= 0; --row)
        for (Index col = 0; col < count; ++col)
            x(row, col) =
                (x(row, col) - lower_.dot(row, x, col, row + 1, order)) * reciprocals_[row];
}

} // namespace pilotloop
