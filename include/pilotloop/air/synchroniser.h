// Finds known symbols in received samples. Each symbol left on one of a few transmit beams, its
// branch, and each branch has a gain of its own that the receiver does not know.
#pragma once

#include <pilotloop/air/pulse.h>

namespace pilotloop {

constexpr int branch_count = 4;

struct Known {
    Vector symbols; ///< of unit modulus
    std::vector<int> branches;
};

struct Match {
    Alignment at;
    double explained; ///< the share of the heard energy that the known symbols account for
    double noise;     ///< the rest, a symbol
    Vector gains;     ///< of the branches
};

/// The likeliest places for `known` to start within `length` samples of `from`, best first.
std::vector<Alignment> search(const Pulse& pulse, In samples, const Known& known, double from,
                              double length, double least_explained);

/// Gauss-Newton steps in timing and frequency, from a start within a quarter of a symbol.
Match refine(const Pulse& pulse, In samples, const Known& known, Alignment at, int iterations);

} // namespace pilotloop
