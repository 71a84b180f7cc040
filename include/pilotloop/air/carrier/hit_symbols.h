// What a single carrier's receiver measures in place of the symbols that a burst has hit.
#pragma once

#include <pilotloop/air/carrier/synchroniser.h>

namespace pilotloop {

/// What the preamble and the header say, without those of their symbols that were hit.
struct CleanHeader {
    /// `received` begins with the `known` symbols.
    CleanHeader(const KnownSymbols& known, const Samples& received);

    double noise;
    /// If two of the branches follow the beam, which shows in their having the same gain.
    std::optional<Complex> beam_gain;
};

/// The mean power of the data outside its bursts, or nothing if it has none. A burst is a run of
/// symbols that stands clear of most others, and of the power `expected` of the known symbols.
std::optional<double> power_between_bursts(Eigen::Ref<const Samples> data, double expected);

} // namespace pilotloop
