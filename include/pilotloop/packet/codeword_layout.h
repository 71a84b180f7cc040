#pragma once

#include <pilotloop/coding/convolutional.h>
#include <pilotloop/packet/constellation.h>
#include <pilotloop/packet/scheme.h>

namespace pilotloop {

enum class Interleaver {
    shuffle,
    even ///< which survives more erasures, at the high code rates
};

/// Where each coded bit of a codeword goes: its puncturing, interleaving and scrambling, as tables.
struct CodewordLayout {
    CodewordLayout(Scheme scheme, Index bits, Interleaver interleaver);

    Scheme scheme;
    Index bits, symbols;
    Constellation constellation;

    // For the encoder.

    /// Which coded bit each bit on the air is. The last symbol's padding is one past the end.
    std::vector<std::uint32_t> sources;
    /// The bits of each symbol's label that are inverted.
    std::vector<std::uint8_t> scrambler;

    // For the decoder, whose LLRs are those of the demapper and then those of the punctured bits.

    /// Which LLR each coded bit has.
    std::vector<std::uint32_t> places;
    /// For each of the demapper's, -1 if its bit is inverted and otherwise 1.
    std::vector<Llr> signs;
    Index punctured = 0;
};

} // namespace pilotloop
