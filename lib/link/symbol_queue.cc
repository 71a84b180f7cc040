#include <pilotloop/link/symbol_queue.h>

namespace pilotloop {
namespace {
// Packets that are sent only once wait until a learner's beam is this much better than they need,
// or for so many reports.
constexpr double headroom = 2.0;
constexpr Index most_blocks_of_learning = 200;

constexpr Index blocks_in_buffers = 64; // on the way to a decoder, beyond the delay
// Longer than other waits, since the transmitter closes the queue when GNU Radio stops them both.
constexpr Seconds longest_wait_for_room = 5 * longest_wait;
} // namespace

void SymbolQueue::open()
{
    reopen();
    const std::lock_guard lock(mutex_);
    closed_ = false;
    if (needed_snr_)
        taken_ = symbols_.size();
    needed_snr_.reset();
    capacity_ = plain_capacity_;
}

void SymbolQueue::close()
{
    const std::lock_guard lock(mutex_);
    closed_ = true;
    changed_.notify_all();
}

void SymbolQueue::carry_packets(double needed_snr, std::size_t capacity)
{
    const std::lock_guard lock(mutex_);
    is_held_ = is_held_ || !needed_snr_; // until the next block has looked at the link
    needed_snr_ = needed_snr;
    capacity_ = capacity;
}

Index SymbolQueue::push(const Sample* symbols, std::size_t count)
{
    std::unique_lock lock(mutex_);
    changed_.wait_for(lock, longest_wait_for_room,
                      [this] { return closed_ || size() <= capacity_ / 2; });
    if (closed_)
        return -1;
    count = std::min(count, capacity_ - std::min(size(), capacity_));
    if (taken_ >= size()) {
        symbols_.erase(symbols_.begin(), symbols_.begin() + taken_);
        taken_ = 0;
    }
    symbols_.insert(symbols_.end(), symbols, symbols + count);
    supply_ = Supply::flowing;
    changed_.notify_all();
    return count;
}

SymbolQueue::Progress SymbolQueue::progress() const
{
    const std::lock_guard lock(mutex_);
    return progress_;
}

void SymbolQueue::start()
{
    const std::lock_guard lock(mutex_);
    progress_ = {};
    recently_taken_.clear();
    stalled_blocks_ = moved_in_ = 0;
    has_learned_ = false;
}

bool SymbolQueue::prepare(const LinkState& link, Seconds, Demand& demand)
{
    const std::lock_guard lock(mutex_);
    is_weak_ = !needed_snr_ || link.sure_snr < headroom * *needed_snr_;
    has_learned_ = has_learned_ || !link.is_learning ||
                   link.locked_blocks >= most_blocks_of_learning || !is_weak_;
    is_held_ = needed_snr_ && !(link.has_beam() && link.is_warm && has_learned_);
    if (!is_held_ || !link.is_warm || is_empty())
        moved_in_ = link.block;
    stalled_blocks_ = link.block - moved_in_;
    demand.has_data = !is_empty() || supply_ == Supply::flowing;
    demand.most_streams = demand.least_streams;
    missed_streams_ = link.locked_blocks == 0 ? demand.least_streams : 0;
    recently_taken_.resize(link.delay + blocks_in_buffers);
    return true;
}

void SymbolQueue::take(const Grant& grant, std::vector<Sample>& out)
{
    const std::lock_guard lock(mutex_);
    // Plain symbols for an absent user are missed. Held, they would stop a source that others
    // share.
    const Index streams = grant.streams == 0 && !needed_snr_ ? missed_streams_ : grant.streams;
    const auto first = symbols_.begin() + taken_;
    out.assign(first, first + std::min<Index>(is_held_ ? 0 : streams * grant.room, size()));
    taken_ += out.size();
    taken_at_ = std::chrono::steady_clock::now();
    if (size() <= capacity_ / 2)
        changed_.notify_all();

    progress_.taken += out.size();
    if (!is_held_) {
        ++progress_.blocks;
        progress_.weak += is_weak_;
    }
    Index& long_ago = recently_taken_[grant.block % recently_taken_.size()];
    progress_.settled = long_ago;
    long_ago = progress_.taken;
}

} // namespace pilotloop
