#include <pilotloop/packet/segment_reader.h>

#include <algorithm>

namespace pilotloop {
namespace {

constexpr double clear_marker = 0.85; // which random symbols reach in one slot of 300
constexpr std::size_t most_failed_segments = 64;

template <class Item> void copy_every(Index step, const Item* from, Index count, Item* to)
{
    if (step == 1)
        std::copy_n(from, count, to);
    else
        for (Index n = 0; n < count; ++n)
            to[n] = from[n * step];
}

} // namespace

bool SegmentReader::start_block(int epoch, std::int64_t block, Index count, Index streams,
                                Decoded& out)
{
    const std::int64_t slot = block / blocks_a_slot_;
    const Index length = count / streams * blocks_a_slot_;
    bool has_decoded = false;
    if (epoch != epoch_ || slot != slot_) {
        has_decoded = finish_slot(out);
        if (epoch != epoch_ || slot < slot_) {
            failed_.clear();
            heard_ = 0;
        }
        heard_ = (slot > slot_ && slot - slot_ < 32 ? heard_ << (slot - slot_) : 0) | 1;
        epoch_ = epoch;
        slot_ = slot;
        if (count % streams == 0 && length >= SegmentCode::least_symbols)
            for (Index stream = 0; stream < streams; ++stream)
                streams_.push_back(
                    {slot, stream, Samples::Zero(length), Eigen::VectorXf::Zero(length)});
    }
    const bool fits = Index(streams_.size()) == streams && count % streams == 0 &&
                      Index(streams_[0].symbols.size()) == length;
    next_ = block % blocks_a_slot_ * count;
    end_ = fits ? next_ + count : next_;
    return has_decoded;
}

bool SegmentReader::add(const Sample* symbols, const float* powers, Index count, Decoded& out)
{
    count = std::min(count, end_ - next_);
    if (count == 0)
        return false;
    const Index streams = streams_.size();
    for (Index first = 0; first < std::min(streams, count); ++first) {
        Segment& segment = streams_[(next_ + first) % streams];
        const Index at = (next_ + first) / streams, own = (count - first + streams - 1) / streams;
        copy_every(streams, symbols + first, own, &segment.symbols[at]);
        copy_every(streams, powers + first, own, &segment.powers[at]);
    }
    next_ += count;
    return next_ == streams * Index(streams_[0].symbols.size()) && finish_slot(out);
}

bool SegmentReader::finish_slot(Decoded& out)
{
    if (streams_.empty())
        return false;
    bool has_decoded = false;
    for (Segment& segment : streams_) {
        const auto marker = SegmentCode::read_marker(segment.symbols.data(), segment.powers.data(),
                                                     segment.symbols.size());
        if (!is_expecting_ && !(marker.correlation > clear_marker))
            continue;
        if (decode(segment, marker.scheme, out)) {
            has_decoded = is_expecting_ = true;
            continue;
        }
        failed_.push_back(std::move(segment));
        while (failed_.size() > most_failed_segments)
            failed_.pop_front();
    }
    streams_.clear();
    end_ = next_;
    if (is_expecting_) {
        Acknowledgement acknowledgement = window_.acknowledgement();
        acknowledgement.heard = heard_;
        out.replies.push_back({epoch_, (slot_ + 1) * blocks_a_slot_ - 1, acknowledgement.bytes()});
    }
    return has_decoded;
}

bool SegmentReader::decode(const Segment& segment, Scheme scheme, Decoded& out)
{
    const auto bytes = code_.decode(scheme, segment.symbols.data(), segment.powers.data(),
                                    segment.symbols.size(), segment.parity);
    if (!bytes)
        return false;
    for (const Record& record : read_records(*bytes)) {
        if (const auto* base = std::get_if<BaseRecord>(&record)) {
            if (base->resets)
                failed_.clear();
            window_.take(*base);
        } else if (const auto* data = std::get_if<DataRecord>(&record)) {
            window_.take(*data, out.packets);
        } else {
            const auto& more = std::get<ParityRecord>(record);
            const auto kept = std::find_if(failed_.rbegin(), failed_.rend(), [&](auto& each) {
                return each.slot % (1 << ParityRecord::slot_bits) == more.slot &&
                       each.stream == more.stream;
            });
            if (kept == failed_.rend())
                continue;
            Segment earlier = std::move(*kept);
            failed_.erase(std::next(kept).base());
            earlier.parity.at(more.round) = unpacked(more.bytes);
            if (!decode(earlier, more.scheme, out))
                failed_.push_back(std::move(earlier));
        }
    }
    return true;
}

} // namespace pilotloop
