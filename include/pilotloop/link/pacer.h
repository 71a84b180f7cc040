#pragma once

#include <pilotloop/link/backlog_control.h>

#include <optional>

namespace pilotloop {

struct PacerSettings {
    double block_duration; ///< in seconds
    Block lead;            ///< blocks by which a frame is handed over before its air time
    Block batch;           ///< blocks that leave together
    bool timed;            ///< a radio drops a frame that comes after its air time
    /// The link's delay, if the frames make one stream that a radio may play by its own clock.
    std::optional<Block> continuous_delay = std::nullopt;
};

/// When each group of blocks is due. It reads no clock and never sleeps: the caller gives the time.
class Pacer {
public:
    explicit Pacer(const PacerSettings& settings);

    /// The seconds until the group that starts with `block` should leave, or 0 when it does so
    /// now. `ready` says that all its pilots and beams are there. The first call starts the clock.
    double wait(Block block, double now, bool ready);
    double air_time(Block block) const
    {
        return origin_.value() + block * settings_.block_duration;
    }
    /// A continuous stream starts with a burst, and stays that far ahead of the air.
    double due(Block block) const
    {
        return air_time(std::max<Block>(block - reserve_, 0) - settings_.lead);
    }
    /// The report of `block` has come.
    void note_report(Block block);
    /// Whether a block of the group that left last has missed its time.
    bool is_behind(Block block) const;

private:
    double tolerance() const;

    PacerSettings settings_;
    Block reserve_ = 0, next_ = 0;
    std::optional<BacklogControl> backlog_;
    std::optional<double> origin_;
    double lag_ = 0.0, left_at_ = 0.0, asked_at_ = 0.0;
};

} // namespace pilotloop
