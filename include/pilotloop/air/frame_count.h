#pragma once

#include <pilotloop/air/demodulator.h>
#include <pilotloop/air/frame_timing.h>
#include <pilotloop/air/header.h>

#include <utility>

namespace pilotloop {

/// Numbers the frames at a waveform's receiver, and counts those received and missed.
///
/// Between headers it is a clock in holdover: the number follows from the samples since the last
/// one and the frame's measured length, wherever the searches have looked.
class FrameCount {
public:
    /// With `first_block`, each missed frame is reported too, which keeps lock-step moving. Until
    /// a header comes they are numbered from there, and reported from 0.
    FrameCount(const FrameTiming& timing, std::optional<std::int64_t> first_block);

    int epoch() const { return epoch_; }
    std::int64_t frames() const { return frames_; }
    /// The newest miss counts only once another frame's time has passed, or the silence at the end
    /// of a stream would be one.
    std::int64_t missed_frames() const { return settled_misses_; }

    /// How many were missed since the last call.
    std::int64_t take_misses()
    {
        return std::max<std::int64_t>(misses_ - std::exchange(taken_misses_, misses_), 0);
    }

    /// The present frame has this header.
    void renumber(const Header& header);
    /// Counts the present frame, and returns its number.
    std::int64_t count(bool received);
    /// The same for one that is neither received nor missed.
    std::int64_t pass() { return next_block_++; }
    /// Counts as missed all the frames up to the present one.
    void report_missed(std::vector<PilotReport>& reports);

private:
    /// The last frame whose number was known.
    struct Anchor {
        std::int64_t block;
        double position, period; ///< in samples
    };

    double position() const { return timing_.origin() + timing_.expected().start; }

    const FrameTiming& timing_;
    const bool reports_misses_;
    int epoch_ = 0;
    std::int64_t next_block_, frames_ = 0, misses_ = 0, settled_misses_ = 0, taken_misses_ = 0;
    Anchor anchor_;
};

} // namespace pilotloop
