#include <pilotloop/tracking/shrinkage.h>

#include <algorithm>

namespace pilotloop {

Shrinkage::Shrinkage(In covariance)
    : covariance_(covariance), toeplitz_(Vector::Zero(2 * covariance.rows - 1))
{
    const Index order = covariance.rows;
    for (Index col = 0; col < order; ++col)
        toeplitz_.segment(order - 1 - col, order) += covariance.eigen().col(col);
    toeplitz_ /= static_cast<double>(order);
}

double Shrinkage::line_likeness() const
{
    const Index order = covariance_.rows;
    double between = 0.0;
    for (Index col = 0; col < order; ++col)
        between += covariance_.eigen().col(col).head(col).squaredNorm();
    const double explained = order * toeplitz_.head(order - 1).squaredNorm();
    return between > 0.0 ? std::min(1.0, explained / between) : 0.0;
}

void Shrinkage::apply(double line_share, double floor, Out out) const
{
    const Index order = covariance_.rows;
    for (Index col = 0; col < order; ++col)
        blend((1.0 - floor) * (1.0 - line_share), covariance_.columns(col, 1),
              (1.0 - floor) * line_share, toeplitz_.segment(order - 1 - col, order),
              out.columns(col, 1));
    out.eigen().diagonal().array() += floor * toeplitz_(order - 1).real();
}

} // namespace pilotloop
