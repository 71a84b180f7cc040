#pragma once

#include <pilotloop/air/ofdm/acquisition.h>
#include <pilotloop/air/spurs/tones.h>

namespace pilotloop {

/// What a frame's preamble and headers could be with any channel, once those are decoded.
class SyncModel {
public:
    SyncModel(const OfdmFormat& format, const OfdmFrame& frame);

    /// The least-squares fit to the common symbols, or to all before the pilots.
    ResourceGrid fitted(const ResourceGrid& grid) const;
    /// In white noise of any level. It falls with the intersymbol interference (ISI) that a
    /// misplaced window lets in.
    double log_likelihood(const SyncSymbols& sync) const;

private:
    // What each of a subcarrier's gains multiplies, at unit norm: that of its half of the preamble,
    // that of the common header's beam, and those of this user's streams. They are orthogonal.
    std::vector<ResourceGrid> sent_;
};

/// What a ToneCanceller learns from: the raw samples of an OFDM frame's common symbols, less those
/// symbols as they were received. `cleaned` is `raw` less `tones`.
Segment header_residual(const OfdmFormat& format, const FftFrontEnd& front_end,
                        const OfdmFrame& frame, SampleSpan raw, SampleSpan cleaned,
                        const Tones& tones);

} // namespace pilotloop
