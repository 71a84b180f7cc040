#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

struct Spectrum {
    RealVector values; ///< falling
    Matrix vectors;
};

/// The `count` largest eigenvalues of a Hermitian matrix, with their eigenvectors.
Spectrum strongest(In hermitian, Index count);

/// Estimates of the same, from the span of `start` and `steps` - 1 products with it. That span must
/// be smaller than the whole space.
Spectrum strongest_from(In hermitian, In start, Index steps, Index count);

} // namespace pilotloop
