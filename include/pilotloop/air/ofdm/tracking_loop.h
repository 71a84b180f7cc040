#pragma once

#include <pilotloop/air/ofdm/acquisition.h>

namespace pilotloop {

/// Follows a train of OFDM preambles, whether or not their headers can be read. It keeps the
/// window over the channel's echoes, and says whether the train is still there.
class OfdmTrackingLoop {
public:
    enum class Lock {
        none,      ///< there is no train
        preambles, ///< its frames' numbers are not known
        headers    ///< a recent header has numbered them
    };

    /// All three must outlive it.
    OfdmTrackingLoop(const OfdmFormat& format, const OfdmAcquisition& acquisition,
                     FrameTiming& timing);

    Lock lock() const { return lock_; }
    /// Frames since the last header, or since the train was first seen.
    std::int64_t unread() const { return unread_; }
    const DelayProfile& profile() const { return profile_; }
    const DelayProfile& beam_profile() const { return beam_profile_; }
    bool is_near(const Alignment& at) const;
    /// Whether a train elsewhere would be a better bet than this one.
    bool is_suspect() const;

    void restart(const Alignment& at);
    /// Moves the timing to a frame that a search found, or restarts there. Only one of the same
    /// epoch can have slipped. This and check_window() leave `frame` read at the new timing.
    void adopt(const Streams& samples, OfdmFrame& frame, bool same_epoch);
    /// Detects a false lock, and mends it. It needs an FFT's length beyond the frame's headers.
    void check_window(const Streams& samples, OfdmFrame& frame);
    /// Takes a frame whose header was read.
    void received(const SyncSymbols& sync);
    /// A header was read, or made out from several.
    void note_header();
    /// Takes a frame's time in which none could be read.
    void note_miss();
    /// Takes the symbols at the expected alignment, and returns whether they have a preamble.
    bool detect(const SyncSymbols& sync);

private:
    struct Slip {
        Index samples;
        double preamble_llr; ///< against there being none
    };

    /// The maximum-likelihood estimate, from the delay profiles of the preamble and the beam.
    Slip likeliest_slip(const SyncSymbols& sync) const;
    /// Which of these moves lets in clearly less ISI than the present window, or 0. `llr` is what
    /// else speaks for them. It leaves `frame` read there.
    Index best_window(const Streams& samples, OfdmFrame& frame, std::array<Index, 2> moves,
                      double llr = 0.0) const;
    double weigh(const FrameProfile& profile);
    void follow(const FrameProfile& profile);
    void move_window(Index samples);

    const OfdmFormat& format_;
    const OfdmLayout& layout_;
    const OfdmAcquisition& acquisition_;
    FrameTiming& timing_;
    Lock lock_ = Lock::none;
    DelayProfile profile_, beam_profile_;
    double jitter_ = 0.0; // the variance of a measured start, which grows with the echoes
    double usual_correlation_ = 0.0, recent_correlation_ = 0.0;
    std::int64_t frames_ = 0; // since the restart
    std::int64_t absent_ = 0; // frames in a row without a preamble
    std::int64_t unread_ = 0;
};

} // namespace pilotloop
