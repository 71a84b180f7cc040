// What a receiver can measure of its own link, whatever the waveform.
#pragma once

#include <chrono>
#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

#include <Eigen/Core>

namespace pilotloop {

/// The two sums of the data's SNR, for each symbol.
struct DataPowers {
    double signal;
    double distortion; ///< all that is left in the equalised data besides what was sent
};

/// One frame's powers as received. All but the level are of a symbol, after the matched filter.
struct FramePowers {
    // The signals have the noise taken out, which may leave them negative but keeps their means
    // unbiased.
    double beam;    ///< along the beam
    double antenna; ///< along the hopping branches, whose mean is that of a single antenna
    double noise;   ///< on the known symbols
    double level;   ///< of the samples, of full scale
    DataPowers data;

    /// A frame that was not for this user says nothing of its beam.
    static FramePowers unserved(double noise, double level) { return {0, 0, noise, level, {0, 0}}; }
};

/// Averages over the last frames. Each is unknown until its power stands above the noise.
/// Without the lock only the level is known, which is then that of the last frame's time.
struct LinkQuality {
    std::optional<double> snr_db, array_gain_db, level_dbfs;
};

/// Averages the frames' powers, and says whether frames are coming.
class LinkMeter {
public:
    static constexpr int window = 200;       ///< frames, or fewer after a jump or an outage
    static constexpr int frames_of_lock = 8; ///< so many missed in a row end the lock

    explicit LinkMeter(double frame_seconds);

    /// `in_step`: this frame came just when the last one foretold it. Returns the new averages.
    LinkQuality received(const FramePowers& powers, bool in_step);
    /// A frame's time has passed without one, at this level and with these powers where it should
    /// have been. They count only if frames soon go on in step: leaving out the fades would flatter
    /// the link, and counting the silence after its end would spoil the last values.
    void missed(double level, const std::optional<FramePowers>& powers);
    /// Whether missed() still has a use for powers.
    bool may_be_fading() const { return misses_ < longest_fade; }

    /// By the samples alone.
    const LinkQuality& quality() const { return quality_; }
    /// Whether it is locked, and its quality. Neither lasts once no samples have come for a while
    /// by the clock.
    std::pair<bool, LinkQuality> status() const;

private:
    using Clock = std::chrono::steady_clock;
    using Sums = Eigen::Array<double, 5, 1>;
    static constexpr int longest_fade = window / 2; // frames

    void add(const FramePowers& powers);
    /// Over the newest so many frames.
    Sums sums_of(std::size_t frames) const;
    LinkQuality averages();

    const std::chrono::duration<double> patience_;
    std::deque<Sums> recent_; // the newest first
    std::vector<FramePowers> faded_;
    std::int64_t misses_ = longest_fade;
    Clock::time_point last_fed_;
    LinkQuality quality_;
};

} // namespace pilotloop
