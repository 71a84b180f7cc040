#include <pilotloop/linalg/row_fft.h>

#include "kernels.h"

#include <algorithm>
#include <stdexcept>

namespace pilotloop {
namespace {

/// Empty unless `size` is a product of two or more radices that the kernel has.
std::vector<int> radices_of(Index size)
{
    std::vector<int> radices;
    for (const int radix : {8, 4, 2, 3, 5}) {
        // 4 x 4 is quicker than 8 x 2.
        for (; size % radix == 0 && !(radix == 8 && size % 32 == 16); size /= radix)
            radices.push_back(radix);
    }
    if (size > 1 || radices.size() < 2)
        return {};
    // The first and the last pass gain most from a high radix.
    std::rotate(radices.begin(), radices.begin() + 1, radices.end());
    return radices;
}

} // namespace

RowFft::RowFft(Index size, Fft::Direction direction)
    : size_(size), direction_(direction), length_(size)
{
    if (size < 1)
        throw std::invalid_argument("a transform needs at least one point");
    if (radices_of(size).empty()) {
        length_ = 2 * size;
        while (radices_of(length_).empty())
            ++length_;
    }
    plan_passes();
    if (length_ > size_)
        plan_chirps();
}

void RowFft::plan_passes()
{
    radices_ = radices_of(length_);
    work_.resize(length_ * kernels::sample_pack);
    first_bins_ = {0};
    for (std::size_t pass = 1; pass < radices_.size(); ++pass) {
        std::vector<int> bins;
        for (const int bin : first_bins_) {
            for (int r = 0; r < radices_[pass - 1]; ++r)
                bins.push_back(bin + r * first_bins_.size());
        }
        first_bins_ = bins;
        const double slope = 2.0 * M_PI * int(direction_) / (bins.size() * radices_[pass]);
        for (const int bin : bins) {
            for (int r = 1; r < radices_[pass]; ++r) {
                const Sample twiddle(std::polar(1.0, slope * r * bin));
                twiddles_.insert(twiddles_.end(),
                                 {twiddle.real(), -twiddle.imag(), twiddle.imag()});
            }
        }
    }
}

// Bluestein's algorithm: with the chirp c(n) = exp(+-j pi n^2 / size), the DFT of x is c times the
// convolution of c x with conj(c). A second transform in the same direction gives that convolution
// backwards, and conj(c) is put one sample late so that it starts in the last column.
void RowFft::plan_chirps()
{
    chirp_.resize(size_);
    chirp_spectrum_.setZero(length_);
    for (Index n = 0; n < size_; ++n) {
        chirp_(n) = Sample(std::polar(1.0, M_PI * int(direction_) * (n * n % (2 * size_)) / size_));
        chirp_spectrum_(1 + n) = chirp_spectrum_((length_ + 1 - n) % length_) =
            std::conj(chirp_(n)) / float(length_);
    }
    const Window<Sample> row(chirp_spectrum_.data(), 1, length_, 1);
    run_passes(row, row);
}

void RowFft::run_passes(const Window<const Sample>& in, const Window<Sample>& out,
                        const Sample* next)
{
    const float sign = int(direction_);
    const kernels::FftPlan plan{length_,          {-sign, sign},      radices_.data(),
                                twiddles_.data(), first_bins_.data(), work_.data()};
    const kernels::FftRows rows{reinterpret_cast<const float*>(in.data),
                                reinterpret_cast<const float*>(next ? next : in.data), in.cols,
                                2 * in.stride};
    kernels::chosen().samples->transform(plan, rows, in.rows, reinterpret_cast<float*>(out.data),
                                         2 * out.stride);
}

void RowFft::operator()(const Window<const Sample>& in, const Window<Sample>& out,
                        const Sample* next)
{
    if (length_ == size_)
        return run_passes(in, out, next);
    convolved_.resize(in.rows, length_);
    rotate_columns(in, chirp_.data(), convolved_);
    run_passes(convolved_.leftCols(in.cols), convolved_);
    rotate_columns(convolved_, chirp_spectrum_.data(), convolved_);
    run_passes(convolved_, convolved_);
    rotate_columns({&convolved_(0, length_ - 1), in.rows, size_, -in.rows}, chirp_.data(), out);
}

} // namespace pilotloop
