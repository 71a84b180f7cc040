#pragma once

#include <pilotloop/air/carrier/acquisition.h>
#include <pilotloop/air/carrier/drift_meter.h>
#include <pilotloop/air/waveform_demodulator.h>

namespace pilotloop {

/// Nothing adapts within a frame, so the pilots keep their amplitudes and phases among themselves.
class CarrierDemodulator final : public WaveformDemodulator {
public:
    /// `first_block` is as for FrameCount.
    CarrierDemodulator(const CarrierFormat& format, double symbol_rate,
                       std::optional<std::int64_t> first_block);

private:
    bool is_tracking() const override { return meter_.may_be_fading(); }
    Index samples_needed(State state) const override;
    bool find(const Streams& raw, State state) override;
    PilotReport read(const Streams& raw) override;
    void miss(const Streams& raw, std::vector<PilotReport>& reports) override;

    /// Whether the noise that the frame's header has gained lies on only a few of its symbols.
    bool is_header_hit(SampleSpan cleaned) const;
    void learn_tones(SampleSpan raw);
    /// The raw samples of the frame's preamble and header, less those symbols as received.
    Segment header_residual(SampleSpan raw) const;
    /// Whether the frame has so much more noise than the last, as after a burst.
    bool has_jumped(double noise) const;
    /// Corrects the timing, and returns whether the frame goes on from those before it.
    bool track();
    /// From the known symbols alone. `received` begins with the pilots, and `samples` end with the
    /// frame.
    FramePowers powers_of(SampleSpan samples, const Match& match, const Samples& received) const;
    /// Where a burst has hit the known symbols, takes `powers` from those that it spared. If it hit
    /// the references, returns the beam's gain in `whole`, the frame from its preamble on.
    std::optional<Complex> avoid_burst(const Samples& whole, FramePowers& powers);
    /// `received` is the whole frame, from `at` on. Adds what only the data has to `powers`.
    void measure_data(SampleSpan raw, SampleSpan cleaned, const Alignment& at,
                      const Samples& received, FramePowers& powers);
    /// What clipping does to the data beyond what it does to the reference symbols, from `first`
    /// on.
    double clipping_of_data(SampleSpan raw, SampleSpan cleaned, Alignment at,
                            const Samples& received, Index first) const;
    /// From the preamble and the reference symbols, where the missed frame should have been.
    std::optional<FramePowers> powers_of_missed(SampleSpan samples);

    const CarrierFormat format_;
    CarrierAcquisition acquisition_;
    DriftMeter drift_;
    double last_noise_ = std::numeric_limits<double>::infinity();
    CarrierFrame frame_; // the last that was found
};

} // namespace pilotloop
