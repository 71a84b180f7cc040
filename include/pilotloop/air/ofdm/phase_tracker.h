// Follows the phase through an OFDM frame, on the known resource elements along the beam.
#pragma once

#include <pilotloop/air/frame_timing.h>
#include <pilotloop/air/ofdm/allocation.h>

namespace pilotloop {

/// The beam's gain on each subcarrier, as the mean of the known elements.
struct RoughGains {
    Vector gains;
    double averaged;                     ///< elements behind each gain, as a harmonic mean
    double residual, degrees_of_freedom; ///< of the energy that the gains leave unexplained

    /// The gains' mean power, less what this much noise in each element adds to it.
    double power(double noise) const { return gains.cwiseAbs2().mean() - noise / averaged; }
};

/// From the first so many symbols of `grid`.
RoughGains rough_gains(const KnownElements& known, const ResourceGrid& grid, Index symbols);

/// The model is a common phase error (CPE) that is a Wiener process, a residual CFO that rotates
/// it steadily, and a sampling clock offset that tilts it across the band. The size of the walk is
/// learned over frames.
class PhaseTracker {
public:
    explicit PhaseTracker(const OfdmLayout& layout) : layout_(layout) {}

    /// Measures the phase of `grid`, and corrects `timing`. `noise` is an element's variance.
    /// The first of `known` must cover all the subcarriers.
    void track(const ResourceGrid& grid, const KnownElements& known, double noise,
               FrameTiming& timing);
    /// Takes that phase out, interpolated where it was not measured. Pilots get the carrier's
    /// correction and nothing else.
    void correct(ResourceGrid& grid) const;
    /// How many elements' noise went into that phase.
    double fitted_elements() const { return fitted_elements_; }

private:
    struct Drift {
        Measured rotation; ///< radians a symbol
        Measured tilt;     ///< radians a symbol and a subcarrier
    };
    struct Phase {
        double time; ///< in symbols
        Measured measured;
    };

    Drift measure(const ResourceGrid& grid, const KnownElements& known, double noise);
    void learn_walk(double rotation);
    /// A Rauch-Tung-Striebel smoother of the measured phases. Returns its degrees of freedom.
    double smooth(double rotation);

    const OfdmLayout layout_;
    Index origin_ = 0;          // the symbol that times count from
    std::vector<Phase> phases_; // of each known symbol
    double walk_ = 0.0;         // the variance of a symbol's step; its noise may make it negative
    double walk_weight_ = 0.0;
    double rotation_ = 0.0, tilt_ = 0.0, fitted_elements_ = 0.0; // of the last frame
};

} // namespace pilotloop
