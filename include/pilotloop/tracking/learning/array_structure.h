// A path between two DFT beams leaks into many, each too weak for a probe to find. But the beams
// inside a subspace fix its angle, and the block-Toeplitz form of a uniform array spreads it over
// the rest.
#pragma once

#include <pilotloop/tracking/kalman/basis.h>

namespace pilotloop {

/// What the form T of U R U^H says, for R at unit trace.
struct ArrayStructure {
    /// `others` is what else the basis U must hold, on the scale of R: the other users'
    /// covariances. `phasors` are the antennas'.
    ArrayStructure(const Basis& basis, const Matrix& covariance, const Matrix& others,
                   const Vector& phasors);

    Matrix form;  ///< U^H T U
    double share; ///< how far T is to be believed, from 0 to 1
    Matrix
        turned; ///< U after a step of subspace iteration on T, with coordinates as near as can be
};

} // namespace pilotloop
