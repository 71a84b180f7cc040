#pragma once

#include <pilotloop/air/frame_count.h>
#include <pilotloop/air/gain_smoother.h>
#include <pilotloop/air/header_combiner.h>
#include <pilotloop/air/ofdm_follower.h>
#include <pilotloop/air/phase_tracker.h>
#include <pilotloop/air/received_samples.h>
#include <pilotloop/air/tone_canceller.h>

namespace pilotloop {

/// OFDM frames from received samples, using nothing but the samples and the shared format.
///
/// A frame whose header cannot be read loses its data. Its pilots are still reported while the
/// preambles go on and their numbers are known, which lets a link start that needs its beam.
class OfdmDemodulator final : public Demodulator {
public:
    /// `first_block` is as for FrameCount.
    OfdmDemodulator(OfdmFormat format, double sample_rate, std::optional<std::int64_t> first_block);

    std::vector<PilotReport> receive(const Received& received) override;
    Status status() const override;
    std::vector<Finding> findings() const override { return diagnosis_.findings(); }

private:
    const Alignment& expected() const { return follower_.timing().expected(); }
    /// The samples that a frame's first symbols need if it starts there, once they have all come.
    std::optional<SampleSpan> samples_for(double start, Index symbols) const;
    void drop_old_samples();
    /// Deals with one frame's time, and returns false if that needs more samples.
    bool advance(std::vector<PilotReport>& reports);
    /// The result of `attempt` on the samples less their tones, which it may also guess afresh.
    template <class Attempt>
    std::optional<OfdmFrame> find(SampleSpan raw, double from, Attempt attempt);
    /// Follows a frame that a search found.
    void adopt(OfdmFrame& frame, SampleSpan samples);
    void learn_tones(SampleSpan raw, OfdmFrame& frame);
    void learn_tones_blindly(SampleSpan raw);

    PilotReport read(SampleSpan samples, const OfdmFrame& frame);
    void equalise(Grid& cells, const Vector& gains, std::int64_t block, Index count);

    /// A frame's time in which no header could be read.
    void miss(SampleSpan samples, std::vector<PilotReport>& reports);
    /// The pilots at the expected alignment, if a preamble is there and its number is known.
    std::optional<PilotReport> listen(SampleSpan samples);
    void combine_headers(const Opening& opening);
    void look_for_faint_train(SampleSpan samples);
    Samples pilots_of(const Grid& cells) const;

    const OfdmFormat format_;
    const OfdmLayout& layout_;
    const double sample_rate_;
    const std::vector<int> data_positions_;
    const KnownCells known_cells_[2]; // for each HeaderRoute, as are the combiners
    HeaderCombiner combiners_[2];
    const OfdmReader reader_;
    LinkDiagnosis diagnosis_;
    OfdmFinder finder_;
    ToneCanceller canceller_;
    OfdmFollower follower_;
    PhaseTracker tracker_;
    GainSmoother smoother_;
    LinkMeter meter_;
    FrameCount count_;
    ReceivedSamples samples_;
    std::optional<OfdmFrame> found_; // and waiting for the rest of its samples
    bool checked_ = false;           // the expected alignment has been tried in this frame's time
    bool in_step_ = false;           // that frame goes on from those before it
    bool numbered_ = false;          // a header of the train that is followed has been read
    std::int64_t unread_ = 0;        // frames since then, or since the train was first seen
    std::atomic<double> carrier_offset_hz_ = 0.0;
};

} // namespace pilotloop
