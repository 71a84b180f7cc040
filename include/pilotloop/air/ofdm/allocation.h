// Where a user's streams lie in an OFDM frame. Recordings depend on it.
#pragma once

#include <pilotloop/air/ofdm/format.h>

#include <map>

namespace pilotloop {

/// The symbols of one user in one frame: a reference, any header on its beam, further references,
/// and the data. They flow around the pilots, whose place never changes.
///
/// Each known element belongs to one stream, and the user's other streams are silent on it. So
/// every stream is measured as a single one is, free of crosstalk.
class OfdmAllocation {
public:
    enum class Kind {
        ordinary, ///< with a header of its own, which counts its data
        alone,    ///< the only user in a compact frame, whose common reference is then its own
        together  ///< one of several in a compact frame
    };

    /// `most_streams` is that of any user in a compact frame, and otherwise `streams`.
    OfdmAllocation(const OfdmLayout& layout, Kind kind, Index streams, Index most_streams);
    /// Of `user` in a frame whose users have these counts of streams.
    static OfdmAllocation of(const OfdmLayout& layout, const std::vector<Index>& streams,
                             Index user, bool is_compact);

    Kind kind;
    Index streams;
    Index reference;          ///< the first stream's
    Index header_symbols;     ///< that follow it
    Index further_references; ///< which the streams take in turn, from the second on
    Index data_rows;          ///< OFDM symbols of data
    bool has_leakage;         ///< other users may be sent to at the same time

    /// Counts the further references, and then the data.
    Index symbol(Index slot) const;
    Index data_symbol(Index row) const { return symbol(further_references + row); }
    /// The data symbols of each stream.
    Index room() const { return data_rows * row_length_; }
    /// The rows that hold `count` symbols of all streams together.
    Index rows_for(Index count) const
    {
        return (count + row_length_ * streams - 1) / (row_length_ * streams);
    }
    /// How many of the frame's symbols are then in use.
    Index symbols_for(Index count) const;
    /// The first stream has every other phase-tracking pilot, since the phase is tracked on it.
    Index stream_of_phase_pilot(Index row, Index which) const;

private:
    Index first_pilot_, pilots_, phase_pilots_, row_length_;
};

/// Some entries of a ResourceMap's list.
struct Subcarriers {
    const int *first, *last;

    const int* begin() const { return first; }
    const int* end() const { return last; }
    Index size() const { return last - first; }
};

/// A symbol's known elements on one stream. Once the header is taken off, each was sent as 1.
struct SymbolElements {
    enum class Part { reference, header, data };

    Index symbol;
    Part part;
    Subcarriers subcarriers;
};
using KnownElements = std::vector<SymbolElements>; ///< in order

/// An allocation, element by element.
struct ResourceMap {
    ResourceMap(const OfdmLayout& layout, const OfdmAllocation& allocation);
    ResourceMap(const ResourceMap&) = delete;

    std::vector<int> data;            ///< where each of a stream's symbols is in a grid's storage
    std::vector<KnownElements> known; ///< of each stream

private:
    std::vector<std::vector<int>> lists_; // of subcarriers: all, and each stream's pilots in turn
};

/// Makes each map once.
class ResourceMaps {
public:
    explicit ResourceMaps(const OfdmLayout& layout) : layout_(layout) {}
    const ResourceMap& of(const OfdmAllocation& allocation);

private:
    const OfdmLayout layout_;
    std::map<std::tuple<OfdmAllocation::Kind, Index, Index>, ResourceMap> maps_;
};

} // namespace pilotloop
