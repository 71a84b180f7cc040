// Operations on each column of a matrix alone, such as the beam of each subcarrier.
#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

/// out[c] = a[c]^H b[c]
void dot_columns(In a, In b, Complex* out);
/// out[c] = keep out[c] + factors[c] x[c]. `out` may be `x`, and is not read if `keep` is 0.
void scale_columns(In x, const Complex* factors, Out out, double keep = 0.0);

/// Writes `count` evenly spaced subcarriers of each vector in `all`, which has `subcarriers`
/// columns for one vector after another. They are the middles of equal parts of the band.
void sample_subcarriers(In all, Index subcarriers, Index count, Matrix& out);

} // namespace pilotloop
