#pragma once

#include <pilotloop/air/carrier_format.h>

namespace pilotloop {

struct FoundFrame {
    Header header;
    Match match; ///< of the preamble and the header together
};

/// Finds a preamble with a valid header behind it, and measures the frame's alignment on both.
class FrameFinder {
public:
    /// `format` must outlive the finder.
    explicit FrameFinder(const CarrierFormat& format);

    /// A frame at, or very near, the alignment that is expected.
    std::optional<FoundFrame> check(SampleSpan samples, const Alignment& expected) const;
    /// A frame that starts within `length` samples of `from`, at any carrier offset.
    std::optional<FoundFrame> search(SampleSpan samples, double from, double length) const;

private:
    std::optional<FoundFrame> decode(SampleSpan samples, const Alignment& at, bool rough) const;

    const CarrierFormat& format_;
    PreambleSearch search_;
};

} // namespace pilotloop
