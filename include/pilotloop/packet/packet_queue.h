#pragma once

#include <pilotloop/linalg/matrix.h>

#include <deque>
#include <optional>
#include <string>

namespace pilotloop {

/// The packets that wait for the link. Times are in blocks.
///
/// A burst may be as long as the capacity allows. But a packet that finds the oldest one overdue
/// shows an overload, and from then on overdue packets are dropped until the queue has been empty.
class PacketQueue {
public:
    struct Waited {
        std::string bytes;
        Index blocks;
    };

    PacketQueue(Index capacity_bytes, Index longest_wait)
        : capacity_(capacity_bytes), longest_wait_(longest_wait)
    {
    }

    /// From a source that cannot be slowed down. These leave first.
    void offer(std::string packet);
    /// From one that can, so it is never dropped, and has not waited.
    void append(std::string packet);
    std::optional<Waited> pop();
    /// A wait counts towards the limit only while the link is open.
    void pass_time(Index blocks, bool is_open)
    {
        now_ += blocks;
        open_time_ += is_open ? blocks : 0;
    }

    Index size() const { return offered_.size() + appended_.size(); }
    Index bytes() const { return offered_bytes_ + appended_bytes_; }
    Index appended_bytes() const { return appended_bytes_; }
    Index dropped() const { return dropped_; }

private:
    struct Offered {
        std::string bytes;
        Index arrival, open_time;
    };

    bool is_overdue() const
    {
        return !offered_.empty() && open_time_ - offered_.front().open_time > longest_wait_;
    }
    Offered pop_offered();
    void drop_overdue();

    const Index capacity_, longest_wait_;
    std::deque<Offered> offered_;
    std::deque<std::string> appended_;
    Index offered_bytes_ = 0, appended_bytes_ = 0, charged_ = 0;
    Index now_ = 0, open_time_ = 0, dropped_ = 0;
    bool is_overloaded_ = false;
};

} // namespace pilotloop
