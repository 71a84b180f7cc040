#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

struct Spectrum {
    RealVector values; ///< falling
    Matrix vectors;
};

/// The `count` largest eigenvalues of a Hermitian matrix, with their eigenvectors.
Spectrum strongest(In hermitian, Index count);

} // namespace pilotloop
