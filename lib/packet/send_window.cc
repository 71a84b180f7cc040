#include <pilotloop/packet/send_window.h>

#include <pilotloop/coding/bytes.h>
#include <pilotloop/coding/crc32.h>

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

bool any_holds(const std::vector<ByteRange>& parts, Offset offset)
{
    return std::any_of(parts.begin(), parts.end(), [offset](const ByteRange& part) {
        return part.begin <= offset && offset < part.end;
    });
}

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
    for (const auto& [first, last] : lost_)
        bytes += last - first + largest_record_header;
    for (const Segment& segment : failed_)
        bytes += segment.bytes.size();
    return bytes;
}

bool SendWindow::is_overdue() const
{
    return !lost_.empty() || std::any_of(failed_.begin(), failed_.end(), [](const Segment& each) {
        return each.rounds > 0 || !each.repaired.empty();
    });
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
    for (Segment& failed : std::exchange(failed_, {})) {
        const Place& place = failed.place;
        const std::string parity =
            code_.parity(place.scheme, failed.bytes, place.symbols, failed.rounds);
        const Index size = parity.size();
        Index worth = 0;
        for (const ByteRange& part : failed.parts)
            worth += part.size();
        const bool fits = writer.fitting(ParityRecord::header_size, size) == size;
        if (worth < least_parity_saving * (size + largest_record_header) ||
            (!fits && segment.parts.empty())) {
            lose(failed.parts);
            continue;
        }
        if (!fits) { // beside the others
            failed_.push_back(std::move(failed));
            continue;
        }
        const unsigned slot = place.block / blocks_a_slot_ % (1 << ParityRecord::slot_bits);
        writer.add(
            ParityRecord{place.scheme, slot, unsigned(place.stream), failed.rounds++, parity});
        segment.parts.insert(segment.parts.end(), failed.parts.begin(), failed.parts.end());
        for (Segment& earlier : failed.repaired) // so that a dead link builds no endless chain
            earlier.repaired.clear();
        segment.repaired.push_back(std::move(failed));
    }
}

bool SendWindow::add_data(RecordWriter& writer, ByteRange& rest, Segment& segment)
{
    while (rest.size() > 0) {
        // The decoder stands anywhere from base_ to the newest byte, and takes the nearest offset.
        const bool is_near =
            std::max(next_, rest.begin) - base_ < 1 << (DataRecord::short_offset - 1);
        const int bits = is_near ? DataRecord::short_offset : DataRecord::long_offset;
        const Index size = writer.fitting(DataRecord::header_size(bits), rest.size());
        if (size == 0)
            return false;
        const std::string_view bytes(&stream_[rest.begin - base_], size);
        writer.add(DataRecord{static_cast<std::uint32_t>(rest.begin), bits, bytes});
        segment.parts.push_back({rest.begin, rest.begin + size});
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
        ByteRange part{lost_.begin()->first, lost_.begin()->second};
        lost_.erase(lost_.begin());
        if (!add_data(writer, part, segment)) {
            lose({part});
            break;
        }
    }
    if (lost_.empty()) {
        while (end() - next_ < writer.room() && admit(*queue, place.block - blocks_a_slot_ + 1)) {
        }
        ByteRange fresh{next_, end()};
        add_data(writer, fresh, segment);
        next_ = fresh.begin;
    }
    segment.bytes = writer.finish();
    if (segment.parts.empty())
        return segment.bytes;
    ++counts_.segments;
    return in_flight_.emplace_back(std::move(segment)).bytes;
}

/// Neighbours are joined, since each part costs a record's header.
void SendWindow::lose(const Parts& parts)
{
    for (auto [first, last] : parts) {
        if (const auto next = lost_.extract(last))
            last = next.mapped();
        auto before = lost_.lower_bound(first);
        if (before != lost_.begin() && (--before)->second == first)
            before->second = last;
        else
            lost_.emplace(first, last);
    }
}

SendWindow::Parts SendWindow::missing(const Parts& parts) const
{
    Parts found;
    for (const ByteRange& part : parts) {
        Offset first = std::max(part.begin, base_);
        for (const ByteRange& arrived : arrived_) {
            if (first < std::min(arrived.begin, part.end))
                found.push_back({first, std::min(arrived.begin, part.end)});
            first = std::max(first, arrived.end);
        }
        if (first < part.end)
            found.push_back({first, part.end});
    }
    return found;
}

bool SendWindow::has_failed(const Segment& segment) const
{
    return segment.own && !missing({{*segment.own, *segment.own + 1}}).empty();
}

/// One that has failed gets parity while there is some. One that was decoded has brought its data,
/// but the parity that it carried may have been too little.
void SendWindow::follow_up(Segment segment)
{
    segment.parts = missing(segment.parts);
    const bool failed = has_failed(segment);
    if (failed && segment.place.allows_parity && segment.rounds < Parity().size())
        return failed_.push_back(std::move(segment));
    if (failed || !segment.own || segment.repaired.empty())
        return lose(segment.parts);
    for (Segment& earlier : segment.repaired)
        follow_up(std::move(earlier));
}

void SendWindow::settle(Segment segment, bool was_heard, const Outcome& outcome)
{
    const bool failed = has_failed(segment);
    if (segment.own && !owes_base_)
        outcome(segment.place, !failed);
    counts_.failed_segments += failed;
    tries_ += any_holds(segment.parts, std::max(acknowledged(), base_));
    if (was_heard)
        follow_up(std::move(segment));
    else
        lose(missing(segment.parts));
}

void SendWindow::release_oldest()
{
    stream_.erase(0, packets_.front().end - base_);
    base_ = packets_.front().end;
    next_ = std::max(next_, base_);
    packets_.pop_front();
}

/// A decoder that has started afresh lacks bytes which its forerunner had acknowledged.
void SendWindow::recover(Offset position)
{
    const auto brings = [&](const Segment& segment) { return any_holds(segment.parts, position); };
    if (missing({{position, std::min(position + 1, next_)}}).empty() || lost_.count(position) ||
        std::any_of(in_flight_.begin(), in_flight_.end(), brings) ||
        std::any_of(failed_.begin(), failed_.end(), brings))
        return;
    in_flight_.clear();
    failed_.clear();
    lost_.clear();
    lose(missing({{position, next_}}));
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
    if (position > acknowledged())
        tries_ = 0;
    arrived_.clear();
    if (is_resetting_)
        return restart();

    owes_base_ = is_waiting || position < base_;
    arrived_.push_back({std::numeric_limits<Offset>::min(), position});
    for (const ByteRange& range : acknowledgement.ranges)
        arrived_.push_back({position + range.begin, position + range.end});
    while (!packets_.empty() && packets_.front().end <= position) {
        ++counts_.delivered;
        counts_.delivered_bytes += packets_.front().end - base_ - packet_framing;
        ++counts_.latencies[block + 1 - packets_.front().since];
        release_oldest();
    }
    for (; !in_flight_.empty() && in_flight_.front().place.block <= block; in_flight_.pop_front()) {
        const Index age = (block - in_flight_.front().place.block) / blocks_a_slot_;
        settle(std::move(in_flight_.front()), age < 32 && acknowledgement.heard >> age & 1,
               outcome);
    }
    if (tries_ >= most_tries && !packets_.empty()) {
        ++counts_.lost;
        release_oldest();
        tries_ = 0;
        owes_base_ = true;
    }
    for (Segment& segment : failed_)
        segment.parts = missing(segment.parts);
    for (const auto& [first, last] : std::exchange(lost_, {}))
        lose(missing({{first, last}}));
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
