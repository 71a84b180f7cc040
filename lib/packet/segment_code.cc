#include <pilotloop/packet/segment_code.h>

#include "symbol_kernels.h"

#include <pilotloop/coding/bytes.h>
#include <pilotloop/coding/crc32.h>

#include <array>

namespace pilotloop {
namespace {

// A shorter segment would be mostly overhead at the slowest scheme.
constexpr Index wanted_segment_symbols = 320;
constexpr Index marker_count = SegmentCode::marker_symbols;

/// One in each eighth of the segment, from its first symbol on at steps of the golden ratio. So
/// they avoid sharing a subcarrier or a burst.
Index marker_position(Index which, Index symbols)
{
    const Index part = symbols / marker_count;
    return which * part + (which * 40503 % 65536 * part >> 16);
}

/// For each scheme a row of the Hadamard matrix of order 16, scrambled, in QPSK.
constexpr auto markers = [] {
    std::array<std::array<float, 2 * marker_count>, Scheme::count> levels = {};
    for (unsigned number = 0; number < Scheme::count; ++number)
        for (unsigned bit = 0; bit < 2 * marker_count; ++bit) {
            const bool is_set = __builtin_parity(number & bit) != (0x7888 >> bit & 1);
            levels[number][bit] = static_cast<float>(is_set ? M_SQRT1_2 : -M_SQRT1_2);
        }
    return levels;
}();

Sample marker_symbol(unsigned number, Index which)
{
    return {markers[number][2 * which], markers[number][2 * which + 1]};
}

template <class Item> void copy_without_marker(const Item* items, Index count, Item* out)
{
    for (Index which = 0; which < marker_count; ++which) {
        const Index next = which + 1 < marker_count ? marker_position(which + 1, count) : count;
        out = std::copy(items + marker_position(which, count) + 1, items + next, out);
    }
}

} // namespace

std::string SegmentCode::with_crc(std::string bytes) const
{
    append_number(bytes, crc32(bytes, user_), crc_bytes);
    return bytes;
}

Index SegmentCode::blocks_a_slot(Index data_symbols)
{
    Index blocks = 1;
    while (blocks * data_symbols < wanted_segment_symbols)
        blocks *= 2;
    return blocks;
}

void SegmentCode::encode(Scheme scheme, const std::string& bytes, Index symbols, Sample* out)
{
    const Index bits = codeword_bits(scheme, symbols);
    Sample* const body = out + marker_symbols;
    out[symbols - 1] = marker_symbol(scheme.number(), 0); // the code may leave one over
    code_.encode(scheme, with_crc(bytes), bits, body);
    if (scheme.symbol_bits() == 1)
        Samples::Map(body, scheme.symbols(bits)) *= bpsk_axis;
    // The body moves forward to close up to each marker. Its last part is in place already.
    for (Index which = 0, from = 0; which < marker_symbols; ++which) {
        const Index marker = marker_position(which, symbols);
        std::copy(body + from - which, body + marker - which, out + from);
        out[marker] = marker_symbol(scheme.number(), which);
        from = marker + 1;
    }
}

std::string SegmentCode::parity(Scheme scheme, const std::string& bytes, Index symbols,
                                unsigned round) const
{
    return packed(
        CodedModulation::parity(scheme, with_crc(bytes), codeword_bits(scheme, symbols), round));
}

SegmentCode::Marker SegmentCode::read_marker(const Sample* symbols, const float* powers,
                                             Index count)
{
    std::array<double, Scheme::count> matches = {};
    double energy = 0.0, weights = 0.0;
    for (Index which = 0; which < marker_symbols; ++which) {
        const Index at = marker_position(which, count);
        const Complex symbol = symbols[at];
        const double weight = double(powers[at]) * kernels::plausibility(std::norm(symbol));
        energy += weight * std::norm(symbol);
        weights += weight;
        for (unsigned number = 0; number < Scheme::count; ++number) {
            const Complex known = marker_symbol(number, which);
            matches[number] +=
                weight * (symbol.real() * known.real() + symbol.imag() * known.imag());
        }
    }
    const auto best = std::max_element(matches.begin(), matches.end());
    return {Scheme::numbered(best - matches.begin()), *best / std::sqrt(energy * weights)};
}

std::optional<std::string> SegmentCode::decode(Scheme scheme, const Sample* symbols,
                                               const float* powers, Index count,
                                               const Parity& parity)
{
    body_.resize(count - marker_symbols);
    powers_.resize(body_.size());
    copy_without_marker(symbols, count, body_.data());
    copy_without_marker(powers, count, powers_.data());
    if (scheme.symbol_bits() == 1)
        Samples::Map(body_.data(), body_.size()) *= std::conj(bpsk_axis);
    const Index bits = codeword_bits(scheme, count);
    std::string decoded = code_.decode(scheme, bits, body_.data(), powers_.data(), parity);
    decoded.resize(bits / 8);
    std::string bytes = decoded.substr(0, capacity(scheme, count));
    return with_crc(bytes) == decoded ? std::optional(std::move(bytes)) : std::nullopt;
}

} // namespace pilotloop
