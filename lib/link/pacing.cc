#include <pilotloop/link/pacing.h>

#include <utility>

namespace pilotloop {
namespace {
// How long the return path must be quiet before lock-step takes a sign of loss for a loss.
constexpr Seconds short_quiet{0.02};
constexpr Seconds quiet_if_reordered{0.1};
// Junk may come beside a report that is only slow, and must then change nothing.
constexpr Seconds quiet_after_first_junk{1.0};
constexpr Seconds quiet_beside_other_users{1.0};
constexpr Block losses_remembered = 512; // for longer than a Controller takes their reports
// Without frames, a receiver's count may drift by twice the worst error of a clock. This is more.
constexpr Block blocks_a_block_of_drift = 1000;
} // namespace

Receipt Pacing::observe(const Report& report, const ReceiverFigures& figures)
{
    // First, since a block may leave as soon as the controller has its report.
    if (report.block <= controller_->newest_sent() &&
        !controller_->has_report(report.block, report.user)) {
        const std::lock_guard lock(mutex_);
        HeldFigures& held = figures_.at(report.user);
        held.late_reports += report.block <= held.due;
        if (report.block > held.taken)
            held.by_block.emplace(report.block, figures);
    }
    const Receipt receipt = controller_->observe(report);
    const std::lock_guard lock(mutex_);
    on_arrival(report.block);
    if (receipt == Receipt::accepted)
        on_report(report.block, report.user);
    return receipt;
}

/// The lock follows the reports as they come, rather than as the filter takes them. So feedback
/// that is far too late shows as that, and not as a lost user.
void Pacing::describe_feedback(FrameReport& frame)
{
    const std::lock_guard lock(mutex_);
    HeldFigures& held = figures_[frame.user];
    held.due = frame.block - controller_->settings().delay;
    if (const auto end = held.by_block.upper_bound(held.due); end != held.by_block.begin()) {
        std::tie(held.taken, frame.reported) = *std::prev(end);
        held.by_block.erase(held.by_block.begin(), end);
        held.locked_until = frame.block + Presence::lost;
    }
    const bool reports_come = frame.block <= held.locked_until;
    if (!reports_come)
        frame.reported = {};
    frame.locked = reports_come && !frame.reported.hears_no_frames();
    frame.late_feedback = held.late_reports;
}

void Pacing::set_design(std::shared_ptr<PilotDesign> design)
{
    const std::lock_guard lock(mutex_);
    design_.swap(design); // the old one is freed after the lock, since that may need the GIL
}

bool LockStep::pilots(Block block, Seconds, Departure& out)
{
    std::unique_lock lock(mutex_);
    const std::shared_ptr<PilotDesign> design = design_;
    lock.unlock();
    return design && controller_->design(block, *design, out.pilots);
}

void LockStep::note_message(Block block, Path& path)
{
    path.newest_named = std::max(path.newest_named, block);
    path.absent = false;
    newest_named_ = std::max(newest_named_, block);
    quiet_since_ = Time::clock::now();
    changed_.notify_all();
}

void LockStep::on_report(Block block, Index user)
{
    Path& path = paths_[user];
    path.reorders = path.reorders || block < path.newest_named;
    path.damages = path.damages && block != path.timed_out;
    path.last_report = block;
    path.adrift = false;
    note_message(block, path);
    if (path.lost.count(block))
        suspect_all_sent(); // it may be another block's report, with a wrong number
}

bool LockStep::mark_lost(Block block, Index user)
{
    Path& path = paths_.at(user);
    if (block <= done_with_ || path.lost.count(block) || controller_->has_report(block, user))
        return false;
    path.lost.insert(block);
    note_message(block, path);
    return true;
}

void LockStep::suspect_all_sent()
{
    // A block's wait restarts only when it first becomes suspect, so a flood cannot prolong it.
    if (const Block newest = controller_->newest_sent(); newest > suspect_) {
        suspect_ = newest;
        quiet_since_ = Time::clock::now();
    }
}

void LockStep::give_up(Block block, Index user)
{
    const std::lock_guard lock(mutex_);
    const Block newest = controller_->newest_sent();
    Path& path = paths_.at(user);
    // A receiver gives notice of every block in order, which tells its count from junk.
    const bool in_order = std::exchange(path.last_notice, block) == block - 1;
    const Block drift = (block - path.last_report) / blocks_a_block_of_drift;
    path.adrift = path.adrift || (in_order && (block > newest || drift > 0));
    if (path.adrift) {
        // If it counts fast, its notices of some of these came before they were sent. If it counts
        // slowly, they need samples that wait for them.
        const Block last = std::min(block + drift, newest);
        for (Block sent = std::max<Block>(done_with_ + 1, 0); sent <= last; ++sent)
            mark_lost(sent, user);
    } else if (block > newest || !mark_lost(block, user)) {
        suspect_all_sent(); // it told nothing new, and may have come in place of a report
    }
}

void LockStep::note_unusable(std::optional<Block> block, Index user)
{
    const std::lock_guard lock(mutex_);
    suspect_all_sent();
    if (paths_.at(user).damages && block && *block <= suspect_)
        mark_lost(*block, user);
}

bool LockStep::is_settled(Block block, Index user) const
{
    const Path& path = paths_[user];
    return block < 0 || (path.absent && block <= newest_named_) || path.lost.count(block) ||
           controller_->has_report(block, user);
}

bool LockStep::is_settled(Block block) const
{
    for (Index user = 0; user < controller_->users(); ++user) {
        if (!is_settled(block, user))
            return false;
    }
    return true;
}

/// Takes the report for lost, if the return path has been quiet for long enough.
void LockStep::time_out(Block block, Index user)
{
    Path& path = paths_[user];
    const Seconds quiet = Time::clock::now() - quiet_since_;
    bool lost = block <= suspect_ && quiet >= quiet_after_first_junk;
    if (block <= path.newest_named || (block <= suspect_ && path.damages))
        lost = quiet >= (path.reorders ? quiet_if_reordered : short_quiet);
    else if (block <= newest_named_ && quiet >= quiet_beside_other_users)
        lost = path.absent = true;
    if (lost) {
        path.lost.insert(path.timed_out = block);
        path.damages = path.damages || block <= suspect_;
        // A path that is far behind the others counts as absent. Otherwise one that damages reports
        // would cost a short wait in every block after it has gone silent.
        path.absent =
            path.absent || (block <= newest_named_ && block > path.newest_named + Presence::outage);
    }
}

bool LockStep::await_reports(Block block, Seconds patience)
{
    const Block due = block - controller_->settings().delay;
    std::unique_lock lock(mutex_);
    if (!is_settled(due)) {
        if (patience == Seconds::zero())
            return false; // the caller still holds samples, which the report may depend on
        if (std::exchange(awaited_, due) != due)
            quiet_since_ = Time::clock::now();
        changed_.wait_for(lock, patience, [&] { return is_settled(due); });
        for (Index user = 0; user < controller_->users(); ++user) {
            if (!is_settled(due, user))
                time_out(due, user);
        }
        if (!is_settled(due))
            return false;
    }
    for (Path& path : paths_)
        path.lost.erase(path.lost.begin(), path.lost.upper_bound(due - losses_remembered));
    done_with_ = due;
    return true;
}

bool LockStep::beam(Block block, Beams& out)
{
    controller_->catch_up(block - controller_->settings().delay);
    controller_->steer(block, out);
    return false;
}

} // namespace pilotloop
