#pragma once

#include <pilotloop/air/ofdm/signalling.h>

namespace pilotloop {

/// Soft combining of headers that are too weak to read one by one.
///
/// Those of 32 blocks in a row, from a multiple of 32, differ only in known ways. The code and its
/// CRC are linear, so those differences flip known bits, and the rest adds up. Headers whose
/// grants differ do not, so those are first sorted into two sets that are more alike.
class HeaderCombiner {
public:
    /// `format` must outlive the combiner.
    explicit HeaderCombiner(const OfdmFormat& format);

    /// Takes a frame's code symbols on each route. Returns its header if it ends a group.
    std::optional<Header> add(const std::array<Vector, 2>& routes);
    void forget() { added_ = 0; }

private:
    static constexpr Index group = 32; // a multiple of the link's count of words

    bool ends_group(const std::optional<Header>& header) const;
    bool is_ours(const std::optional<Header>& header) const;

    const Index users_;
    const OfdmSignalling signalling_;
    Matrix flips_; // for each frame, the signs of its symbols' two parts against the last frame's
    std::array<Vector, 2> recent_[group];
    Index added_ = 0;
};

} // namespace pilotloop
