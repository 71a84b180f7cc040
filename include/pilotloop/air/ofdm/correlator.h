// Two ways to find an OFDM frame in time.
#pragma once

#include <pilotloop/air/frame_timing.h>
#include <pilotloop/air/ofdm/format.h>
#include <pilotloop/linalg/fft.h>

namespace pilotloop {

/// Schmidl and Cox, "Robust frequency and timing synchronization for OFDM", IEEE Trans. Commun.,
/// 1997. Each symbol of the preamble repeats after half an FFT: the first ones as they are, and the
/// later ones negated.
///
/// It looks through one frame's time a call. Its CFOs are ambiguous by two subcarriers.
class SchmidlCoxCorrelator {
public:
    explicit SchmidlCoxCorrelator(const OfdmLayout& layout);

    /// Likely frames that start within a frame's length of `from`, best first.
    /// `origin` is the place of the first sample in the whole stream.
    std::vector<Alignment> scan(const Streams& samples, double from, Index origin);
    /// Adds the last scan to the average of those before it, which shows far weaker frames.
    void accumulate();
    /// The frames that the average shows, best first, at their places in the last scan.
    std::vector<Alignment> faint() const;
    void forget() { scans_ = 0; }

    /// By how much the preamble that is expected `at` is off in frequency.
    Measured frequency_error(const Streams& samples, const Alignment& at) const;

private:
    /// For `count` starts that are `stride_` apart: how much each half of a preamble there
    /// resembles itself half an FFT later. A row for each half.
    Eigen::Matrix2Xcf autocorrelation(SampleSpan samples, Index first, Index count) const;
    /// The sum over the antennas, scaled so that its noise is that of one.
    Eigen::Matrix2Xcf autocorrelation(const Streams& samples, Index first, Index count) const;
    /// The highest scores above `least`. Their starts count from the first score's.
    std::vector<Alignment> peaks(Eigen::VectorXf scores, float least,
                                 const Eigen::Matrix2Xcf& halves) const;
    double frequency_of(Complex difference, double near) const;

    const OfdmLayout layout_;
    const Index stride_, starts_;
    const float products_;   // in each half's sum
    Index first_ = 0;        // the last scan's first start
    Index place_ = 0;        // the same, within the frame's period
    Eigen::Matrix2Xcf last_; // the last scan's autocorrelation
    // These two count their starts from the beginning of the frame's period.
    Eigen::Matrix2Xcf average_;
    std::vector<Alignment> faint_;
    double scans_ = 0; // how many the average is worth
};

/// A matched filter for a reference symbol. It needs the CFO, but has the beam's gain, and
/// so finds a frame whose preamble is under the noise.
class ReferenceCorrelator {
public:
    /// `format` must outlive it.
    ReferenceCorrelator(const OfdmFormat& format, Index reference);

    /// The likeliest start within a frame's length of `from`, at this CFO.
    double best_start(const Streams& samples, double from, double frequency) const;

private:
    const OfdmLayout& layout_;
    const Index symbol_;
    const Fft forward_, backward_; // of a block of the overlap-save method
    Samples response_;
};

} // namespace pilotloop
