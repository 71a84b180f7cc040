// The usual rate-1/2 code of constraint length 7, with generators 171 and 133 in octal.
// gr-fec has it too, but this library links no GNU Radio, and must decode inside a call.
#pragma once

#include <pilotloop/coding/bits.h>

namespace pilotloop {

constexpr int code_tail = 6;

/// A log-likelihood ratio, of any scale. A positive one speaks for a 1.
using Llr = std::int16_t;
/// Two states' metrics differ by at most 8 LLRs, and move by at most 4 more before they are brought
/// back to zero. The decoder has 12 bits for that.
constexpr Llr largest_llr = 170;

/// Two bits for each of the first `bits` of `bytes`, and for each of the zeros of the tail. Any
/// bits after those must be 0, and `bytes` may leave them out.
void convolutional_encode(std::string_view bytes, std::size_t bits, Bits& coded);
/// Viterbi's algorithm (IEEE Trans. Inf. Theory, 1967). Coded bit i has the LLR llrs[places[i]], so
/// no pass is needed to undo an interleaver. Returns the bits as bytes, the last of which may be
/// filled up with anything.
std::string viterbi_decode(const Llr* llrs, const std::vector<std::uint32_t>& places);

} // namespace pilotloop
