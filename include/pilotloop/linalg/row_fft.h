#pragma once

#include <pilotloop/linalg/fft.h>

namespace pilotloop {

/// The DFT of each row of a matrix, with no scaling. Its vectors run across the rows, so it takes
/// the antennas' signals as they lie on a stream, where FFTW is slow.
class RowFft {
public:
    RowFft(Index size, Fft::Direction direction);

    Index size() const { return size_; }
    /// `out` gets size() columns. `in` may have fewer, and is then padded with zeros. They
    /// may be one matrix. `next` may point to a later input of the same shape, which is brought
    /// into the cache meanwhile: a processor cannot foresee reads in the order of a transform.
    void operator()(const Window<const Sample>& in, const Window<Sample>& out,
                    const Sample* next = nullptr);

private:
    void plan_passes();
    void plan_chirps();
    /// The transform of `length_` points. `out` may be `in`.
    void run_passes(const Window<const Sample>& in, const Window<Sample>& out,
                    const Sample* next = nullptr);

    Index size_;
    Fft::Direction direction_;
    Index length_; // the size, or a longer one if that has no passes of its own
    std::vector<int> radices_, first_bins_;
    std::vector<float> twiddles_;
    Eigen::VectorXf work_;
    Samples chirp_, chirp_spectrum_;
    Eigen::MatrixXcf convolved_;
};

} // namespace pilotloop
