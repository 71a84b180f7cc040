#include <pilotloop/air/header_code.h>

#include <pilotloop/air/convolutional.h>

#include <stdexcept>

namespace pilotloop {
namespace {

/// Which coded bit is a symbol's real part. Its imaginary part is the same output's next bit.
Index real_bit_of(Index symbol) { return symbol / 2 * 4 + symbol % 2; }

} // namespace

HeaderCode::HeaderCode(Vector scrambler) : scrambler_(std::move(scrambler))
{
    if (length() < code_tail || (length() - code_tail) % 8)
        throw std::invalid_argument("the scrambler must cover whole bytes and the code's tail");
}

std::size_t HeaderCode::byte_count() const { return (length() - code_tail) / 8; }

void HeaderCode::encode(const std::string& bytes, Out symbols) const
{
    if (bytes.size() != byte_count())
        throw std::invalid_argument("the header has the wrong number of bytes");
    std::vector<std::uint8_t> bits(8 * bytes.size());
    for (std::size_t bit = 0; bit < bits.size(); ++bit)
        bits[bit] = static_cast<std::uint8_t>(bytes[bit / 8]) >> (7 - bit % 8) & 1;
    const std::vector<std::uint8_t> coded = convolve(bits);
    const auto level = [&](Index bit) { return (2 * coded[bit] - 1) * M_SQRT1_2; };
    for (Index k = 0; k < length(); ++k)
        symbols(k, 0) = scrambler_(k) * Complex(level(real_bit_of(k)), level(real_bit_of(k) + 2));
}

std::string HeaderCode::decode(In heard, In gains) const
{
    std::vector<double> soft(2 * length());
    for (Index k = 0; k < length(); ++k) {
        const Complex plain = heard(k, 0) * std::conj(gains(k % branch_count, 0) * scrambler_(k));
        soft[real_bit_of(k)] = plain.real();
        soft[real_bit_of(k) + 2] = plain.imag();
    }
    const std::vector<std::uint8_t> bits = deconvolve(soft);
    std::string bytes(byte_count(), 0);
    for (std::size_t bit = 0; bit < bits.size(); ++bit)
        bytes[bit / 8] |= bits[bit] << (7 - bit % 8);
    return bytes;
}

} // namespace pilotloop
