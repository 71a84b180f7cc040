#pragma once

#include <pilotloop/packet/records.h>

#include <map>

namespace pilotloop {

/// The receiving half of selective-repeat ARQ. It gives each packet once, whole and in order.
class ReceiveWindow {
public:
    void take(const BaseRecord& base);
    /// Appends the packets that it completes.
    void take(const DataRecord& data, std::vector<std::string>& packets);
    Acknowledgement acknowledgement() const;
    /// Packets that the encoder has given up.
    std::int64_t lost() const { return lost_; }

private:
    using State = Acknowledgement::State;

    Offset position() const { return start_ + ordered_.size(); }
    void deliver(std::vector<std::string>& packets);

    State state_ = State::waiting;
    Offset start_ = 0;                    // of the next packet
    std::uint32_t number_ = 0;            // of that packet
    std::optional<std::uint32_t> wanted_; // the first number that has not been delivered
    std::string ordered_;                 // from start_ on
    std::map<Offset, std::string> ahead_; // beyond a gap; none touches another
    std::int64_t lost_ = 0;
};

} // namespace pilotloop
