#pragma once

#include <pilotloop/packet/constellation.h>

namespace pilotloop {

/// Finds each symbol's noise from its neighbours' distances to the constellation. The receiver's
/// gains cannot show a burst of interference, or a frame with more noise than the others.
class NoiseWeights {
public:
    /// `powers` are those of the symbols' gains, up to one factor for all. The result is each one's
    /// SNR, as far as it is of use, and holds until the next call.
    const float* of(const Constellation& constellation, const Sample* symbols, const float* powers,
                    Index count);

private:
    std::vector<float> errors_, sums_, levels_, snrs_;
};

} // namespace pilotloop
