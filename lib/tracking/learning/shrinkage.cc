#include <pilotloop/tracking/learning/shrinkage.h>

#include <algorithm>

namespace pilotloop {
namespace {

// To stay semidefinite, the form tapers off with distance, and keeps 2/3 of a plane wave along each
// side of a panel. The likeness makes up for that, unless a side is so short that it is blurred.
constexpr double kept_by_a_panel = 4.0 / 9.0;
constexpr Index shortest_sharp_side = 4;

} // namespace

Shrinkage::Shrinkage(In covariance, const Layout& layout)
    : covariance_(covariance), row_keys_(covariance.rows), column_keys_(covariance.rows)
{
    const Index order = covariance.rows, width = 2 * layout.length - 1;
    const Index offsets = (2 * layout.lines - 1) * width;
    places_ = layout.places();
    if (std::min(layout.lines, layout.length) >= shortest_sharp_side)
        explicable_ = kept_by_a_panel;
    for (Index antenna = 0; antenna < order; ++antenna) {
        const Index place = layout.place(antenna), block = layout.polarisation(antenna) * offsets;
        const Index key = place / layout.length * width + place % layout.length;
        row_keys_[antenna] = block * layout.polarisations + key;
        column_keys_[antenna] = block + offsets / 2 - key;
    }
    toeplitz_.setZero(layout.polarisations * layout.polarisations * offsets);
    for (Index col = 0; col < order; ++col) {
        Complex* sums = toeplitz_.data() + column_keys_[col];
        for (Index row = 0; row < order; ++row)
            sums[row_keys_[row]] += covariance(row, col);
    }
    toeplitz_ /= static_cast<double>(places_);
}

double Shrinkage::line_likeness() const
{
    double between = 0.0, explained = places_ * toeplitz_.squaredNorm();
    for (Index col = 0; col < covariance_.rows; ++col) {
        between += 2.0 * covariance_.eigen().col(col).head(col).squaredNorm();
        explained -= std::norm(toeplitz_(row_keys_[col] + column_keys_[col]));
    }
    return between > 0.0 ? std::clamp(explained / (explicable_ * between), 0.0, 1.0) : 0.0;
}

void Shrinkage::apply(double line_share, double floor, Out out) const
{
    const Index order = covariance_.rows;
    const double gain = covariance_.eigen().trace().real() / order;
    const double kept = (1.0 - floor) * (1.0 - line_share), mixed = (1.0 - floor) * line_share;
    for (Index col = 0; col < order; ++col) {
        const Complex* sums = toeplitz_.data() + column_keys_[col];
        for (Index row = 0; row < order; ++row)
            out(row, col) = kept * covariance_(row, col) + mixed * sums[row_keys_[row]];
    }
    out.eigen().diagonal().array() += floor * gain;
}

} // namespace pilotloop
