#include <pilotloop/link/load_shedder.h>

#include <algorithm>

namespace pilotloop {
namespace {

// A review spans so many seconds, which is less than a radio's buffers hold, and so many of the
// blocks that are worked on.
constexpr double review_seconds = 0.012;
constexpr Block worked_blocks_a_review = 4;
// Of a core. Blocks that are late under less load are so for a short delay or a restless host.
constexpr double saturating_load = 0.9, load_that_explains_lateness = 0.55, too_late = 0.1;
// A lagging stream gains nothing from the filter's time if it has a whole core of its own, or if
// that time is next to none.
constexpr double core_of_its_own = 0.85, negligible_load = 0.05;
// Work is taken back if the load would then stay under this.
constexpr double safe_load = 0.8;
// Over the work of the next level, and of one at which every block is still worked on.
constexpr double work_of_a_level = 1.6, work_of_the_best = 1.25;
// In reviews: the calm before work is taken back, and how long that must then hold.
constexpr Block shortest_wait = 4, longest_calm = 1024, wait_growth = 3, trial = 64;

bool is_too_much(const Load& load)
{
    const bool starves_stream = load.stream_lags && load.other_cpu < core_of_its_own &&
                                load.filter_cpu + load.design_cpu > negligible_load;
    return starves_stream || load.filter_busy > saturating_load ||
           (load.late > too_late &&
            load.filter_busy + load.design_cpu > load_that_explains_lateness);
}

} // namespace

Block LoadShedder::blocks_a_review(double block_duration) const
{
    return std::max<Block>(review_seconds / block_duration,
                           worked_blocks_a_review * (Effort::at(level_).longest_gap() + 1));
}

void LoadShedder::review(const Load& load)
{
    if (is_too_much(load)) {
        if (since_restoring_ >= 0)
            wait_ = std::min(wait_growth * std::max(wait_, shortest_wait), longest_calm);
        level_ = std::min(level_ + 1, Effort::deepest_level);
        since_restoring_ = -1;
        calm_ = 0;
        return;
    }
    if (since_restoring_ >= 0 && ++since_restoring_ == trial) {
        since_restoring_ = -1;
        wait_ = 0;
    }
    const bool is_catching_up = load.stream_lags && load.other_cpu < core_of_its_own;
    const double load_with_room =
        safe_load / (level_ == best_level + 1 ? work_of_the_best : work_of_a_level);
    // A single burst of learning must not start the count again.
    calm_ = load.filter_busy + load.design_cpu < load_with_room && !is_catching_up
                ? calm_ + 1
                : std::max<Block>(calm_ - 1, 0);
    if (is_shedding() && calm_ >= std::max(wait_, shortest_wait)) {
        --level_;
        since_restoring_ = calm_ = 0;
    }
}

} // namespace pilotloop
