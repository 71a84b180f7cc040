#include <pilotloop/packet/receive_window.h>

#include <pilotloop/coding/bytes.h>
#include <pilotloop/coding/crc32.h>

namespace pilotloop {
namespace {

/// Adds what `bytes`, which begin at `offset` within or just after `piece`, have beyond its end.
void extend_piece(std::string& piece, Offset piece_offset, std::string_view bytes, Offset offset)
{
    piece +=
        bytes.substr(std::min<std::size_t>(piece_offset + piece.size() - offset, bytes.size()));
}

} // namespace

void ReceiveWindow::take(const BaseRecord& base)
{
    const Offset offset = unwrapped(base.offset, 32, start_);
    // One that is so far off is from an encoder whose reset was missed.
    const bool is_new = base.resets || std::abs(offset - start_) > 2 * window_bytes;
    if (is_new)
        wanted_.reset();
    if (is_new || state_ == State::waiting) {
        ordered_.clear();
        ahead_.clear();
    } else if (offset <= start_) {
        return;
    } else {
        ordered_.erase(0, offset - start_);
    }
    start_ = offset;
    number_ = base.packet_number;
    state_ = base.resets ? State::reset : State::running;
    if (const std::int32_t skipped = number_ - wanted_.value_or(number_); skipped >= 0) {
        lost_ += skipped;
        wanted_ = number_;
    }
}

void ReceiveWindow::take(const DataRecord& data, std::vector<std::string>& packets)
{
    const Offset offset = unwrapped(data.offset, data.offset_bits, position());
    if (state_ == State::waiting || offset > start_ + window_bytes)
        return;
    state_ = State::running;
    auto piece = ahead_.upper_bound(offset);
    if (piece != ahead_.begin() &&
        std::prev(piece)->first + Index(std::prev(piece)->second.size()) >= offset) {
        --piece;
        extend_piece(piece->second, piece->first, data.bytes, offset);
    } else {
        piece = ahead_.emplace_hint(piece, offset, data.bytes);
    }
    for (auto next = std::next(piece);
         next != ahead_.end() && next->first <= piece->first + Index(piece->second.size());
         next = ahead_.erase(next))
        extend_piece(piece->second, piece->first, next->second, next->first);
    for (auto next = ahead_.begin(); next != ahead_.end() && next->first <= position();
         next = ahead_.erase(next))
        extend_piece(ordered_, start_, next->second, next->first);
    deliver(packets);
}

void ReceiveWindow::deliver(std::vector<std::string>& packets)
{
    std::string_view rest = ordered_;
    while (rest.size() >= packet_length_bytes) {
        std::string_view after = rest;
        const std::size_t size = take_number(after, packet_length_bytes);
        if (after.size() < size + packet_check_bytes)
            break;
        const std::string_view packet = after.substr(0, size);
        after.remove_prefix(size);
        if (take_number(after, packet_check_bytes) != crc32(packet, number_)) {
            state_ = State::waiting; // a bad segment passed its CRC, so all must come again
            return;
        }
        if (number_++ == wanted_) {
            packets.emplace_back(packet);
            wanted_ = number_;
        }
        rest = after;
    }
    start_ += ordered_.size() - rest.size();
    ordered_.erase(0, ordered_.size() - rest.size());
}

Acknowledgement ReceiveWindow::acknowledgement() const
{
    Acknowledgement out;
    if ((out.state = state_) == State::waiting)
        return out;
    out.position = position();
    for (const auto& [offset, bytes] : ahead_) {
        const Offset begin = offset - position();
        if (begin > 0 && out.ranges.size() < Acknowledgement::most_ranges)
            out.ranges.push_back({begin, begin + Index(bytes.size())});
    }
    return out;
}

} // namespace pilotloop
