// Bit-interleaved coded modulation (Caire, Taricco and Biglieri, IEEE Trans. Inf. Theory, 1998):
// encode, puncture, interleave, scramble and map.
#pragma once

#include <pilotloop/packet/codeword_layout.h>
#include <pilotloop/packet/noise_weights.h>

#include <array>
#include <list>

namespace pilotloop {

/// What has come of each round.
using Parity = std::array<Bits, 2>;

/// A codeword holds so many `bits` of some bytes, as convolutional_encode() takes them.
class CodedModulation {
public:
    explicit CodedModulation(Interleaver interleaver) : interleaver_(interleaver) {}

    /// Writes scheme.symbols(bits) symbols.
    void encode(Scheme scheme, std::string_view bytes, Index bits, Sample* out);
    /// Some of the code's bits, those that puncturing left out first: its incremental redundancy.
    static Bits parity(Scheme scheme, std::string_view bytes, Index bits, unsigned round);
    /// `powers` are those of the symbols' gains, up to one factor for all. `parity` is taken as
    /// sure.
    std::string decode(Scheme scheme, Index bits, const Sample* symbols, const float* powers,
                       const Parity& parity = {});

private:
    const CodewordLayout& layout_of(Scheme scheme, Index bits);

    Interleaver interleaver_;
    std::list<CodewordLayout> layouts_; ///< last used first: one costs more to make than to use
    Bits coded_;
    NoiseWeights weights_;
    std::vector<Llr> llrs_;
};

} // namespace pilotloop
