#include <pilotloop/air/frame_finder.h>

namespace pilotloop {
namespace {

// Noise alone explains this much of a preamble once in 250 frames, and must then pass the CRC.
constexpr double least_explained_share = 0.45;

} // namespace

FrameFinder::FrameFinder(const CarrierFormat& format)
    : format_(format), search_(format.header.preamble())
{
}

std::optional<FoundFrame> FrameFinder::check(SampleSpan samples, const Alignment& expected) const
{
    return decode(samples, expected, false);
}

std::optional<FoundFrame> FrameFinder::search(SampleSpan samples, double from, double length) const
{
    for (const Alignment& at :
         search_.find(format_.pulse, samples, from, length, least_explained_share)) {
        if (const auto found = decode(samples, at, true))
            return found;
    }
    return std::nullopt;
}

std::optional<FoundFrame> FrameFinder::decode(SampleSpan samples, const Alignment& at,
                                              bool rough) const
{
    const Pulse& pulse = format_.pulse;
    const Match preamble = refine(pulse, samples, format_.header.preamble(), at, rough ? 4 : 0);
    if (preamble.explained < least_explained_share)
        return std::nullopt;
    const Samples heard = pulse.match(samples, preamble.at, format_.header.length());
    const auto header = format_.header.decode(heard.cast<Complex>(), preamble.gains);
    if (!header)
        return std::nullopt;
    const Known known = format_.header.encode(*header);
    Match whole = refine(pulse, samples, known, preamble.at, rough ? 2 : 1);
    if (std::abs(whole.at.start - preamble.at.start) > 0.15 * format_.rate())
        whole = refine(pulse, samples, known, whole.at, 3);
    return FoundFrame{*header, whole};
}

} // namespace pilotloop
