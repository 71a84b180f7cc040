#pragma once

#include <pilotloop/air/frame_layout.h>
#include <pilotloop/air/header.h>

namespace pilotloop {

/// What both ends of a single-carrier waveform agree on. docs/waveform.md describes the frame.
struct CarrierFormat {
    static constexpr Index guard = 2 * Pulse::half_span; ///< symbols, for the pulse's two tails

    FrameLayout layout;
    HeaderFormat header;
    Pulse pulse;
    std::uint16_t settings_hash;

    Index rate() const { return pulse.samples_per_symbol(); }
    Index symbols() const { return header.length() + layout.symbols() + guard; }
};

} // namespace pilotloop
