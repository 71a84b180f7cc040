#pragma once

#include <pilotloop/linalg/samples.h>

#include <cstdint>

namespace pilotloop {

/// Circular Gaussian noise. The draws do not depend on how they are split among calls.
class GaussianNoise {
public:
    GaussianNoise(std::uint64_t seed, double rms, double gain = 1.0);

    /// out[n] = gain (clean[n] + a draw)
    void add(const Sample* clean, Index count, Sample* out);

private:
    std::vector<std::uint32_t> generators_;
    float rms_, gain_; // the first includes the second
    Samples draws_;
    Index used_;
};

} // namespace pilotloop
