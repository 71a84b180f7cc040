// Wiener prediction of many scalar processes at once, by Levinson's recursion.
#pragma once

#include <pilotloop/linalg/samples.h>

namespace pilotloop {

/// How many processes are solved together, and how many past values each may use.
constexpr Index wiener_lanes = 16, most_wiener_order = 40;

/// Forecasts z[l + horizon] as the sum over k of conj(weights(k)) z[l - k spacing].
struct WienerProblem {
    Window<const Sample> correlations; ///< E z[l] conj(z[l - lag]): a row a process, a column a lag
    float decay;                       ///< each further lag is multiplied by this once more
    float load;                        ///< white noise, as a share of each process's power
    Index spacing, horizon;
};

/// A row a process, and a column for each k. `next` gets the weights for a horizon of one spacing.
void solve_wiener(const WienerProblem& problem, Window<Sample> weights, Window<Sample> next);

} // namespace pilotloop
