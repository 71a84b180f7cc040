#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

/// A modulation and coding scheme (MCS), by the numbers that it has on the air.
struct Scheme {
    static constexpr unsigned modulations = 5, code_rates = 3, count = modulations * code_rates;

    unsigned modulation; ///< BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM
    unsigned code_rate;  ///< 1/2, 2/3, 3/4

    static Scheme numbered(unsigned number) { return {number / code_rates, number % code_rates}; }
    unsigned number() const { return modulation * code_rates + code_rate; }
    bool is_valid() const { return modulation < modulations && code_rate < code_rates; }
    int symbol_bits() const { return modulation ? 2 * modulation : 1; }
    /// Every so many of the unpunctured code's bits make one round of a failed segment's parity.
    Index parity_step() const { return code_rate == 1 ? 8 : 6; }
    /// How many symbols carry so many bits.
    Index symbols(Index bits) const;
    /// The most bits that so many symbols carry.
    Index bits(Index symbols) const;
};

} // namespace pilotloop
