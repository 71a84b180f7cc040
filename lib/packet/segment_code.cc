#include <pilotloop/packet/segment_code.h>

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

/// A row of the Hadamard matrix of order 16, scrambled, in QPSK.
Sample marker_symbol(Scheme scheme, unsigned which)
{
    const auto level = [&](unsigned bit) {
        const bool is_set = __builtin_parity(scheme.number() & bit) != (0x7888 >> bit & 1);
        return static_cast<float>(is_set ? M_SQRT1_2 : -M_SQRT1_2);
    };
    return {level(2 * which), level(2 * which + 1)};
}

template <class Item>
void copy_without_marker(const Item* items, Index count, std::vector<Item>& out)
{
    out.clear();
    for (Index which = 0; which < marker_count; ++which) {
        const Index next = which + 1 < marker_count ? marker_position(which + 1, count) : count;
        out.insert(out.end(), items + marker_position(which, count) + 1, items + next);
    }
}

} // namespace

std::string SegmentCode::with_crc(std::string bytes) const
{
    append_number(bytes, crc32(bytes, user_), crc_bytes);
    return bytes;
}

Bits SegmentCode::codeword_of(Scheme scheme, const std::string& bytes, Index symbols) const
{
    Bits bits = unpacked(with_crc(bytes));
    bits.resize(codeword_bits(scheme, symbols));
    return bits;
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
    body_.assign(symbols - marker_symbols, marker_symbol(scheme, 0)); // the code may leave one over
    codes_[scheme.number()].encode(scheme, codeword_of(scheme, bytes, symbols), body_.data());
    if (scheme.symbol_bits() == 1)
        Samples::Map(body_.data(), scheme.symbols(codeword_bits(scheme, symbols))) *= bpsk_axis;
    auto next = body_.begin();
    for (Index n = 0, which = 0, marker = marker_position(0, symbols); n < symbols; ++n) {
        if (n == marker) {
            out[n] = marker_symbol(scheme, which);
            marker = ++which < marker_symbols ? marker_position(which, symbols) : -1;
        } else {
            out[n] = *next++;
        }
    }
}

std::string SegmentCode::parity(Scheme scheme, const std::string& bytes, Index symbols,
                                unsigned round) const
{
    return packed(CodedModulation::parity(scheme, codeword_of(scheme, bytes, symbols), round));
}

SegmentCode::Marker SegmentCode::read_marker(const Sample* symbols, const double* powers,
                                             Index count)
{
    std::array<double, Scheme::count> matches = {};
    double energy = 0.0, weights = 0.0;
    for (Index which = 0; which < marker_symbols; ++which) {
        const Index at = marker_position(which, count);
        const Complex symbol = symbols[at];
        const double weight = powers[at] * plausibility(symbols[at]);
        energy += weight * std::norm(symbol);
        weights += weight;
        for (unsigned number = 0; number < Scheme::count; ++number) {
            const Complex known = marker_symbol(Scheme::numbered(number), which);
            matches[number] += weight * (symbol * std::conj(known)).real();
        }
    }
    const auto best = std::max_element(matches.begin(), matches.end());
    return {Scheme::numbered(best - matches.begin()), *best / std::sqrt(energy * weights)};
}

std::optional<std::string> SegmentCode::decode(Scheme scheme, const Sample* symbols,
                                               const double* powers, Index count,
                                               const Parity& parity)
{
    copy_without_marker(symbols, count, body_);
    if (scheme.symbol_bits() == 1)
        Samples::Map(body_.data(), body_.size()) *= std::conj(bpsk_axis);
    copy_without_marker(powers, count, powers_);
    const std::string decoded = packed(codes_[scheme.number()].decode(
        scheme, codeword_bits(scheme, count), body_.data(), powers_.data(), parity));
    std::string bytes = decoded.substr(0, capacity(scheme, count));
    return with_crc(bytes) == decoded ? std::optional(std::move(bytes)) : std::nullopt;
}

} // namespace pilotloop
