#include <pilotloop/sim/echo_filters.h>

#include <stdexcept>

namespace pilotloop {

EchoFilters::EchoFilters(const Matrix& shapes, const Matrix& skews, Index first_lag,
                         Index subcarriers, Index fft_size)
    : skews_(skews.cast<Sample>()), centring_(shapes.rows() + skews.cols() - 1),
      fft_(fft_size, Fft::forward), unskewed_(skews.rows(), shapes.rows()),
      centred_(skews.rows(), lags()), spectrum_(skews.rows(), fft_size)
{
    if (subcarriers < 1 || subcarriers > fft_size)
        throw std::invalid_argument("the subcarriers must fit the transform");
    for (const auto& shape : shapes.colwise()) {
        Index first = 0, end = shape.size();
        while (first < end && shape(first) == 0.0)
            ++first;
        while (first < end && shape(end - 1) == 0.0)
            --end;
        shapes_.push_back({first, shape.segment(first, end - first).cast<Sample>()});
    }
    const double spacing = 2.0 * M_PI / fft_size, lowest = -0.5 * (subcarriers - 1) * spacing;
    for (Index lag = 0; lag < lags(); ++lag)
        centring_(lag) = Sample(std::polar(1.0, -lowest * lag));
    first_lag_.resize(subcarriers);
    for (Index k = 0; k < subcarriers; ++k)
        first_lag_(k) = Sample(std::polar(1.0, -(lowest + k * spacing) * first_lag));
}

void EchoFilters::convert(In parts, Sample* filters, Sample* response)
{
    parts_ = parts.eigen().cast<Sample>();
    unskewed_.setZero();
    for (Index part = 0; part < parts.cols; ++part) {
        const auto& [first, taps] = shapes_[part];
        add_outer(taps.data(), &parts_(0, part), unskewed_.middleCols(first, taps.size()));
    }
    auto skewed = Eigen::MatrixXcf::Map(filters, antennas(), lags());
    skewed.setZero();
    for (Index lag = 0; lag < skews_.cols(); ++lag)
        skewed.middleCols(lag, unskewed_.cols()) += skews_.col(lag).asDiagonal() * unskewed_;

    rotate_columns(skewed, centring_.data(), centred_);
    // On the subcarriers, lags repeat with the transform's size.
    for (Index lag = fft_.size(); lag < lags(); ++lag)
        centred_.col(lag % fft_.size()) += centred_.col(lag);
    fft_(centred_.leftCols(std::min(lags(), fft_.size())), spectrum_);
    rotate_columns(spectrum_.leftCols(subcarriers()), first_lag_.data(),
                   {response, antennas(), subcarriers(), antennas()});
}

} // namespace pilotloop
