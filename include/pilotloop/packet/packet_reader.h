#pragma once

#include <pilotloop/air/fifo.h>
#include <pilotloop/packet/packet_format.h>

namespace pilotloop {

/// Finds unacknowledged packets in a stream of equalised symbols, from which any part may be
/// missing.
///
/// The search for headers goes on inside packets, so one that is cut short delays no other.
class PacketReader {
public:
    /// Each appends the packets that end among these symbols. `powers` are those of their gains.
    void read(const Sample* symbols, const float* powers, Index count,
              std::vector<std::string>& packets);
    /// For symbols that were sent and not received.
    void erase(Index count, std::vector<std::string>& packets);
    /// No packet goes on from the symbols so far, and none may follow.
    void skip_rest();

    /// Packets with a good header and a bad body.
    std::int64_t damaged() const { return damaged_; }
    /// The others whose numbers were skipped.
    std::int64_t lost() const { return lost_; }

private:
    /// A packet whose header has come. Positions count from the start of the stream.
    struct Pending {
        PacketHeader header;
        Index body, end;
    };

    void find_headers(std::vector<std::string>& packets);
    /// Decodes those that end by `position`.
    void finish_until(Index position, std::vector<std::string>& packets);
    void count_damage(const Pending& packet);
    void deliver(NumberedPacket packet, std::vector<std::string>& packets);
    void drop_old_symbols();
    Index end() const { return first_ + symbols_.size(); }

    PacketFormat format_;
    Fifo<Sample> symbols_;
    Fifo<float> powers_; ///< one for each of those
    Index first_ = 0;    ///< the position of the first of those
    Index searched_ = 0; ///< no packet is still to be found that starts before this
    std::vector<Pending> pending_;
    bool is_in_use_ = true; ///< or else a header may be a chance one, among other symbols
    Index unkept_ = 0;      ///< erasures that no packet needed
    bool has_numbers_ = false;
    std::int64_t next_number_ = 0;
    std::int64_t damaged_ = 0, lost_ = 0;
    std::int64_t recently_damaged_ = 0; ///< since the last good packet
};

} // namespace pilotloop
