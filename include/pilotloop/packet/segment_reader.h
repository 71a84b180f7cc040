#pragma once

#include <pilotloop/packet/receive_window.h>
#include <pilotloop/packet/segment_code.h>

#include <deque>

namespace pilotloop {

/// What a decoder has made of some symbols.
struct Decoded {
    struct Reply {
        int epoch;
        std::int64_t block; ///< the last of the slot that it answers
        std::string acknowledgement;
    };

    std::vector<std::string> packets;
    std::vector<Reply> replies;
};

/// Collects each slot's symbols, decodes its segments and acknowledges them.
///
/// A segment that fails is kept, since more of its parity may follow (hybrid ARQ).
class SegmentReader {
public:
    SegmentReader(Index blocks_a_slot, Index user) : blocks_a_slot_(blocks_a_slot), code_(user) {}

    /// The next symbols are this block's. Each returns whether it has decoded a segment.
    bool start_block(int epoch, std::int64_t block, Index count, Index streams, Decoded& out);
    bool add(const Sample* symbols, const float* powers, Index count, Decoded& out);
    /// The link carries something else, so only a clear marker is worth a try.
    void expect_none() { is_expecting_ = false; }
    std::int64_t lost() const { return window_.lost(); }

private:
    struct Segment {
        std::int64_t slot;
        Index stream;
        Samples symbols;
        Eigen::VectorXf powers; ///< 0 in a block that was missed
        Parity parity = {};
    };

    bool finish_slot(Decoded& out);
    bool decode(const Segment& segment, Scheme scheme, Decoded& out);

    const Index blocks_a_slot_;
    SegmentCode code_;
    ReceiveWindow window_;
    bool is_expecting_ = true;
    int epoch_ = -1;
    std::int64_t slot_ = -1;
    std::uint32_t heard_ = 0;
    std::vector<Segment> streams_; // of the slot in hand
    Index next_ = 0, end_ = 0;     // of the block in hand, among all the slot's symbols
    std::deque<Segment> failed_;
};

} // namespace pilotloop
