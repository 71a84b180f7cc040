#pragma once

#include <pilotloop/linalg/samples.h>

#include <memory>

struct fftwf_plan_s;

namespace pilotloop {

/// FFTW's transform of one size, with no scaling. It rounds the same way in every run.
class Fft {
public:
    enum Direction { forward = -1, backward = 1 }; ///< the sign of the exponent

    Fft(Index size, Direction direction);

    /// `in` and `out` must not overlap, and must each start at a multiple of 16 bytes.
    void operator()(const Sample* in, Sample* out) const;
    Samples operator()(const Samples& in) const;

private:
    std::shared_ptr<fftwf_plan_s> plan_;
};

} // namespace pilotloop
