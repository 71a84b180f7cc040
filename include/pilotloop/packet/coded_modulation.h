// Bit-interleaved coded modulation (Caire, Taricco and Biglieri, IEEE Trans. Inf. Theory, 1998):
// encode, puncture, interleave, scramble and map.
#pragma once

#include <pilotloop/coding/bits.h>
#include <pilotloop/packet/noise_weights.h>
#include <pilotloop/packet/scheme.h>

#include <array>

namespace pilotloop {

/// What has come of each round.
using Parity = std::array<Bits, 2>;

/// It keeps the interleaver of the last size, since the next is often the same.
class CodedModulation {
public:
    enum class Interleaver {
        shuffle,
        even ///< which survives more erasures, at the high code rates
    };

    explicit CodedModulation(Interleaver interleaver = Interleaver::shuffle)
        : interleaver_(interleaver)
    {
    }

    /// Writes scheme.symbols(bits.size()) symbols.
    void encode(Scheme scheme, const Bits& bits, Sample* out);
    /// Some of the code's bits, those that puncturing left out first: its incremental redundancy.
    static Bits parity(Scheme scheme, const Bits& bits, unsigned round);
    /// `powers` are those of the symbols' gains, up to one factor for all. `parity` is taken as
    /// sure.
    Bits decode(Scheme scheme, Index bits, const Sample* symbols, const double* powers,
                const Parity& parity = {});

private:
    void prepare(Scheme scheme, Index bits);

    Interleaver interleaver_;
    Scheme scheme_ = {0, 0};
    Index bits_ = -1;
    Constellation constellation_{1};
    /// Which coded bit each bit on the air is. The last symbol's padding is one past the end.
    std::vector<std::uint32_t> sources_;
    Bits scrambler_;
    NoiseWeights weights_;
    std::vector<double> demapped_, llrs_;
};

} // namespace pilotloop
