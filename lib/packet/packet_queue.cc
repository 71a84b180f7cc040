#include <pilotloop/packet/packet_queue.h>

namespace pilotloop {
namespace {

/// Of the capacity. A tiny packet takes more memory than its bytes.
Index charge_of(const std::string& packet) { return std::max<Index>(packet.size(), 64); }

} // namespace

PacketQueue::Offered PacketQueue::pop_offered()
{
    Offered oldest = std::move(offered_.front());
    offered_.pop_front();
    offered_bytes_ -= oldest.bytes.size();
    charged_ -= charge_of(oldest.bytes);
    return oldest;
}

void PacketQueue::drop_overdue()
{
    for (; is_overloaded_ && is_overdue(); ++dropped_)
        pop_offered();
}

void PacketQueue::offer(std::string packet)
{
    is_overloaded_ = !offered_.empty() && (is_overloaded_ || is_overdue());
    drop_overdue();
    if (!offered_.empty() && charged_ + charge_of(packet) > capacity_) {
        ++dropped_;
        return;
    }
    offered_bytes_ += packet.size();
    charged_ += charge_of(packet);
    offered_.push_back({std::move(packet), now_, open_time_});
}

void PacketQueue::append(std::string packet)
{
    appended_bytes_ += packet.size();
    appended_.push_back(std::move(packet));
}

std::optional<PacketQueue::Waited> PacketQueue::pop()
{
    drop_overdue();
    if (!offered_.empty()) {
        Offered oldest = pop_offered();
        return Waited{std::move(oldest.bytes), now_ - oldest.arrival};
    }
    if (appended_.empty())
        return std::nullopt;
    Waited oldest{std::move(appended_.front()), 0};
    appended_.pop_front();
    appended_bytes_ -= oldest.bytes.size();
    return oldest;
}

} // namespace pilotloop
