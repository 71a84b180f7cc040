#pragma once

#include <pilotloop/tracking/effort.h>

namespace pilotloop {

/// How a real-time link has fared since its last review. Times are shares of the time that passed.
struct Load {
    double filter_busy;                       ///< also while it waited for a core or a lock
    double filter_cpu, design_cpu, other_cpu; ///< the last is that of the rest of the process
    double late;      ///< the share of the blocks that left before their pilots or beam were ready
    bool stream_lags; ///< all the blocks left well after they were due
};

/// Chooses the level of Effort that the computer can keep up with. It reads no clock.
///
/// It sheds work at the first review that shows too much, and takes it back once there is room.
/// Each time that proves too much again, it waits longer before the next try.
class LoadShedder {
public:
    int level() const { return level_; }
    bool is_shedding() const { return level_ > best_level; }
    /// From one review to the next, for blocks of so many seconds.
    Block blocks_a_review(double block_duration) const;
    void review(const Load& load);

private:
    static constexpr int best_level = 1;

    void move_to(int level);

    int level_ = best_level;
    double late_ = 0.0, other_cpu_ = 0.0, all_cpu_ = 0.0; // running means
    // In reviews.
    Block reviews_ = 0, calm_ = 0, wait_ = 0;
    Block since_restoring_ = -1; // -1 once that has held or failed
};

} // namespace pilotloop
