// A waveform's inner loops, compiled for each instruction set.
#pragma once

#include "../linalg/receiver_kernels.h"

namespace pilotloop::kernels {

/// On interleaved complex floats. air/sample_loops.h says what each computes.
struct AirTable {
    /// Angles count in 2^-32 of a cycle.
    void (*add_phase_ramp)(Size count, const float* in, std::uint32_t phase, std::uint32_t slope,
                           float* out);
    double (*energy)(Size count, const float* samples);
    float (*peaks)(Size count, const float* items, Size step, Size antennas, float* out);
};

extern const AirTable portable_air, avx2_air;

} // namespace pilotloop::kernels
