#include <pilotloop/air/header.h>

namespace pilotloop {
namespace {

constexpr int crc_bits = 16;

/// Which coded bit is a symbol's real part. Its imaginary part is the same output's next bit.
Index real_bit_of(Index symbol) { return symbol / 2 * 4 + symbol % 2; }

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

    const Bits coded = convolutional_encode(bits);
    const auto level = [&](Index bit) { return (2 * coded[bit] - 1) * M_SQRT1_2; };
    Vector symbols(coded.size() / 2);
    for (Index k = 0; k < symbols.size(); ++k)
        symbols(k) = {level(real_bit_of(k)), level(real_bit_of(k) + 2)};
    return symbols;
}

std::optional<Header> decode_header(const Vector& symbols, int version)
{
    std::vector<double> llrs(2 * coded_header_length(version));
    for (Index k = 0; k < coded_header_length(version); ++k) {
        llrs[real_bit_of(k)] = symbols(k).real();
        llrs[real_bit_of(k) + 2] = symbols(k).imag();
    }
    const Bits bits = viterbi_decode(llrs);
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
