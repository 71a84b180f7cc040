#include <pilotloop/link/backlog_control.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace pilotloop {
namespace {

constexpr double schedule_slew = 300e-6; // more than the clocks of a radio and a computer differ
constexpr Block backlog_window = 128;    // blocks
constexpr std::size_t least_reports = 8; // in a window
constexpr double telling_drain = 3.0;    // blocks; less might not show in the feedback's age
constexpr Block first_retry = 128;       // windows
constexpr double steady_lateness = 1.25; // blocks, from one window to the next

} // namespace

BacklogControl::BacklogControl(Block delay, Block reserve)
    : delay_(delay), reserve_(reserve), usual_age_(delay - std::max<Block>(2, delay / 4)),
      slew_(-schedule_slew), retry_interval_(first_retry)
{
}

void BacklogControl::note_report(Block block, Block next)
{
    if (block <= newest_report_ || block >= next)
        return;
    newest_report_ = block;
    ages_.push_back(next - block);
}

double BacklogControl::note_departure(Block blocks, double overdue)
{
    least_overdue_ = blocks_ ? std::min(least_overdue_, overdue) : overdue;
    blocks_ += blocks;
    return slew_ * blocks + (blocks_ >= backlog_window ? end_window() : 0.0);
}

double BacklogControl::end_window()
{
    std::optional<Block> age; // the 90th percentile of the reports' ages
    if (ages_.size() >= least_reports) {
        const auto high = ages_.begin() + ages_.size() * 9 / 10;
        std::nth_element(ages_.begin(), high, ages_.end());
        age = *high;
    }
    ages_.clear();
    if (drain_)
        drain_->shift += slew_ * blocks_;
    blocks_ = 0;
    if (path_age_ && (--windows_to_retry_ < 0 || (age && *age < *path_age_ - 1)))
        path_age_.reset();

    // A computer that is too slow gets later and later. That must show, so it is not followed.
    const double lateness = least_overdue_ + age.value_or(0);
    const std::optional<double> before = std::exchange(lateness_before_, lateness);
    if (!before || std::abs(lateness - *before) > steady_lateness)
        return 0.0;

    double step = least_overdue_ > 0.5 ? least_overdue_ : 0.0; // the sink's buffers are full
    if (age) {
        step += correct(*age);
    } else {
        slew_ = -schedule_slew;
        drain_.reset();
    }
    if (step != 0.0)
        lateness_before_.reset();
    return step;
}

/// The age of the feedback with the backlog that is wanted.
Block BacklogControl::target() const
{
    if (!path_age_)
        return usual_age_;
    const Block whole_reserve = *path_age_ + reserve_;
    return *path_age_ < delay_ ? std::min(whole_reserve, delay_ - 1) : whole_reserve;
}

/// Sets the slew, and returns the step.
double BacklogControl::correct(Block age)
{
    // The stream starts with its reserve. Keep as much of that as the delay covers.
    if (!std::exchange(has_heard_, true) && age - reserve_ < delay_ - 1)
        usual_age_ = std::max(usual_age_, std::min(age, delay_ - 1));
    slew_ = age > target() ? schedule_slew : -schedule_slew;
    if (age <= target() || (drain_ && (age < drain_->age || age > drain_->age + 1)))
        drain_.reset();
    if (age <= target())
        return 0.0;
    if (drain_ && drain_->shift >= telling_drain) {
        // The sink has run dry, and the rest of the age is the path's. A whole stream with late
        // beams is better than a broken one. Each retry costs some gaps, so they get rarer.
        drain_.reset();
        path_age_ = age;
        windows_to_retry_ = std::exchange(retry_interval_, 4 * retry_interval_);
        slew_ = -schedule_slew;
        return age - target();
    }
    const Block step = age >= std::max(delay_, target() + 2) ? age - target() : 0;
    drain_ = drain_.value_or(Drain{age});
    drain_->shift += step;
    return step;
}

} // namespace pilotloop
