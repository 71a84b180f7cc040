// From received samples to a frame's resource elements.
#pragma once

#include <pilotloop/air/ofdm/format.h>
#include <pilotloop/linalg/fft.h>

namespace pilotloop {

/// In an OFDM frame's Alignment, `start` is where the first prefix begins for a path of delay 0,
/// and `step` is the length of a sent sample. Paths up to half a prefix either side are whole.
class FftFrontEnd {
public:
    /// `format` must outlive it.
    explicit FftFrontEnd(const OfdmFormat& format);

    /// The frame's first `count` symbols, unscrambled. Outside `samples` is 0.
    /// `guard_powers` gets each symbol's mean power in the FFT's other bins.
    ResourceGrid read(SampleSpan samples, const Alignment& at, Index count,
                      double* guard_powers = nullptr) const;
    /// `samples`, with each window as the frame's first elements would make it. Between
    /// the windows the echoes of two symbols mix, so those samples stay as they are.
    Samples rebuild(const ResourceGrid& grid, SampleSpan samples, const Alignment& at) const;
    /// How many samples after its start read() needs for so many symbols.
    double reach(const Alignment& at, Index count) const;

private:
    struct Place {
        double body; ///< where the symbol follows its prefix
        Index first; ///< of the window
    };
    Place place_of(const Alignment& at, Index symbol) const;

    const OfdmFormat& format_;
    const Fft fft_, inverse_;
    const ResourceGrid unscrambler_;
};

/// What the preamble says. Its first half sounds the even subcarriers, and its second the odd.
struct Preamble {
    Preamble(const OfdmLayout& layout, const ResourceGrid& grid);

    /// The mean power along the preamble's beams, less what the noise adds to it.
    double power() const { return gains.squaredNorm() / gains.size() - gain_noise; }

    Vector gains;       ///< on each subcarrier
    double noise;       ///< of an element, from the empty ones
    double gain_noise;  ///< the variance of each gain
    double correlation; ///< among the repeats: 1 for noise, and up to their number
    bool silent;        ///< its samples were all 0
};

} // namespace pilotloop
