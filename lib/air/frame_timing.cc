#include <pilotloop/air/frame_timing.h>

#include <algorithm>

namespace pilotloop {
namespace {

constexpr double frequency_memory = 16, timing_memory = 4, clock_memory = 64; // frames
constexpr double worst_clock = 3e-4;

} // namespace

FrameTiming::FrameTiming(Index frame_symbols, Index samples_per_symbol, double first_start)
    : symbols_(frame_symbols), rate_(samples_per_symbol), expected_{first_start, rate_, 0.0}
{
}

Alignment FrameTiming::heard(const Alignment& measured)
{
    Alignment at = expected_;
    const double late = measured.start - at.start;
    // The averages start again if samples were lost in between.
    const bool in_step = !unheard_ && std::abs(late) < at.step * (0.2 + 2 * worst_clock * symbols_);
    run_ = in_step ? run_ + 1 : 1;
    unheard_ = 0;
    // These gains fit a straight line to the frames so far, until they reach their floors.
    at.start += late * std::max((4 * run_ - 2) / (run_ * (run_ + 1)), 1 / timing_memory);
    if (in_step) {
        at.step += late / symbols_ * std::max(6 / (run_ * (run_ + 1)), 1 / clock_memory);
        at.step = std::clamp(at.step, rate_ * (1 - worst_clock), rate_ * (1 + worst_clock));
    }
    at.frequency += (measured.frequency - at.frequency) / std::min(run_, frequency_memory);
    expected_ = at;
    expected_.start += frame_samples();
    return at;
}

void FrameTiming::missed()
{
    // Without lock it errs early, since a lock-step transmitter waits for each verdict.
    expected_.start += frame_samples() * (is_locked() ? 1.0 : 1.0 - worst_clock);
    ++unheard_;
}

} // namespace pilotloop
