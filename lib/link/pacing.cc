#include <pilotloop/link/pacing.h>

namespace pilotloop {
namespace {
// A report that a later one has overtaken gets this long to come, before lock-step does without.
constexpr Seconds reordering_time{0.02};
} // namespace

Receipt Pacing::observe(const Report& report)
{
    const Receipt receipt = controller_->observe(report);
    if (receipt == Receipt::accepted) {
        const std::lock_guard lock(mutex_);
        on_report(report.block);
    }
    return receipt;
}

void Pacing::set_design(std::shared_ptr<PilotDesign> design)
{
    const std::lock_guard lock(mutex_);
    design_.swap(design); // the old one is freed after the lock, since that may need the GIL
    on_design();
}

bool LockStep::has_data(SymbolQueue& data, Index count, Seconds patience)
{
    return data.wait_for(count, patience);
}

bool LockStep::pilots(Block block, Seconds patience, Departure& out)
{
    std::shared_ptr<PilotDesign> design;
    {
        std::unique_lock lock(mutex_);
        if (!changed_.wait_for(lock, patience, [this] { return design_ != nullptr; }))
            return false;
        design = design_;
    }
    return controller_->design(block, *design, out.pilots);
}

void LockStep::on_report(Block block)
{
    if (arrivals_.empty() || block > arrivals_.back().first)
        arrivals_.emplace_back(block, Time::clock::now());
    changed_.notify_all();
}

void LockStep::give_up(Block block)
{
    const std::lock_guard lock(mutex_);
    given_up_ = std::max(given_up_, block);
    changed_.notify_all();
}

bool LockStep::is_settled(Block block)
{
    while (!arrivals_.empty() && arrivals_.front().first <= block)
        arrivals_.pop_front();
    return block <= given_up_ || controller_->has_report(block) ||
           (!arrivals_.empty() && Time::clock::now() - arrivals_.front().second > reordering_time);
}

bool LockStep::beam(Block block, Seconds patience, Steering& out, bool& late)
{
    const Block due = block - controller_->settings().delay;
    {
        std::unique_lock lock(mutex_);
        if (!is_settled(due) &&
            (patience == Seconds::zero() ||
             !changed_.wait_for(lock, patience, [&] { return is_settled(due); })))
            return false;
    }
    controller_->catch_up(due);
    controller_->steer(block, out);
    late = false;
    return true;
}

} // namespace pilotloop
