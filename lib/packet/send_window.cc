#include <pilotloop/packet/send_window.h>

#include <pilotloop/coding/bytes.h>
#include <pilotloop/coding/crc32.h>
#include <pilotloop/packet/segment_code.h>

#include <algorithm>
#include <limits>
#include <utility>

namespace pilotloop {
namespace {

constexpr Index packet_framing = packet_length_bytes + packet_check_bytes;
constexpr Index largest_record_header = 6;
constexpr Index segments_a_base = 256; // so that a recording can be read from anywhere
// Parity does not always help, so it must be this many times shorter than what it may bring.
constexpr double least_parity_saving = 1.3;

} // namespace

Index SendWindow::backlog(const PacketQueue& queue) const
{
    if (is_resetting_)
        return 0;
    Index bytes = end() - next_;
    if (next_ - base_ < window_bytes / 2)
        bytes += queue.bytes() + packet_framing * queue.size();
    if (bytes > 0)
        bytes += largest_record_header;
    for (const auto& [begin, part] : lost_)
        bytes += part.range.size() + largest_record_header;
    for (const Segment& segment : failed_)
        bytes += segment.bytes.size();
    return bytes;
}

std::optional<Index> SendWindow::oldest_in_flight() const
{
    return in_flight_.empty() ? std::nullopt : std::optional(in_flight_.front().place.block);
}

bool SendWindow::admit(PacketQueue& queue, Index block)
{
    const auto packet = next_ - base_ < window_bytes / 2 ? queue.pop() : std::nullopt;
    if (!packet)
        return false;
    append_number(stream_, packet->bytes.size(), packet_length_bytes);
    stream_ += packet->bytes;
    append_number(stream_, crc32(packet->bytes, counts_.packets++), packet_check_bytes);
    packets_.push_back({end(), block - packet->blocks});
    return true;
}

void SendWindow::add_parity(RecordWriter& writer, Segment& segment)
{
    for (const Segment& failed : std::exchange(failed_, {})) {
        const Place& place = failed.place;
        const std::string parity = SegmentCode::parity(place.scheme, failed.bytes, place.symbols);
        const Index size = parity.size();
        Index worth = 0;
        for (const Part& part : failed.parts)
            worth += part.range.size();
        const bool fits = writer.fitting(ParityRecord::header_size, size) == size;
        if (worth < least_parity_saving * (size + largest_record_header) ||
            (!fits && segment.parts.empty())) {
            lose(failed.parts);
            continue;
        }
        if (!fits) { // beside the others
            failed_.push_back(failed);
            continue;
        }
        const unsigned slot = place.block / blocks_a_slot_ % (1 << ParityRecord::slot_bits);
        writer.add(ParityRecord{place.scheme, slot, unsigned(place.stream), parity});
        segment.parts.insert(segment.parts.end(), failed.parts.begin(), failed.parts.end());
    }
}

bool SendWindow::add_data(RecordWriter& writer, Part& part, Segment& segment)
{
    // The decoder stands somewhere from base_ to next_, and takes the offset nearest to there.
    const bool is_near = next_ - base_ < 1 << (DataRecord::short_offset - 1);
    const int bits = is_near ? DataRecord::short_offset : DataRecord::long_offset;
    ByteRange& rest = part.range;
    while (rest.size() > 0) {
        const Index size = writer.fitting(DataRecord::header_size(bits), rest.size());
        if (size == 0)
            return false;
        const std::string_view bytes(&stream_[rest.begin - base_], size);
        writer.add(DataRecord{static_cast<std::uint32_t>(rest.begin), bits, bytes});
        segment.parts.push_back({{rest.begin, rest.begin + size}, part.tries});
        segment.own = rest.begin;
        rest.begin += size;
    }
    return true;
}

std::string SendWindow::fill(const Place& place, PacketQueue* queue)
{
    RecordWriter writer(SegmentCode::capacity(place.scheme, place.symbols));
    Segment segment{place};
    if ((!queue || owes_base_ || ++since_base_ > segments_a_base) &&
        writer.room() >= BaseRecord::size) {
        const std::uint32_t number = counts_.packets - packets_.size();
        writer.add(BaseRecord{is_resetting_, static_cast<std::uint32_t>(base_), number});
        since_base_ = 0;
    }
    if (!queue || is_resetting_)
        return writer.finish();

    add_parity(writer, segment);
    while (!lost_.empty()) {
        Part part = lost_.extract(lost_.begin()).mapped();
        if (!add_data(writer, part, segment)) {
            lose({part});
            break;
        }
    }
    if (lost_.empty()) {
        while (end() - next_ < writer.room() && admit(*queue, place.block - blocks_a_slot_ + 1)) {
        }
        Part fresh{{next_, end()}, 0};
        add_data(writer, fresh, segment);
        next_ = fresh.range.begin;
    }
    segment.bytes = writer.finish();
    if (segment.parts.empty())
        return segment.bytes;
    ++counts_.segments;
    return in_flight_.emplace_back(std::move(segment)).bytes;
}

/// Neighbours are joined, since each part costs a record's header.
void SendWindow::lose(const std::vector<Part>& parts)
{
    for (Part part : parts) {
        if (const auto next = lost_.find(part.range.end); next != lost_.end()) {
            part = {{part.range.begin, next->second.range.end},
                    std::max(part.tries, next->second.tries)};
            lost_.erase(next);
        }
        auto before = lost_.lower_bound(part.range.begin);
        if (before != lost_.begin() && (--before)->second.range.end == part.range.begin)
            before->second = {{before->first, part.range.end},
                              std::max(part.tries, before->second.tries)};
        else
            lost_.emplace(part.range.begin, part);
    }
}

std::vector<SendWindow::Part> SendWindow::missing(const std::vector<Part>& parts) const
{
    std::vector<Part> found;
    for (const auto& [range, tries] : parts) {
        Offset begin = std::max(range.begin, base_);
        for (const ByteRange& arrived : arrived_) {
            if (begin < std::min(arrived.begin, range.end))
                found.push_back({{begin, std::min(arrived.begin, range.end)}, tries});
            begin = std::max(begin, arrived.end);
        }
        if (begin < range.end)
            found.push_back({{begin, range.end}, tries});
    }
    return found;
}

void SendWindow::settle(Segment segment, bool was_heard, const Outcome& outcome)
{
    const bool has_failed =
        segment.own && !missing({{{*segment.own, *segment.own + 1}, 0}}).empty();
    if (segment.own && !owes_base_)
        outcome(segment.place, !has_failed);
    counts_.failed_segments += has_failed;
    segment.parts = missing(segment.parts);
    for (Part& part : segment.parts)
        ++part.tries;
    for (const Part& part : segment.parts)
        if (part.tries >= most_tries)
            release(part.range.begin, std::nullopt);
    if (has_failed && was_heard && segment.place.allows_parity)
        failed_.push_back(std::move(segment));
    else
        lose(segment.parts);
}

/// Lets go of the packets that end by `position` as delivered in a block, or else of those that
/// start by then as lost.
void SendWindow::release(Offset position, std::optional<Index> delivered_in)
{
    Offset base = base_;
    for (; !packets_.empty() && (delivered_in ? packets_.front().end : base) <= position;
         packets_.pop_front()) {
        if (delivered_in) {
            ++counts_.delivered;
            counts_.delivered_bytes += packets_.front().end - base - packet_framing;
            ++counts_.latencies[*delivered_in + 1 - packets_.front().since];
        } else {
            ++counts_.lost;
            owes_base_ = true;
        }
        base = packets_.front().end;
    }
    stream_.erase(0, base - base_);
    base_ = base;
    next_ = std::max(next_, base);
}

/// A decoder that has started afresh lacks bytes which its forerunner had acknowledged.
void SendWindow::recover(Offset position)
{
    const auto holds = [&](const Part& part) {
        return part.range.begin <= position && position < part.range.end;
    };
    const auto brings = [&](const Segment& segment) {
        return std::any_of(segment.parts.begin(), segment.parts.end(), holds);
    };
    if (position == next_ || (!lost_.empty() && holds(lost_.begin()->second)) ||
        std::any_of(in_flight_.begin(), in_flight_.end(), brings) ||
        std::any_of(failed_.begin(), failed_.end(), brings))
        return;
    in_flight_.clear();
    failed_.clear();
    lost_.clear();
    lose(missing({{{position, next_}, 0}}));
}

void SendWindow::acknowledge(Index block, const Acknowledgement& acknowledgement,
                             const Outcome& outcome)
{
    using State = Acknowledgement::State;
    const bool is_waiting = acknowledgement.state == State::waiting;
    const Offset position = is_waiting ? base_ : unwrapped(acknowledgement.position, 32, base_);
    if (is_resetting_)
        is_resetting_ = acknowledgement.state != State::reset || position != base_;
    else
        is_resetting_ = position > next_; // the decoder has followed another encoder
    arrived_.clear();
    if (is_resetting_)
        return restart();

    owes_base_ = is_waiting || position < base_;
    arrived_.push_back({std::numeric_limits<Offset>::min(), position});
    for (const ByteRange& range : acknowledgement.ranges)
        arrived_.push_back({position + range.begin, position + range.end});
    release(position, block);
    for (; !in_flight_.empty() && in_flight_.front().place.block <= block; in_flight_.pop_front()) {
        const Index age = (block - in_flight_.front().place.block) / blocks_a_slot_;
        settle(std::move(in_flight_.front()), age < 32 && acknowledgement.heard >> age & 1,
               outcome);
    }
    for (Segment& segment : failed_)
        segment.parts = missing(segment.parts);
    for (const auto& [begin, part] : std::exchange(lost_, {}))
        lose(missing({part}));
    recover(std::max(position, base_));
}

void SendWindow::restart()
{
    for (auto* segments : {&in_flight_, &failed_})
        for (const Segment& segment : std::exchange(*segments, {}))
            lose(missing(segment.parts));
    for (Packet& packet : packets_)
        packet.since = std::min<Index>(packet.since, 0);
}

} // namespace pilotloop
