#pragma once

#include <pilotloop/coding/convolutional.h>
#include <pilotloop/linalg/samples.h>

namespace pilotloop {

/// BPSK is sent along the diagonal, so that all of a QPSK link is QPSK.
inline const Sample bpsk_axis(M_SQRT1_2, M_SQRT1_2);

/// BPSK or square QAM, with Gray labels and a mean power of 1. The first half of a symbol's bits
/// gives its real part: the sign, and then ever finer steps.
class Constellation {
public:
    /// 1, 2, 4, 6 or 8.
    explicit Constellation(int bits);

    int bits() const { return bits_; }
    /// The first bit is the label's highest.
    const Sample& point(unsigned label) const { return points_[label]; }
    /// Each symbol's squared distance from the nearest point, times its entry in `powers`.
    void errors(const Sample* symbols, const float* powers, Index count, float* out) const;
    /// Each bit's LLR, times its entry in `signs`. It is from the distance to the nearest point at
    /// which the bit changes, which is close to max-log.
    void demap(const Sample* symbols, const float* snrs, Index count, const Llr* signs,
               Llr* out) const;
    /// The room that demap() needs, and where in it a bit's LLR and sign lie.
    Index llr_count(Index symbols) const;
    Index llr_place(Index symbol, int bit) const;
    /// Half the distance between neighbours.
    double step() const { return step_; }

private:
    int bits_, axis_bits_;
    double step_;
    std::vector<Sample> points_;
};

} // namespace pilotloop
