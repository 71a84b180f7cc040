#pragma once

#include <pilotloop/design/snr_objective.h>

#include <random>

namespace pilotloop {

/// Rotates the columns of S until they all have the same power. S S^H stays as it is.
void equalise_power(Out pilots);

/// Searches for each block's pilots, starting from those of the block before.
class Designer {
public:
    explicit Designer(std::uint64_t seed) : random_(seed) {}

    SnrObjective& objective() { return objective_; }
    /// Fills `pilots` (rank x count) for the prepared objective, and returns its value.
    double design(Out pilots, double power, Stopping stopping);
    int iterations() const { return ascent_.iterations(); }

private:
    void perturb(double share);

    SnrObjective objective_;
    Ascent ascent_;
    Matrix last_;
    std::mt19937_64 random_;
};

} // namespace pilotloop
