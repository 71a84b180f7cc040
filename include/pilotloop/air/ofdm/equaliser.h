#pragma once

#include <pilotloop/air/demodulator.h>
#include <pilotloop/air/ofdm/acquisition.h>
#include <pilotloop/air/ofdm/gain_smoother.h>
#include <pilotloop/air/ofdm/hit_symbols.h>
#include <pilotloop/air/ofdm/phase_tracker.h>

namespace pilotloop {

/// What a frame's known resource elements say of this user's beam, after combining.
struct BeamEstimate {
    Matrix gains;              ///< subcarriers x streams
    double power;              ///< received from all the streams, less what the noise adds to it
    double disturbance;        ///< of a data element: noise, distortion and other users' leakage
    double noise;              ///< of a pilot at one antenna
    bool followed;             ///< the beam was strong enough to correct the carrier and the clock
    bool preamble_hit = false; ///< by a burst
    double leverage = 0.0;     ///< a phase-tracking pilot's weight in its own gain and phase
};

/// Tracks the phase along this user's first stream, and estimates each stream's gains. A linear
/// MMSE receiver follows, whose output is unbiased. Each user has its own scrambler, so the others'
/// leakage looks like noise, also on the known elements. Symbols that a burst has hit are
/// equalised, but no estimate uses them.
class OfdmEqualiser {
public:
    /// Both must outlive the equaliser.
    OfdmEqualiser(const OfdmFormat& format, const OfdmAcquisition& acquisition);

    /// `grids` has one for each antenna of `frame.sync`, all with the preamble's `noise`.
    /// It takes the phase out of them, and corrects `timing`.
    BeamEstimate estimate(std::vector<ResourceGrid>& grids, const OfdmFrame& frame, double noise,
                          bool noise_has_jumped, FrameTiming& timing);
    /// Of the data in the grids that were last estimated.
    DataPowers data_powers(std::vector<ResourceGrid>& grids, const OfdmFrame::Own& own,
                           const BeamEstimate& beam);
    /// Writes that data, and uses the grids up.
    void equalise(std::vector<ResourceGrid>& grids, const OfdmFrame::Own& own, const Matrix& gains,
                  Sample* out);

private:
    /// A grid for each stream. One stream at one antenna needs no combining.
    std::vector<ResourceGrid>& combined(std::vector<ResourceGrid>& grids)
    {
        return grids.size() * known_.size() > 1 ? combined_ : grids;
    }
    /// Makes combined(), and returns its gains. `channel` is as for a Combiner.
    Matrix combine(const std::vector<ResourceGrid>& grids, const std::vector<Matrix>& channel,
                   double noise);
    /// Leaves the beam's gain on each element of the header.
    void strip_header(std::vector<ResourceGrid>& grids, const OfdmFrame::Own& own) const;
    void choose_known(std::vector<ResourceGrid>& grids, const OfdmFrame& frame);
    bool follow_phase(std::vector<ResourceGrid>& grids, const OfdmAllocation& allocation,
                      double noise, FrameTiming& timing);

    const OfdmFormat& format_;
    const OfdmLayout& layout_;
    const OfdmAcquisition& acquisition_;
    ResourceMaps maps_;
    std::vector<KnownElements> known_; // of each stream, as far as they can be used
    HitSymbols hit_;
    PhaseTracker tracker_;
    const GainSmoother new_smoother_; // its copies share its transforms' plans
    // By receive antenna, stream, and who was served with how many, which shapes the beams.
    std::map<std::array<Index, 4>, GainSmoother> smoothers_;
    std::vector<ResourceGrid> combined_;
};

} // namespace pilotloop
