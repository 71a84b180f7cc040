#include <pilotloop/air/header.h>

#include <algorithm>

namespace pilotloop {
namespace {

constexpr int crc_bits = 16;
constexpr double typical_llr = 18; // about as far from being rounded away as from being clipped

/// Which coded bit is a symbol's real part. Its imaginary part is the same output's next bit.
Index real_bit_of(Index symbol) { return symbol / 2 * 4 + symbol % 2; }

/// With the median of those that are not 0 as typical, which a few wild values cannot move.
std::vector<Llr> quantised(const std::vector<double>& llrs)
{
    std::vector<double> sizes;
    sizes.reserve(llrs.size());
    for (const double llr : llrs)
        if (std::abs(llr) > 0.0)
            sizes.push_back(std::abs(llr));
    std::vector<Llr> levels(llrs.size());
    if (sizes.empty())
        return levels;
    const auto median = sizes.begin() + sizes.size() / 2;
    std::nth_element(sizes.begin(), median, sizes.end());
    const double scale = typical_llr / *median, limit = largest_llr;
    for (std::size_t i = 0; i < llrs.size(); ++i) {
        const double level = std::min(limit, std::max(-limit, scale * llrs[i])); // never NaN
        levels[i] = static_cast<Llr>(level + std::copysign(0.5, level));
    }
    return levels;
}

} // namespace

Vector encode_header(const Header& header)
{
    const bool first = header.version == 1;
    Bits bits(coded_header_length(header.version) - code_tail);
    std::uint8_t* next = write_number(header.epoch, 8, bits.data());
    next = write_number(header.block, 16, next);
    next = first ? write_number(header.key, 16, next)
                 : write_number(static_cast<unsigned>(header.fill), 2, next);
    next = write_number(header.word, 16, next);
    write_number(crc_of_bits(bits, bits.size() - crc_bits) ^ (first ? 0 : header.key), crc_bits,
                 next);

    Bits coded;
    const std::size_t count = bits.size();
    bits.resize((count + 7) / 8 * 8);
    convolutional_encode(packed(bits), count, coded);
    const auto level = [&](Index bit) { return (2 * coded[bit] - 1) * M_SQRT1_2; };
    Vector symbols(coded.size() / 2);
    for (Index k = 0; k < symbols.size(); ++k)
        symbols(k) = {level(real_bit_of(k)), level(real_bit_of(k) + 2)};
    return symbols;
}

std::optional<Header> decode_header(const Vector& symbols, int version)
{
    const Index length = coded_header_length(version);
    std::vector<double> llrs(2 * length);
    std::vector<std::uint32_t> places(2 * length);
    for (Index k = 0; k < length; ++k) {
        llrs[places[real_bit_of(k)] = 2 * k] = symbols(k).real();
        llrs[places[real_bit_of(k) + 2] = 2 * k + 1] = symbols(k).imag();
    }
    Bits bits = unpacked(viterbi_decode(quantised(llrs).data(), places));
    bits.resize(length - code_tail);
    const std::uint8_t* next = bits.data();
    const std::uint8_t epoch = read_number(next, 8);
    const std::uint16_t block = read_number(next, 16),
                        key_or_fill = read_number(next, version == 1 ? 16 : 2);
    const std::uint16_t word = read_number(next, 16);
    const std::uint16_t residual =
        read_number(next, crc_bits) ^ crc_of_bits(bits, bits.size() - crc_bits);
    if (version == 1 && residual == 0)
        return Header{1, epoch, block, key_or_fill, Fill::counted, word};
    if (version == 2)
        return Header{2, epoch, block, residual, static_cast<Fill>(key_or_fill), word};
    return std::nullopt;
}

} // namespace pilotloop
