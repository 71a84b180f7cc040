#pragma once

#include <pilotloop/linalg/samples.h>

namespace pilotloop {

/// What a transmitter's analogue parts do to each antenna's samples. It has no memory.
///
/// The IQ modulator adds an image and its oscillator's leakage: v = x + image conj(x) + leakage.
/// The amplifier follows Rapp's model: y = v / (1 + (|v| / saturation)^(2 p))^(1 / (2 p)).
class TransmitFrontEnd {
public:
    /// Each has an entry for each antenna. `smoothness` is p. An infinite saturation is linear.
    TransmitFrontEnd(const Vector& image, const Vector& leakage, const RealVector& saturation,
                     const RealVector& smoothness);

    Index antennas() const { return antennas_; }
    /// Both have `count` items, each with a sample for every antenna. They must not overlap.
    void apply(const Sample* items, Index count, Sample* out);

private:
    /// In place, on the I and Q of up to a run's samples.
    void compress(float* parts, Index count);

    Index antennas_;
    bool compresses_, has_usual_smoothness_;
    // Each repeats the antennas for a run of items, so that its loops have one index.
    Eigen::ArrayXf image_real_, image_imag_, leakage_real_, leakage_imag_, inverse_power_,
        smoothness_;
    Eigen::ArrayXf gain_;
};

} // namespace pilotloop
