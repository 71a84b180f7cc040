// Loops over many antennas' signals at once, on the vector kernels. As on a stream, there is a row
// for each antenna and a column for each sample or subcarrier.
#pragma once

#include <pilotloop/linalg/samples.h>

namespace pilotloop {

/// Column k of `out` becomes the sum over the streams s of elements(k, s) beams(:, s K + k), where
/// K is the count of rows of `elements`. There must be a stream.
void precode(const Window<const Sample>& beams, const Window<const Sample>& elements,
             const Window<Sample>& out);

/// How many signals combine_spectra() takes at once. Its antennas come in multiples of this too.
constexpr Index spectra_at_once = 4;

/// out(s + 4 p, k) = the sum over the A antennas a of spectra(a + A s, k) gains(a + A p, k), for
/// each of four signals s and each port p. Every signal is rounded in the same way.
void combine_spectra(const Window<const Sample>& spectra, const Window<const Sample>& gains,
                     const Window<Sample>& out);

} // namespace pilotloop
