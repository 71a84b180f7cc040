#pragma once

#include <pilotloop/packet/constellation.h>

namespace pilotloop {

/// Finds each symbol's noise from its neighbours' distances to the constellation. The receiver's
/// gains cannot show a burst of interference, or a frame with more noise than the others.
class NoiseWeights {
public:
    /// `powers` are those of the symbols' gains. The result is each one's SNR, up to one factor
    /// for all, and holds until the next call.
    const double* of(const Constellation& constellation, const Sample* symbols,
                     const double* powers, Index count);

private:
    std::vector<double> sums_, levels_, weights_;
};

} // namespace pilotloop
