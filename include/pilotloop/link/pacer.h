#pragma once

#include <pilotloop/tracking/fading.h>

#include <optional>

namespace pilotloop {

struct PacerSettings {
    double block_duration; ///< in seconds
    Block lead;            ///< blocks by which a frame is handed over before its air time
    Block batch;           ///< blocks that leave together
    bool timed;            ///< a radio drops a frame that comes after its air time
};

/// When each group of blocks is due. It reads no clock and never sleeps: the caller gives the time.
class Pacer {
public:
    explicit Pacer(const PacerSettings& settings) : settings_(settings) {}

    /// The seconds until the group that starts with `block` should leave, or 0 when it does so
    /// now. `ready` says that all its pilots and beams are there. The first call starts the clock.
    double wait(Block block, double now, bool ready);
    double air_time(Block block) const
    {
        return origin_.value() + block * settings_.block_duration;
    }
    /// Whether a block of the group that left last has missed its time.
    bool is_behind(Block block) const;

private:
    double tolerance() const;

    PacerSettings settings_;
    std::optional<double> origin_;
    double lag_ = 0.0, left_at_ = 0.0, asked_at_ = 0.0;
};

} // namespace pilotloop
