#include <pilotloop/air/header.h>

#include <algorithm>
#include <cstring>

namespace pilotloop {
namespace {

constexpr int crc_bits = 16;
constexpr double typical_llr = 18; // about as far from being rounded away as from being clipped

/// Which coded bit is a symbol's real part. Its imaginary part is the same output's next bit.
Index real_bit_of(Index symbol) { return symbol / 2 * 4 + symbol % 2; }

/// About the geometric mean of the sizes that are not 0, which a few wild values cannot move.
double typical_size(const double* values, Index size)
{
    // A double's upper half is nearly linear in its logarithm.
    std::uint64_t total = 0, count = 0, pattern;
    for (Index n = 0; n < size; ++n) {
        std::memcpy(&pattern, values + n, sizeof pattern);
        const std::uint64_t logarithm = pattern >> 32 & 0x7FFFFFFF;
        total += logarithm;
        count += logarithm != 0;
    }
    double typical = 1.0;
    if (count) {
        pattern = total / count << 32;
        std::memcpy(&typical, &pattern, sizeof typical);
    }
    return typical;
}

std::vector<Llr> quantised(const double* llrs, Index size)
{
    const double scale = typical_llr / typical_size(llrs, size), limit = largest_llr;
    std::vector<Llr> levels(size);
    for (Index n = 0; n < size; ++n) {
        const double level = std::min(limit, std::max(-limit, scale * llrs[n])); // never NaN
        levels[n] = static_cast<int>(level + std::copysign(0.5, level));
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
    const std::vector<Llr> llrs =
        quantised(reinterpret_cast<const double*>(symbols.data()), 2 * length);
    std::vector<std::uint32_t> places(2 * length);
    for (Index k = 0; k < length; ++k) {
        places[real_bit_of(k)] = 2 * k;
        places[real_bit_of(k) + 2] = 2 * k + 1;
    }
    Bits bits = unpacked(viterbi_decode(llrs.data(), places));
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
