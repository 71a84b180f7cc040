#pragma once

#include <pilotloop/linalg/samples.h>

#include <cstdint>

namespace pilotloop {

/// BPSK is sent along the diagonal, so that all of a QPSK link is QPSK.
inline const Sample bpsk_axis(M_SQRT1_2, M_SQRT1_2);

/// A weight for a symbol whose constellation is not known yet. One that lies far beyond every
/// constellation is interference.
inline double plausibility(Sample symbol)
{
    const double excess = std::max(1.0, std::norm(Complex(symbol)) / 4);
    return 1.0 / (excess * excess);
}

/// BPSK or square QAM, with Gray labels and a mean power of 1. The first half of a symbol's bits
/// gives its real part: the sign, and then ever finer steps.
class Constellation {
public:
    /// 1, 2, 4, 6 or 8.
    explicit Constellation(int bits);

    int bits() const { return bits_; }
    /// The first bit is the label's highest.
    Sample point(unsigned label) const { return points_[label]; }
    /// From the nearest point.
    double squared_distance(Sample symbol) const
    {
        double real = symbol.real(), imag = symbol.imag();
        for (int place = axis_bits_ - 1; place >= 0; --place) {
            real = std::abs(real) - step_ * (1 << place);
            imag = std::abs(imag) - step_ * (1 << place);
        }
        return real * real + (bits_ > 1 ? imag * imag : double(symbol.imag()) * symbol.imag());
    }
    /// Each bit's signed distance from the nearest point at which it changes, times the symbol's
    /// weight. That is close to its max-log LLR, up to one factor for all.
    void llrs(const Sample* symbols, const double* weights, Index count, double* out) const;

private:
    int bits_, axis_bits_;
    double step_; ///< half the distance between neighbours
    std::vector<Sample> points_;
};

} // namespace pilotloop
