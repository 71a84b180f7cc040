#pragma once

#include <pilotloop/air/cancelling_finder.h>
#include <pilotloop/air/demodulator.h>
#include <pilotloop/air/frame_timing.h>

#include <atomic>

namespace pilotloop {

/// Frames from received samples, using nothing but the samples and the shared format.
/// Nothing adapts within a frame, so the pilots keep their amplitudes and phases among themselves.
class CarrierDemodulator final : public Demodulator {
public:
    /// With `first_block`, each frame's time that passes without one is reported too, which keeps
    /// lock-step moving. Until a frame is heard they are numbered from there, and reported from 0.
    CarrierDemodulator(CarrierFormat format, double symbol_rate,
                       std::optional<std::int64_t> first_block);

    std::vector<PilotReport> receive(const Received& received) override;
    Status status() const override;
    std::vector<Finding> findings() const override { return diagnosis_.findings(); }

private:
    void append(const Sample* samples, Index count);
    /// The samples up to so many symbols after `start`, once they have all come.
    std::optional<SampleSpan> samples_until(double start, double symbols) const;
    void drop_old_samples();
    /// Deals with one frame's time, and returns false if that needs more samples.
    bool advance(std::vector<PilotReport>& reports);
    void miss(SampleSpan samples, std::vector<PilotReport>& reports);
    PilotReport read(SampleSpan samples, const FoundFrame& frame);
    /// `gain` is the beam's, from the reference symbols. `samples` end with the frame.
    FramePowers powers_of(SampleSpan samples, const Match& match, Complex gain) const;
    /// From the preamble and the reference symbols, where the missed frame should have been.
    std::optional<FramePowers> powers_of_missed(SampleSpan samples);

    const CarrierFormat format_;
    const double symbol_rate_;
    const bool report_misses_;
    const Index tail_; // of the pulse, in samples
    ToneCanceller canceller_;
    LinkDiagnosis diagnosis_;
    CancellingFinder finder_;
    FrameTiming timing_;
    LinkMeter meter_;
    std::vector<Sample> samples_;
    Index dropped_ = 0;               // from the front of samples_; alignments count from there
    std::optional<FoundFrame> found_; // and waiting for the rest of its samples
    int epoch_ = 0;
    std::int64_t next_block_;
    std::atomic<std::int64_t> frames_ = 0, missed_frames_ = 0;
    std::atomic<double> carrier_offset_hz_ = 0.0;
};

} // namespace pilotloop
