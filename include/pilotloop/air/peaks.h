// What every waveform's modulator needs to keep its samples in full scale.
#pragma once

#include <pilotloop/linalg/matrix.h>

#include <cstdint>
#include <stdexcept>

namespace pilotloop {

/// The factor, 1 at most, that keeps a peak of this size under the ceiling.
inline double back_off(double peak, double ceiling)
{
    return peak > ceiling ? ceiling / peak : 1.0;
}

/// The largest modulus among a block's symbols, which must all be finite.
inline double largest_symbol(const Sample* symbols, Index count, std::int64_t block)
{
    double largest = 0.0, total = 0.0;
    for (Index k = 0; k < count; ++k) {
        const double power = std::norm(Complex(symbols[k]));
        largest = std::max(largest, power);
        total += power;
    }
    if (!std::isfinite(total))
        throw std::invalid_argument("a data symbol of block " + std::to_string(block) +
                                    " is not finite");
    return std::sqrt(largest);
}

} // namespace pilotloop
