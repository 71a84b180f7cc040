// Makes a covariance from few samples hold for more channels than those it came from.
#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

class Shrinkage {
public:
    /// Borrows `covariance`, which is over the antennas.
    explicit Shrinkage(In covariance);

    /// The share of the correlations between antennas that a uniform line would explain.
    double line_likeness() const;
    /// Mixes in the Toeplitz form of such a line, which is still semidefinite, and then a share
    /// `floor` of the mean gain in every direction.
    void apply(double line_share, double floor, Out out) const;

private:
    In covariance_;
    Vector toeplitz_; // the sum of each diagonal over the order, from the top right corner
};

} // namespace pilotloop
