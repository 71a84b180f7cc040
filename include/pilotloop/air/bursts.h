// Bursts of interference, whatever the waveform. A receiver keeps what they hit out of its
// estimates.
#pragma once

#include <pilotloop/linalg/matrix.h>

#include <algorithm>
#include <cmath>
#include <vector>

namespace pilotloop {

/// A power that is so many times the usual one is a burst, if it is the mean of this many complex
/// Gaussians. Noise gets there about once in 10,000 times at most. The floor allows for distortion,
/// which differs from one part of a frame to another.
inline double burst_ratio(double degrees_of_freedom)
{
    return std::max(1.0 + 6.0 / std::sqrt(degrees_of_freedom) + 2.0 / degrees_of_freedom, 3.0);
}

/// Of an even count, the lower of the middle two.
inline double median_of(std::vector<double> values)
{
    const auto middle = values.begin() + (values.size() - 1) / 2;
    std::nth_element(values.begin(), middle, values.end());
    return *middle;
}

} // namespace pilotloop
