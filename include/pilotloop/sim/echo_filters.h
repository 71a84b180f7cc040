#pragma once

#include <pilotloop/linalg/row_fft.h>

namespace pilotloop {

/// Makes a filter for each antenna from a wideband channel's parts, such as its echoes, and gives
/// the response of those filters on the subcarriers. Every matrix here has a row for each antenna.
class EchoFilters {
public:
    /// `shapes` has a row for each lag, and a column for each part. `skews` has each antenna's own
    /// filter, which follows. The two together start at `first_lag`.
    EchoFilters(const Matrix& shapes, const Matrix& skews, Index first_lag, Index subcarriers,
                Index fft_size);

    Index antennas() const { return spectrum_.rows(); }
    Index parts() const { return shapes_.size(); }
    Index lags() const { return centring_.size(); }
    Index subcarriers() const { return first_lag_.size(); }

    /// Gives a column of `filters` for each lag, and one of `response` for each subcarrier.
    void convert(In parts, Sample* filters, Sample* response);

private:
    /// Without the zeros at its ends, which are nearly all of an echo's shape.
    struct Shape {
        Index first;
        Samples taps;
    };

    std::vector<Shape> shapes_;
    Eigen::MatrixXcf skews_;
    Samples centring_;  // of each lag: phasors that move the first subcarrier to the first bin
    Samples first_lag_; // its response on each subcarrier
    RowFft fft_;
    Eigen::MatrixXcf parts_, unskewed_, centred_, spectrum_;
};

} // namespace pilotloop
