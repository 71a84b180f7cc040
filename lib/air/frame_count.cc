#include <pilotloop/air/frame_count.h>

#include <pilotloop/coding/bytes.h>

namespace pilotloop {
namespace {
constexpr double timing_leeway = 0.1; // of a frame: more than tracking moves it between headers
} // namespace

FrameCount::FrameCount(const FrameTiming& timing, std::optional<std::int64_t> first_block)
    : timing_(timing), reports_misses_(first_block), next_block_(first_block.value_or(0)),
      anchor_{next_block_, position(), timing.frame_samples()}
{
}

void FrameCount::renumber(const Header& header)
{
    std::int64_t block = header.block;
    if (header.epoch == epoch_) {
        block = std::max(block, unwrapped(header.block, 16, next_block_));
        // Lost samples hide frames. Added ones, or a fast count, make misses that were none.
        if (frames_ > 0)
            misses_ += std::max(block, anchor_.block + 1) - next_block_;
    }
    epoch_ = header.epoch;
    next_block_ = block;
    anchor_ = {block, position(), timing_.frame_samples()};
}

std::int64_t FrameCount::count(bool received)
{
    settled_misses_ = misses_;
    if (received)
        ++frames_;
    else if (frames_ > 0)
        ++misses_;
    return next_block_++;
}

void FrameCount::report_missed(std::vector<PilotReport>& reports)
{
    const double elapsed = (position() - anchor_.position) / anchor_.period;
    while (next_block_ - anchor_.block <= std::ceil(elapsed - timing_leeway)) {
        if (const std::int64_t block = count(false); reports_misses_ && block >= 0)
            reports.push_back({epoch_, block});
    }
}

} // namespace pilotloop
