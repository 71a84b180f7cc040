#include <pilotloop/link/pacing.h>

#include <utility>

namespace pilotloop {
namespace {
// How long the return path must be quiet before lock-step takes a sign of loss for a loss.
constexpr Seconds short_quiet{0.02};
constexpr Seconds quiet_if_reordered{0.1};
// Junk may come beside a report that is only slow, and must then change nothing.
constexpr Seconds quiet_after_first_junk{1.0};
constexpr Block losses_remembered = 512; // for longer than a Controller takes their reports
} // namespace

Receipt Pacing::observe(const Report& report, const ReceiverFigures& figures)
{
    // First, since a block may leave as soon as the controller has its report.
    if (report.block <= controller_->newest_sent() && !controller_->has_report(report.block)) {
        const std::lock_guard lock(mutex_);
        late_reports_ += report.block <= due_;
        if (report.block > figures_taken_)
            figures_.emplace(report.block, figures);
    }
    const Receipt receipt = controller_->observe(report);
    const std::lock_guard lock(mutex_);
    on_arrival(report.block);
    if (receipt == Receipt::accepted)
        on_report(report.block);
    return receipt;
}

std::optional<ReceiverFigures> Pacing::take_figures(Block due)
{
    const std::lock_guard lock(mutex_);
    due_ = due;
    const auto end = figures_.upper_bound(due);
    if (end == figures_.begin())
        return std::nullopt;
    const auto [block, figures] = *std::prev(end);
    figures_taken_ = block;
    figures_.erase(figures_.begin(), end);
    return figures;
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

void LockStep::hear_of(Block block)
{
    newest_heard_ = std::max(newest_heard_, block);
    quiet_since_ = Time::clock::now();
    changed_.notify_all();
}

void LockStep::on_report(Block block)
{
    reorders_ = reorders_ || block < newest_heard_;
    damages_ = damages_ && block != timed_out_;
    hear_of(block);
    if (lost_.count(block))
        doubt_all_sent(); // it may be another block's report, with a wrong number
}

bool LockStep::mark_lost(Block block)
{
    if (block <= done_with_ || is_settled(block))
        return false;
    lost_.insert(block);
    hear_of(block);
    return true;
}

void LockStep::doubt_all_sent()
{
    // Only the first doubt about a block starts its wait again, so a flood cannot prolong it.
    if (const Block newest = controller_->newest_sent(); newest > doubted_) {
        doubted_ = newest;
        quiet_since_ = Time::clock::now();
    }
}

void LockStep::give_up(Block block)
{
    const std::lock_guard lock(mutex_);
    if (!mark_lost(block))
        doubt_all_sent(); // it told nothing new, and may have come in place of a report
}

void LockStep::note_unusable(std::optional<Block> block)
{
    const std::lock_guard lock(mutex_);
    doubt_all_sent();
    if (damages_ && block && *block <= doubted_)
        mark_lost(*block);
}

bool LockStep::is_settled(Block block) const
{
    return block < 0 || lost_.count(block) || controller_->has_report(block);
}

bool LockStep::has_timed_out(Block block) const
{
    const Seconds quiet = Time::clock::now() - quiet_since_;
    if (block <= newest_heard_ || (block <= doubted_ && damages_))
        return quiet >= (reorders_ ? quiet_if_reordered : short_quiet);
    return block <= doubted_ && quiet >= quiet_after_first_junk;
}

bool LockStep::beam(Block block, Seconds patience, Steering& out, bool& late)
{
    const Block due = block - controller_->settings().delay;
    {
        std::unique_lock lock(mutex_);
        if (!is_settled(due)) {
            if (patience == Seconds::zero())
                return false; // the caller still holds samples, which the report may depend on
            if (std::exchange(awaited_, due) != due)
                quiet_since_ = Time::clock::now();
            if (!changed_.wait_for(lock, patience, [&] { return is_settled(due); })) {
                if (!has_timed_out(due))
                    return false;
                lost_.insert(timed_out_ = due);
                damages_ = damages_ || due <= doubted_;
            }
        }
        lost_.erase(lost_.begin(), lost_.upper_bound(due - losses_remembered));
        done_with_ = due;
    }
    controller_->catch_up(due);
    controller_->steer(block, out);
    late = false;
    return true;
}

} // namespace pilotloop
