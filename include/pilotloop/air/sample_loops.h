// A waveform's loops over samples, on the vector kernels.
#pragma once

#include <pilotloop/linalg/samples.h>

namespace pilotloop {

/// out[n] = in[n] exp(j (phase + n slope)), where `out` may be `in`. It takes no time to start, and
/// so suits an OFDM symbol. Its slope is exact to 1e-9 radians, so a stream needs mix().
void add_phase_ramp(const Sample* in, Index count, double phase, double slope, Sample* out);
/// In doubles, since the square of a faint or a loud float is not one.
double energy_of(const Sample* samples, Index count);
/// out[a] = the largest squared modulus in row a. Returns the largest of those.
float largest_powers(Window<const Sample> items, float* out);

} // namespace pilotloop
