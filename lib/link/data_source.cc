#include <pilotloop/link/data_source.h>

namespace pilotloop {
namespace {
// Between the empty blocks of a pause, which would otherwise race through a trace.
constexpr Seconds idle_interval{1e-3};
} // namespace

void DataSource::set_supply(Supply supply)
{
    const std::lock_guard lock(mutex_);
    supply_ = std::max(supply_, supply);
    changed_.notify_all();
}

void DataSource::reopen()
{
    const std::lock_guard lock(mutex_);
    supply_ = Supply::flowing;
}

DataSource::Status DataSource::status() const
{
    const std::lock_guard lock(mutex_);
    return {supply_, is_empty(), stalled_blocks_, obstacle_};
}

bool DataSource::wait_for(Index count, Seconds patience)
{
    std::unique_lock lock(mutex_);
    const auto until_idle = [this] {
        return idle_interval - (std::chrono::steady_clock::now() - taken_at_);
    };
    const auto is_ready = [&] {
        return supply_ == Supply::finished || can_fill(count) ||
               (supply_ == Supply::paused && (!is_empty() || until_idle() <= Seconds::zero()));
    };
    if (supply_ == Supply::paused)
        patience = std::min<Seconds>(patience, until_idle());
    return changed_.wait_for(lock, patience, is_ready);
}

} // namespace pilotloop
