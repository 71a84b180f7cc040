#include <pilotloop/air/ofdm/allocation.h>

#include <numeric>

namespace pilotloop {

OfdmAllocation::OfdmAllocation(const OfdmLayout& layout, Kind kind, Index streams,
                               Index most_streams)
    : kind(kind), streams(streams),
      reference(kind == Kind::alone ? layout.first_reference() : layout.own_reference()),
      header_symbols(kind == Kind::together ? 0 : layout.header_symbols),
      has_leakage(layout.users > 1 && kind != Kind::alone), first_pilot_(layout.first_pilot()),
      pilots_(layout.pilots), phase_pilots_(layout.phase_pilots),
      row_length_(layout.subcarriers - layout.phase_pilots)
{
    // Several streams need more SNR than a punctured header does, so the second one's reference
    // takes the header's last symbol. A header that other users must read stays whole.
    const Index lent = kind == Kind::ordinary && streams > 1 && header_symbols > 1 ? 1 : 0;
    header_symbols -= lent;
    further_references = std::max(layout.references + lent, most_streams) - 1;
    const Index slots = layout.symbols - pilots_ - (reference + 1 + header_symbols);
    data_rows = std::max<Index>(slots - further_references, 0);
}

OfdmAllocation OfdmAllocation::of(const OfdmLayout& layout, const std::vector<Index>& streams,
                                  Index user, bool is_compact)
{
    if (!is_compact)
        return {layout, Kind::ordinary, streams[user], streams[user]};
    const bool alone = std::accumulate(streams.begin(), streams.end(), Index(0)) == streams[user];
    return {layout, alone ? Kind::alone : Kind::together, streams[user],
            *std::max_element(streams.begin(), streams.end())};
}

Index OfdmAllocation::symbol(Index slot) const
{
    const Index unbroken = reference + 1 + header_symbols + slot;
    return unbroken < first_pilot_ ? unbroken : unbroken + pilots_;
}

Index OfdmAllocation::symbols_for(Index count) const
{
    return std::max(data_symbol(rows_for(count) - 1) + 1, first_pilot_ + pilots_);
}

Index OfdmAllocation::stream_of_phase_pilot(Index row, Index which) const
{
    if (streams == 1 || (row + which) % 2 == 0)
        return 0;
    return 1 + (row * phase_pilots_ + which) / 2 % (streams - 1);
}

ResourceMap::ResourceMap(const OfdmLayout& layout, const OfdmAllocation& allocation)
    : known(allocation.streams), lists_(allocation.streams + 1)
{
    using Part = SymbolElements::Part;
    for (std::vector<int>& list : lists_) // so that none moves
        list.reserve(std::max(layout.subcarriers, allocation.data_rows * layout.phase_pilots));
    lists_[0].resize(layout.subcarriers);
    std::iota(lists_[0].begin(), lists_[0].end(), 0);
    const Subcarriers all{lists_[0].data(), lists_[0].data() + layout.subcarriers};
    known[0].push_back({allocation.reference, Part::reference, all});
    for (Index n = 1; n <= allocation.header_symbols; ++n)
        known[0].push_back({allocation.reference + n, Part::header, all});
    for (Index slot = 0; slot < allocation.further_references; ++slot)
        known[(slot + 1) % known.size()].push_back({allocation.symbol(slot), Part::reference, all});

    data.reserve(allocation.room());
    for (Index row = 0; row < allocation.data_rows; ++row) {
        const Index symbol = allocation.data_symbol(row);
        for (Index k = 0, which = 0; k < layout.subcarriers; ++k) {
            if (which == layout.phase_pilots || k != layout.phase_pilot(symbol, which)) {
                data.push_back(symbol * layout.subcarriers + k);
                continue;
            }
            const Index stream = allocation.stream_of_phase_pilot(row, which++);
            const int* const entry = &lists_[stream + 1].emplace_back(k);
            if (known[stream].back().symbol != symbol)
                known[stream].push_back({symbol, Part::data, {entry, entry}});
            ++known[stream].back().subcarriers.last;
        }
    }
}

const ResourceMap& ResourceMaps::of(const OfdmAllocation& allocation)
{
    const auto key = std::tuple(allocation.kind, allocation.streams, allocation.further_references);
    return maps_.try_emplace(key, layout_, allocation).first->second;
}

} // namespace pilotloop
