// The forward pass of the Viterbi decoder, compiled for each instruction set.
#pragma once

#include "../linalg/receiver_kernels.h"

namespace pilotloop::kernels {

/// With the newest bit highest, as the standards write them.
constexpr unsigned code_generators[2] = {0171, 0133};
/// A state is the last six bits, with the newest lowest.
constexpr int trellis_states = 64;
/// A stage is four steps of the trellis. Path metrics count in sixteenths of an LLR's unit.
constexpr int stage_steps = 4, metric_unit = 1 << stage_steps;

/// For each state at the end of a stage, the highest four bits of the state in which its survivor
/// began that stage. Those of state s are nibble s / 16 of word s % 16.
struct Ancestors {
    std::uint16_t words[16];
};

struct TrellisTable {
    /// Takes the states' `metrics` through some stages. Coded bit i has the LLR llrs[places[i]].
    void (*advance)(Size stages, const std::int16_t* llrs, const std::uint32_t* places,
                    std::int16_t* metrics, Ancestors* ancestors);
};

extern const TrellisTable portable_trellis, avx2_trellis;

} // namespace pilotloop::kernels
