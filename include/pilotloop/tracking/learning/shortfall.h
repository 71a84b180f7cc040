#pragma once

#include <pilotloop/tracking/kalman/tap.h>

#include <optional>

namespace pilotloop {

/// Notices that the pilots have long received far less than a learned R promises.
///
/// The paths are then shadowed, or have given way to others that the pilots do not sound. At speed
/// a filter expects so little of each report that its innovations show neither.
class Shortfall {
public:
    /// R <- kept R + white I Tr(R) / N, which suits both cases.
    struct Cure {
        double kept, white;
    };

    /// The taps must hold the report. `spread` is the Doppler spread, in radians a block.
    std::optional<Cure> observe(const Taps& taps, double noise, double spread);
    /// R is a new one.
    void forget() { received_ = 1.0; }

    template <class Archive> void visit(Archive& archive) { archive(received_, if_white_); }

private:
    // Running means of the samples' energy, and of that from a white R of the same trace. Each is
    // over what R and the noise promise.
    double received_ = 1.0, if_white_ = 1.0;
    Matrix images_;
};

} // namespace pilotloop
