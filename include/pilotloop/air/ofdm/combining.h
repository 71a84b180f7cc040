// Linear receivers, from the antennas' grids to each stream's.
#pragma once

#include <pilotloop/air/ofdm/format.h>

namespace pilotloop {

/// What is done on each subcarrier. A stream's output is its gain times what was sent, plus noise
/// and crosstalk as strong as the noise of one antenna. So its SINR is |gain|^2 / noise.
struct Combiner {
    std::vector<Matrix> weights; ///< for each stream, subcarriers x antennas
    Matrix gains;                ///< subcarriers x streams

    /// The linear MMSE receiver, W = (G^H G + noise I)^-1 G^H, for streams of unit power. With one
    /// stream it is maximum-ratio combining (MRC). `channel` is laid out as the weights are.
    Combiner(const std::vector<Matrix>& channel, double noise);

    /// Makes a grid for each stream. Those before symbol `first` are 0.
    void apply(const std::vector<ResourceGrid>& antennas, Index first,
               std::vector<ResourceGrid>& streams) const;
};

} // namespace pilotloop
