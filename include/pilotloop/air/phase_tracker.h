// Follows the phase through an OFDM frame, on the known cells along the beam.
#pragma once

#include <pilotloop/air/ofdm_timing.h>

namespace pilotloop {

/// The known cells along the beam, in order. Once the header is taken off, each was sent as 1.
class KnownCells {
public:
    struct Symbol {
        Index symbol, first, count; ///< its cells are subcarriers()[first...]
    };

    KnownCells(const OfdmLayout& layout, HeaderRoute route);

    const std::vector<Symbol>& symbols() const { return symbols_; }
    const int* subcarriers(const Symbol& symbol) const { return &subcarriers_[symbol.first]; }

private:
    std::vector<Symbol> symbols_;
    std::vector<int> subcarriers_;
};

/// The beam's gain on each subcarrier, as the mean of the known cells.
struct RoughGains {
    Vector gains;
    double cells;         ///< behind each gain, as a harmonic mean
    double rest, freedom; ///< the energy that the gains leave unexplained, and its count of cells
};

/// The model is a common phase that walks at random, a carrier error that turns it steadily, and
/// a clock error that tilts it across the band. The size of the walk is learned over frames.
class PhaseTracker {
public:
    explicit PhaseTracker(const OfdmLayout& layout);

    /// Takes the phase out of `cells`, and corrects `timing`. `noise` is a cell's variance.
    /// Pilots get the carrier's correction and nothing else.
    RoughGains track(Grid& cells, const KnownCells& known, double noise, OfdmTiming& timing);

private:
    struct Drift {
        Measured turn; ///< radians a symbol
        Measured tilt; ///< radians a symbol and a subcarrier
    };
    struct Phase {
        double time; ///< in symbols
        Measured measured;
    };

    Drift measure(const Grid& cells, const KnownCells& known, double noise);
    void learn_walk(double turn);
    /// Replaces each measured phase by the best estimate. Returns how many of them that is worth.
    double smooth(double turn);
    RoughGains average(const Grid& cells, const KnownCells& known) const;

    const OfdmLayout layout_;
    std::vector<Phase> phases_; // of each known symbol
    double walk_ = 0.0;         // the variance of a symbol's step; its noise may make it negative
    double walk_weight_ = 0.0;
};

} // namespace pilotloop
