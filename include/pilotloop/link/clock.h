#pragma once

#include <chrono>

namespace pilotloop {

using Seconds = std::chrono::duration<double>;
/// No wait on a flowgraph's thread is longer, since GNU Radio may want to stop that thread.
constexpr Seconds longest_wait{0.02};

inline double steady_seconds()
{
    return Seconds(std::chrono::steady_clock::now().time_since_epoch()).count();
}

} // namespace pilotloop
