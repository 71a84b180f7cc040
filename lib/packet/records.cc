#include <pilotloop/packet/records.h>

#include <pilotloop/coding/bytes.h>

#include <stdexcept>

namespace pilotloop {
namespace {

// The highest set bit of a record's first byte gives its kind.
constexpr unsigned short_data_kind = 0x80, long_data_kind = 0x40, length_kind = 0x20;
constexpr unsigned parity_kind = 0x10, base_kind = 0x02;

constexpr std::size_t acknowledgement_header = 9, acknowledgement_range = 6;

} // namespace

Index RecordWriter::fitting(Index header_size, Index wanted) const
{
    const Index to_end = room() - header_size;
    if (wanted >= to_end)
        return std::max<Index>(to_end, 0);
    return std::max<Index>(std::min({wanted, to_end - length_size, longest_counted - header_size}),
                           0);
}

void RecordWriter::add_length(Index size)
{
    if (size < room())
        append_number(bytes_, length_kind << 8 | size, length_size);
}

void RecordWriter::add(const Record& record)
{
    if (const auto* base = std::get_if<BaseRecord>(&record)) {
        append_number(bytes_, base_kind | base->resets, 1);
        append_number(bytes_, base->offset, 4);
        append_number(bytes_, base->packet_number, 4);
    } else if (const auto* data = std::get_if<DataRecord>(&record)) {
        const Index header = DataRecord::header_size(data->offset_bits);
        const std::uint32_t kind = 1u << data->offset_bits;
        add_length(header + data->bytes.size());
        append_number(bytes_, kind | data->offset % kind, header);
        bytes_ += data->bytes;
    } else {
        const auto& parity = std::get<ParityRecord>(record);
        add_length(ParityRecord::header_size + parity.bytes.size());
        append_number(bytes_, parity_kind | parity.scheme.number(), 1);
        append_number(bytes_, parity.slot << 4 | parity.stream << 1 | parity.round, 2);
        bytes_ += parity.bytes;
    }
}

std::string RecordWriter::finish()
{
    bytes_.resize(capacity_);
    return std::move(bytes_);
}

std::vector<Record> read_records(std::string_view bytes)
{
    std::vector<Record> records;
    const auto kind_of = [](std::string_view rest) { return static_cast<std::uint8_t>(rest[0]); };
    while (bytes.size() > RecordWriter::length_size) {
        if (kind_of(bytes) >> 1 == base_kind >> 1 && bytes.size() >= BaseRecord::size) {
            const bool resets = take_number(bytes, 1) & 1;
            const std::uint32_t offset = take_number(bytes, 4), number = take_number(bytes, 4);
            records.push_back(BaseRecord{resets, offset, number});
            continue;
        }
        std::size_t size = bytes.size();
        if (kind_of(bytes) >> 5 == length_kind >> 5)
            size = take_number(bytes, RecordWriter::length_size) & RecordWriter::longest_counted;
        std::string_view own = bytes.substr(0, size);
        bytes.remove_prefix(own.size());
        const unsigned kind = own.empty() ? 0 : kind_of(own);
        if (kind >= long_data_kind) {
            const int bits =
                kind >= short_data_kind ? DataRecord::short_offset : DataRecord::long_offset;
            if (Index(own.size()) <= DataRecord::header_size(bits))
                break;
            const std::uint32_t offset = take_number(own, DataRecord::header_size(bits));
            records.push_back(DataRecord{offset, bits, own});
        } else if (kind - parity_kind < Scheme::count && own.size() > ParityRecord::header_size) {
            const unsigned place = take_number(own, ParityRecord::header_size) & 0xFFFF;
            records.push_back(ParityRecord{Scheme::numbered(kind - parity_kind), place >> 4,
                                           place >> 1 & 7, place & 1, own});
        } else {
            break;
        }
    }
    return records;
}

std::string Acknowledgement::bytes() const
{
    std::string out;
    append_number(out, static_cast<unsigned>(state), 1);
    append_number(out, position, 4);
    append_number(out, heard, 4);
    for (const ByteRange& range : ranges) {
        append_number(out, range.begin, 3);
        append_number(out, range.end, 3);
    }
    return out;
}

Acknowledgement Acknowledgement::read(std::string_view bytes)
{
    if (bytes.size() < acknowledgement_header ||
        bytes.size() > acknowledgement_header + most_ranges * acknowledgement_range ||
        (bytes.size() - acknowledgement_header) % acknowledgement_range)
        throw std::invalid_argument("no acknowledgement has its length");
    Acknowledgement out;
    out.state = static_cast<State>(take_number(bytes, 1));
    if (out.state > State::running)
        throw std::invalid_argument("its acknowledgement has an unknown state");
    out.position = take_number(bytes, 4);
    out.heard = take_number(bytes, 4);
    for (Offset last = 0; !bytes.empty(); last = out.ranges.back().end) {
        const Offset begin = take_number(bytes, 3), end = take_number(bytes, 3);
        if (begin <= last || end <= begin)
            throw std::invalid_argument("its acknowledgement's ranges are not in order");
        out.ranges.push_back({begin, end});
    }
    return out;
}

} // namespace pilotloop
