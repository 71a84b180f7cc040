// Products of samples one by one, on the vector kernels.
#pragma once

#include <pilotloop/linalg/samples.h>

namespace pilotloop {

/// Column n of `out` becomes turns[n] times column n of `in`, for each column of `in`.
/// It rounds a column the same way however many there are.
void turn_columns(Window<const Sample> in, const Sample* turns, Window<Sample> out);
/// out[n] = a[n] b[n]. `out` may be `a`.
void multiply_samples(const Sample* a, const Sample* b, Index count, Sample* out);
/// The largest squared modulus.
float largest_power(const Sample* samples, Index count);
/// out[k] = first exp(j slope k)
void phase_ramp(Complex first, double slope, Samples& out);

} // namespace pilotloop
