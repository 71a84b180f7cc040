// What a receiver can measure of its own link, whatever the waveform.
#pragma once

#include <chrono>
#include <cstdint>
#include <mutex>
#include <optional>
#include <vector>

#include <Eigen/Core>

namespace pilotloop {

/// One frame's powers as received. The first three are of a symbol, after the matched filter.
struct FramePowers {
    // `beam` and `antenna` have the noise taken out, which may leave them negative but keeps
    // their means unbiased.
    double beam;    ///< along the beam
    double antenna; ///< along the hopping branches, whose mean is that of a single antenna
    double noise;
    double level; ///< of the samples, of full scale
};

/// Averages over the last frames. Each is unknown until its power stands above the noise.
struct LinkQuality {
    std::optional<double> snr_db, array_gain_db, level_dbfs;
};

/// Averages the frames' powers, and says whether frames are coming.
/// One thread feeds it, and any thread may ask.
class LinkMeter {
public:
    static constexpr int window = 200;       ///< frames
    static constexpr int frames_of_lock = 8; ///< so many missed in a row end the lock

    explicit LinkMeter(double frame_seconds);

    /// `in_step`: this frame came just when the last one foretold it. Returns the new averages.
    LinkQuality heard(const FramePowers& powers, bool in_step);
    /// A frame's time has passed without one, with these powers where it should have been.
    /// They count only if frames soon go on in step: leaving out the fades would flatter the
    /// link, and counting the silence after its end would spoil the last values.
    void missed(const std::optional<FramePowers>& powers);
    /// Whether missed() still has a use for powers.
    bool may_be_fading() const { return unheard_ < longest_fade; }

    LinkQuality quality() const;
    /// Also false once no frame has come for a while by the clock, as when the samples stop.
    bool is_locked() const;

private:
    using Clock = std::chrono::steady_clock;
    static constexpr int longest_fade = window / 2; // frames

    void add(const FramePowers& powers);

    const std::chrono::duration<double> patience_;
    Eigen::Array4Xd recent_ = Eigen::Array4Xd::Zero(4, window);
    std::int64_t added_ = 0;
    std::vector<FramePowers> faded_;
    mutable std::mutex mutex_; // guards writes to the rest, and other threads' reads
    std::int64_t unheard_ = longest_fade;
    Clock::time_point last_heard_;
    LinkQuality quality_;
};

} // namespace pilotloop
