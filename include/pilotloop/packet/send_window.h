#pragma once

#include <pilotloop/packet/packet_queue.h>
#include <pilotloop/packet/records.h>
#include <pilotloop/packet/segment_code.h>

#include <functional>
#include <map>

namespace pilotloop {

/// The sending half of selective-repeat ARQ. It keeps each packet until the decoder has all of it.
///
/// Segments cannot overtake each other, so an acknowledgement settles all up to its block. Nothing
/// is sent again on a timer.
class SendWindow {
public:
    /// So many failures of the oldest byte make its packet a lost one.
    static constexpr int most_tries = 255;

    /// Where and how a segment is sent.
    struct Place {
        Index block; ///< the last of its slot
        Index stream, symbols;
        Scheme scheme;
        double spare_db; ///< as in Rate
        Index layers;
        bool allows_parity;
    };
    struct Counts {
        Index packets = 0; ///< that were taken from the queue
        Index delivered = 0, delivered_bytes = 0, lost = 0;
        Index segments = 0, failed_segments = 0; ///< with data
        std::map<Index, Index> latencies;        ///< how many packets took so many blocks
    };
    using Outcome = std::function<void(const Place&, bool is_decoded)>;

    /// `code` must outlive it.
    SendWindow(Index blocks_a_slot, const SegmentCode& code)
        : blocks_a_slot_(blocks_a_slot), code_(code)
    {
    }

    /// Until a decoder has answered the reset, segments carry nothing else.
    bool is_resetting() const { return is_resetting_; }
    /// About how many bytes of segments it could fill now.
    Index backlog(const PacketQueue& queue) const;
    /// Whether the next segment brings bytes that parity has not saved, or could not.
    bool is_overdue() const;
    /// A segment's bytes. Without a queue it carries no data, and only asks for an acknowledgement.
    std::string fill(const Place& place, PacketQueue* queue);
    /// Each must be of a later block than the last. `outcome` hears of the segments that it
    /// settles.
    void acknowledge(Index block, const Acknowledgement& acknowledgement, const Outcome& outcome);
    /// The segments in flight will get no answer, and the blocks count from 0 again.
    void restart();

    Index packets() const { return packets_.size(); }
    /// Changes whenever the decoder has got further.
    Offset acknowledged() const { return arrived_.empty() ? 0 : arrived_.front().end; }
    /// The block of the oldest segment that is not settled.
    std::optional<Index> oldest_in_flight() const;
    const Counts& counts() const { return counts_; }

private:
    struct Packet {
        Offset end;
        Index since; ///< the block in which it came
    };
    using Parts = std::vector<ByteRange>;
    struct Segment {
        Place place;
        std::string bytes = {};
        Parts parts = {};               ///< that arrive if it does, by its data or its parity
        std::optional<Offset> own = {}; ///< a byte of its data, which shows whether it was decoded
        unsigned rounds = 0;            ///< of its parity that have been sent
        std::vector<Segment> repaired = {}; ///< whose parity it carries
    };

    Offset end() const { return base_ + stream_.size(); }
    bool admit(PacketQueue& queue, Index block);
    void add_parity(RecordWriter& writer, Segment& segment);
    /// Takes what fits off the front of `part`, and returns whether that was all.
    bool add_data(RecordWriter& writer, ByteRange& part, Segment& segment);
    void lose(const Parts& parts);
    Parts missing(const Parts& parts) const;
    bool has_failed(const Segment& segment) const;
    void follow_up(Segment segment);
    void settle(Segment segment, bool was_heard, const Outcome& outcome);
    void release_oldest();
    void recover(Offset position);

    const Index blocks_a_slot_;
    const SegmentCode& code_;
    bool is_resetting_ = true, owes_base_ = false;
    Index since_base_ = 0;       // segments
    std::string stream_;         // from base_ on
    Offset base_ = 0, next_ = 0; // the oldest packet's start, and the first byte never sent
    std::deque<Packet> packets_;
    std::vector<ByteRange> arrived_;         // by the newest acknowledgement, in order
    std::deque<Segment> in_flight_, failed_; // the latter wait for their parity to be sent
    std::map<Offset, Offset> lost_;          // begins and ends
    int tries_ = 0; // that have failed to bring the first byte which the decoder lacks
    Counts counts_;
};

} // namespace pilotloop
