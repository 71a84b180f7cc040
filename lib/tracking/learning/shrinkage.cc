#include <pilotloop/tracking/learning/shrinkage.h>

#include <algorithm>

namespace pilotloop {
namespace {

// To stay semidefinite, the form tapers off with distance, and keeps 2/3 of a plane wave along each
// side of a panel. The likeness makes up for that, unless a side is so short that it is blurred.
constexpr double kept_by_a_panel = 4.0 / 9.0;
constexpr Index shortest_sharp_side = 4;

/// The energies are those off the diagonal: of the form without its taper, and of the covariance.
double likeness_of(const Layout& layout, double explained, double between)
{
    const bool is_sharp = std::min(layout.lines, layout.length) >= shortest_sharp_side;
    const double explicable = is_sharp ? kept_by_a_panel : 1.0;
    return between > 0.0 ? std::clamp(explained / (explicable * between), 0.0, 1.0) : 0.0;
}

/// A power of two, long enough that no two offsets fall together.
Index convolution_size(const Layout& layout)
{
    Index size = 2;
    while (size < layout.offsets())
        size *= 2;
    return size;
}

} // namespace

Shrinkage::Shrinkage(In covariance, const Layout& layout)
    : covariance_(covariance), layout_(layout), row_keys_(covariance.rows),
      column_keys_(covariance.rows)
{
    const Index order = covariance.rows, offsets = layout.offsets();
    for (Index antenna = 0; antenna < order; ++antenna) {
        const Index key = layout.key(antenna), block = layout.polarisation(antenna) * offsets;
        row_keys_[antenna] = block * layout.polarisations + key;
        column_keys_[antenna] = block + offsets / 2 - key;
    }
    toeplitz_.setZero(layout.polarisations * layout.polarisations * offsets);
    for (Index col = 0; col < order; ++col) {
        Complex* sums = toeplitz_.data() + column_keys_[col];
        for (Index row = 0; row < order; ++row)
            sums[row_keys_[row]] += covariance(row, col);
    }
    toeplitz_ /= static_cast<double>(layout.places());
}

double Shrinkage::line_likeness() const
{
    double between = 0.0, explained = layout_.places() * toeplitz_.squaredNorm();
    for (Index col = 0; col < covariance_.rows; ++col) {
        between += 2.0 * covariance_.eigen().col(col).head(col).squaredNorm();
        explained -= std::norm(toeplitz_(row_keys_[col] + column_keys_[col]));
    }
    return likeness_of(layout_, explained, between);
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

ToeplitzOperator::ToeplitzOperator(In left, In right)
    : layout_(find_layout(left, right)), size_(convolution_size(layout_)),
      forward_(size_, Fft::forward), backward_(size_, Fft::backward)
{
    const Index kinds = layout_.polarisations, places = layout_.places();
    for (Index antenna = 0; antenna < left.rows; ++antenna)
        seats_.push_back(layout_.polarisation(antenna) * size_ + layout_.key(antenna));
    Eigen::MatrixXcf padded = Eigen::MatrixXcf::Zero(size_, kinds), one = padded, other = padded;
    spectra_.setZero(size_, kinds * kinds);
    Vector diagonal = Vector::Zero(left.rows);
    for (Index col = 0; col < left.cols; ++col) {
        transform(left.columns(col, 1), padded, one);
        transform(right.columns(col, 1), padded, other);
        for (Index pair = 0; pair < kinds * kinds; ++pair)
            spectra_.col(pair) +=
                one.col(pair / kinds).cwiseProduct(other.col(pair % kinds).conjugate());
        diagonal += left.eigen().col(col).cwiseProduct(right.eigen().col(col).conjugate());
    }
    spectra_ /= static_cast<float>(places);

    double explained = spectra_.squaredNorm() / size_; // by Parseval's theorem
    for (Index kind = 0; kind < kinds; ++kind)
        explained -= std::norm(spectra_.col(kind * kinds + kind).mean());
    likeness_ = likeness_of(layout_, places * explained,
                            left.eigen().squaredNorm() - diagonal.squaredNorm());
}

void ToeplitzOperator::transform(In column, Eigen::MatrixXcf& padded,
                                 Eigen::MatrixXcf& spectrum) const
{
    for (Index antenna = 0; antenna < column.rows; ++antenna)
        padded(seats_[antenna]) = Sample(column(antenna, 0));
    for (Index kind = 0; kind < padded.cols(); ++kind)
        forward_(&padded(0, kind), &spectrum(0, kind));
}

Matrix ToeplitzOperator::times(In columns) const
{
    const Index kinds = layout_.polarisations;
    Eigen::MatrixXcf padded = Eigen::MatrixXcf::Zero(size_, kinds), spectrum = padded,
                     image = padded;
    Samples product(size_);
    Matrix out(columns.rows, columns.cols);
    for (Index col = 0; col < columns.cols; ++col) {
        transform(columns.columns(col, 1), padded, spectrum);
        for (Index kind = 0; kind < kinds; ++kind) {
            product.setZero();
            for (Index other = 0; other < kinds; ++other)
                product += spectra_.col(kind * kinds + other).cwiseProduct(spectrum.col(other));
            backward_(product.data(), &image(0, kind));
        }
        for (Index antenna = 0; antenna < columns.rows; ++antenna)
            out(antenna, col) = Complex(image(seats_[antenna])) * (1.0 / size_);
    }
    return out;
}

} // namespace pilotloop
