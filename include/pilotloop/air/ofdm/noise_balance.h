#pragma once

#include <pilotloop/air/ofdm/acquisition.h>

namespace pilotloop {

/// A weight for each receive antenna that makes their noises equally strong, as maximum-ratio
/// combining (MRC) and the transmitter's filter assume. To that filter a new weight is a jump of
/// the channel, so each stays as it is, at first 1, until it is clearly wrong.
class NoiseBalance {
public:
    /// Of a resource element, after the weights, as means over the antennas that are not silent.
    struct Powers {
        double noise, preamble;
    };

    explicit NoiseBalance(Index antennas);

    /// Only for symbols that have a preamble.
    void add(const SyncSymbols& sync);
    /// Whether an antenna has far more noise than it had, as after a burst or a change of gain.
    bool has_jumped(const SyncSymbols& sync) const;
    /// Of the amplitude.
    double weight(Index antenna) const { return weights_(antenna); }
    Powers powers(const SyncSymbols& sync) const;
    /// Of the last frames' preambles, after the weights, at all these antennas together.
    double preamble_power(const SyncSymbols& sync) const;

private:
    Eigen::ArrayXd weights_, noises_, signals_, frames_;
};

} // namespace pilotloop
