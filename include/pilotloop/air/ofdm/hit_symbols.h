// Which symbols of an OFDM frame a burst of interference has hit.
#pragma once

#include <pilotloop/air/ofdm/allocation.h>

namespace pilotloop {

/// What a symbol's known elements leave unexplained by an earlier symbol's, whatever the phase
/// between the two.
struct Misfit {
    double energy = 0.0, degrees_of_freedom = 0.0;

    /// `anchor` is a symbol that is known on all subcarriers.
    void add(const SymbolElements& known, Index anchor, const ResourceGrid* grids, Index antennas);
    /// An element's, if both symbols have the same noise.
    double variance() const { return energy / degrees_of_freedom; }
};

/// Finds them by their misfits, which must stand clear of those of most other symbols. So it needs
/// nothing of the data, and takes no steady noise, leakage or distortion for a burst.
class HitSymbols {
public:
    HitSymbols() = default;
    /// `known` is of each stream, `grids` of each antenna, and `noise` of the preamble, which can
    /// have been hit only if that has jumped since the last frames.
    HitSymbols(const std::vector<KnownElements>& known, const std::vector<ResourceGrid>& grids,
               double noise, bool noise_has_jumped);

    bool has(Index symbol) const
    {
        return std::find(symbols_.begin(), symbols_.end(), symbol) != symbols_.end();
    }
    /// An element's noise in the other symbols, if the preamble has far more.
    std::optional<double> noise_without_preamble() const { return noise_without_preamble_; }

private:
    std::vector<Index> symbols_;
    std::optional<double> noise_without_preamble_;
};

/// The power that a burst adds to each of the pilots, which are unknown here. It shows in the FFT's
/// empty bins, whose mean power in each symbol is `guard_powers`.
double burst_on_pilots(const OfdmLayout& layout, const Eigen::ArrayXd& guard_powers, double noise);

} // namespace pilotloop
