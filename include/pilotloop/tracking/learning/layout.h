// Finds how the antennas are laid out from their covariance.
#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

/// Parallel uniform lines, numbered line by line, in each of one or two polarisations.
struct Layout {
    Index lines, length, polarisations = 1;
    bool interleaved = false; ///< the polarisation changes fastest, and not slowest

    Index places() const { return lines * length; }
    Index place(Index antenna) const { return interleaved ? antenna / 2 : antenna % places(); }
    Index polarisation(Index antenna) const
    {
        return interleaved ? antenna % 2 : antenna / places();
    }
    /// Counts the places with gaps between the lines, so that each offset between two places has a
    /// difference of its own.
    Index key(Index antenna) const
    {
        return place(antenna) / length * (2 * length - 1) + place(antenna) % length;
    }
    /// How many such offsets there are.
    Index offsets() const { return (2 * lines - 1) * (2 * length - 1); }
};

/// One line, unless a panel explains the covariance far better. Reads only a few diagonals.
Layout find_layout(In covariance);
/// The same for the covariance `left` `right`^H that a subspace has learned.
Layout find_layout(In left, In right);

} // namespace pilotloop
