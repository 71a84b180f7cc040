#include <pilotloop/link/load_shedder.h>

#include <algorithm>

namespace pilotloop {
namespace {

// A review spans so many seconds, which is less than a radio's buffers hold, and so many of the
// blocks that are worked on.
constexpr double review_seconds = 0.012;
constexpr Block worked_blocks_a_review = 4;
// Running means span so many reviews. A process's CPU time is counted only every few milliseconds.
constexpr double lateness_memory = 16.0, cpu_memory = 8.0;
// Of a core. Blocks that are late under less load are so for a short delay or a restless host.
constexpr double saturating_load = 0.9, load_that_explains_lateness = 0.5, too_late = 0.02;
// A stream has all that it can use if it fills most of a core, and the filter runs beside it.
constexpr double most_of_a_core = 0.8, over_one_core = 1.03, negligible_load = 0.03;
// Work is taken back if the load would then stay under this.
constexpr double safe_load = 0.7;
// Over the work of the next level. The best and the next both work on every block.
constexpr double work_of_a_level = 1.6, work_of_the_best = 1.3;
// In reviews: the calm before work is taken back, and how long that must then hold.
constexpr Block shortest_wait = 4, longest_calm = 1024, wait_growth = 3, trial = 64;

} // namespace

Block LoadShedder::blocks_a_review(double block_duration) const
{
    return std::max<Block>(review_seconds / block_duration,
                           worked_blocks_a_review * (Effort::at(level_).longest_gap() + 1));
}

void LoadShedder::move_to(int level)
{
    if (level > level_ && since_restoring_ >= 0)
        wait_ = std::min(wait_growth * std::max(wait_, shortest_wait), longest_calm);
    since_restoring_ = level < level_ ? 0 : -1;
    level_ = level;
    calm_ = 0;
    late_ = 0.0;
}

void LoadShedder::review(const Load& load)
{
    const double own_cpu = load.filter_cpu + load.design_cpu;
    const double busy = load.filter_busy + load.design_cpu;
    const double step = 1.0 / std::min<double>(++reviews_, cpu_memory);
    other_cpu_ += step * (load.other_cpu - other_cpu_);
    all_cpu_ += step * (load.other_cpu + own_cpu - all_cpu_);
    late_ += (load.late - late_) / lateness_memory;

    const bool is_starved =
        load.stream_lags && (other_cpu_ < most_of_a_core || all_cpu_ < over_one_core);
    if ((is_starved && own_cpu > negligible_load) || load.filter_busy > saturating_load ||
        (late_ > too_late && busy > load_that_explains_lateness))
        return move_to(std::min(level_ + 1, Effort::deepest_level));

    if (since_restoring_ >= 0 && ++since_restoring_ == trial) {
        since_restoring_ = -1;
        wait_ = 0;
    }
    const double growth = level_ == best_level + 1 ? work_of_the_best : work_of_a_level;
    // A single burst of learning must not start the count again.
    calm_ = growth * busy < safe_load && !is_starved ? calm_ + 1 : std::max<Block>(calm_ - 1, 0);
    if (is_shedding() && calm_ >= std::max(wait_, shortest_wait))
        move_to(level_ - 1);
}

} // namespace pilotloop
