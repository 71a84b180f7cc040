// Matrices over one user's receive antennas or streams. They live on the stack.
#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

/// Neither size may pass 8, the limit on a user's receive antennas.
using SmallMatrix = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::ColMajor, 8, 8>;

/// The eigenvectors of a Hermitian matrix, by falling eigenvalue.
SmallMatrix eigenvectors(const SmallMatrix& hermitian);

/// E = (I + A^H A)^-1, from A^H A: the error covariance of the linear MMSE receiver, E A^H, for
/// streams with the gains A in white noise of power 1. Stream i has the SINR 1 / E[i,i] - 1.
SmallMatrix mmse_errors(const SmallMatrix& gram);

/// The MMSE receiver without its bias: row i takes the antennas' samples to stream i with a gain
/// of 1, or is 0 if they hold nothing of it. For one stream it is maximum-ratio combining (MRC).
SmallMatrix unbiased_mmse(const SmallMatrix& gains);

/// A stream's SINR after those `rows`, in noise of power 1. `layers` has the gains of all that the
/// antennas receive, with the user's own streams from column `first` on.
double sinr_after(const SmallMatrix& rows, Index stream, In layers, Index first);

} // namespace pilotloop
