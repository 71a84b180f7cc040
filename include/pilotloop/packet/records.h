// What the two ends of an acknowledged link tell each other. docs/packet-formats.md gives the
// bytes.
//
// A user's packets follow one another in one stream of bytes, which is cut anew for every segment.
// So lost bytes can be sent again at any rate.
#pragma once

#include <pilotloop/packet/scheme.h>

#include <optional>
#include <string>
#include <variant>

namespace pilotloop {

/// Counts the bytes of the stream. Only its low bits are sent.
using Offset = std::int64_t;

struct ByteRange {
    Offset begin, end;

    Index size() const { return end - begin; }
};

/// In the stream, a packet has its length before it and a CRC after it.
constexpr Index packet_length_bytes = 2, packet_check_bytes = 4;
/// The most bytes between the oldest packet that has not arrived and the newest that was sent.
constexpr Index window_bytes = 1 << 22;

/// A packet starts here, and nothing before it will be sent again.
struct BaseRecord {
    static constexpr Index size = 9;

    bool resets; ///< the encoder is new, so all that the decoder holds is another's
    std::uint32_t offset, packet_number;
};
/// Bytes of the stream.
struct DataRecord {
    static constexpr int short_offset = 15, long_offset = 30; ///< bits

    std::uint32_t offset;
    int offset_bits;
    std::string_view bytes;

    static Index header_size(int offset_bits) { return (offset_bits + 7) / 8; }
};
/// SegmentCode::parity() of an earlier segment.
struct ParityRecord {
    static constexpr Index header_size = 3;
    static constexpr int slot_bits = 12;

    Scheme scheme;
    unsigned slot, stream, round;
    std::string_view bytes;
};
using Record = std::variant<BaseRecord, DataRecord, ParityRecord>;

/// Fills one segment's bytes.
class RecordWriter {
public:
    /// A record of data or parity starts with its length, unless it ends the segment.
    static constexpr Index length_size = 2, longest_counted = 8191;

    explicit RecordWriter(Index capacity) : capacity_(capacity) {}

    Index room() const { return capacity_ - bytes_.size(); }
    /// How many of `wanted` bytes a record with such a header can take.
    Index fitting(Index header_size, Index wanted) const;
    /// It must fit.
    void add(const Record& record);
    /// Pads it to the capacity.
    std::string finish();

private:
    void add_length(Index size);

    const Index capacity_;
    std::string bytes_;
};

/// As far as they make sense. They point into `bytes`.
std::vector<Record> read_records(std::string_view bytes);

/// All that a decoder holds, so that a lost acknowledgement costs only time.
struct Acknowledgement {
    enum class State : std::uint8_t {
        waiting, ///< for a BaseRecord, without which it cannot place any bytes
        reset,   ///< and has had nothing else since
        running
    };
    static constexpr std::size_t most_ranges = 64;

    State state = State::waiting;
    std::uint32_t position = 0;    ///< of the first byte that it lacks
    std::uint32_t heard = 0;       ///< bit k: it has the symbols of the kth slot before this one
    std::vector<ByteRange> ranges; ///< that it has beyond `position`, counted from there, in order

    std::string bytes() const;
    /// Throws std::invalid_argument.
    static Acknowledgement read(std::string_view bytes);
};

} // namespace pilotloop
