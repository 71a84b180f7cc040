#include <pilotloop/packet/packet_reader.h>

#include <pilotloop/coding/bytes.h>

#include <algorithm>
#include <utility>

namespace pilotloop {
namespace {
constexpr std::size_t most_pending_packets = 8;
} // namespace

void PacketReader::read(const Sample* symbols, const float* powers, Index count,
                        std::vector<std::string>& packets)
{
    symbols_.append(symbols, count);
    powers_.append(powers, count);
    find_headers(packets);
    finish_until(end(), packets);
    drop_old_symbols();
}

void PacketReader::erase(Index count, std::vector<std::string>& packets)
{
    if (count == 0)
        return;
    Index needed = PacketFormat::overhead_symbols; // so that no header is made of both sides
    for (const Pending& each : pending_)
        needed = std::max(needed, each.end - end());
    unkept_ += std::max<Index>(count - needed, 0);
    symbols_.append_zeros(std::min(count, needed));
    powers_.append_zeros(std::min(count, needed));
    read(nullptr, nullptr, 0, packets);
}

void PacketReader::skip_rest()
{
    is_in_use_ = false;
    pending_.clear();
    searched_ = end();
    drop_old_symbols();
}

void PacketReader::find_headers(std::vector<std::string>& packets)
{
    const Index from = searched_, limit = end() - PacketFormat::overhead_symbols + 1;
    if (from >= limit)
        return;
    for (const Index offset : PacketFormat::find_syncs(
             symbols_.data() + (from - first_), powers_.data() + (from - first_), limit - from)) {
        const Index start = from + offset, body = start + PacketFormat::overhead_symbols;
        finish_until(body, packets); // so that the order does not depend on the calls' sizes
        if (start < searched_)
            continue;
        const Index at = start + PacketFormat::sync_symbols - first_;
        if (const auto header = format_.read_header(symbols_.data() + at, powers_.data() + at))
            pending_.push_back({*header, body, body + header->body_symbols()});
        if (pending_.size() > most_pending_packets) {
            count_damage(pending_.front());
            pending_.erase(pending_.begin());
        }
    }
    searched_ = std::max(searched_, limit);
}

void PacketReader::finish_until(Index position, std::vector<std::string>& packets)
{
    for (;;) {
        const auto next =
            std::min_element(pending_.begin(), pending_.end(),
                             [](const Pending& a, const Pending& b) { return a.end < b.end; });
        if (next == pending_.end() || next->end > position)
            return;
        const Index at = next->body - first_;
        if (auto packet =
                format_.read_body(next->header, symbols_.data() + at, powers_.data() + at)) {
            // Those that began before it were cut short, and those inside it were never packets.
            std::for_each(pending_.begin(), next, [this](auto& each) { count_damage(each); });
            searched_ = std::max(searched_, next->end);
            pending_.clear();
            deliver(std::move(*packet), packets);
        } else {
            count_damage(*next);
            pending_.erase(next);
        }
    }
}

void PacketReader::count_damage(const Pending& packet)
{
    if (packet.header.bytes > 0 && is_in_use_) {
        ++damaged_;
        ++recently_damaged_;
    }
}

void PacketReader::deliver(NumberedPacket packet, std::vector<std::string>& packets)
{
    is_in_use_ = true;
    const std::int64_t damaged = std::exchange(recently_damaged_, 0);
    if (packet.number) {
        std::int64_t number = unwrapped(*packet.number, NumberedPacket::number_bits, next_number_);
        if (number < next_number_ && packet.is_repeat)
            return;
        if (number < next_number_) { // the encoder is a new one
            number = *packet.number;
            next_number_ = 0;
        }
        // More than could have passed it were for an earlier decoder.
        if (!std::exchange(has_numbers_, true) &&
            number > (end() + unkept_) / PacketFormat::overhead_symbols)
            next_number_ = number;
        lost_ += std::max<std::int64_t>(number - next_number_ - damaged, 0);
        next_number_ = number + !packet.bytes.empty();
    }
    if (!packet.bytes.empty())
        packets.push_back(std::move(packet.bytes));
}

void PacketReader::drop_old_symbols()
{
    const Index needed = pending_.empty() ? searched_ : std::min(searched_, pending_.front().body);
    symbols_.drop(needed - first_);
    powers_.drop(needed - first_);
    first_ = needed;
}

} // namespace pilotloop
