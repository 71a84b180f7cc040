#include <pilotloop/tracking/fingerprint.h>

#include <atomic>
#include <cstring>

namespace pilotloop {
namespace {

std::atomic<std::uint64_t> fingerprints_made{0};

/// One to one, and every bit reaches both halves of the result.
std::uint64_t stir(std::uint64_t word)
{
    word = (word ^ word >> 32) * 0x9e3779b97f4a7c15;
    return word ^ word >> 29;
}

} // namespace

Fingerprint::Fingerprint() : value_(stir(stir(++fingerprints_made))) {}

Fingerprint Fingerprint::then(std::uint64_t word) const
{
    return Fingerprint(stir(stir(value_) + word));
}

Fingerprint Fingerprint::then(In matrix) const
{
    std::uint64_t real = value_, imag = 0;
    for (Index col = 0; col < matrix.cols; ++col) {
        for (Index row = 0; row < matrix.rows; ++row) {
            std::uint64_t parts[2];
            std::memcpy(parts, &matrix(row, col), sizeof parts);
            real = stir(real + parts[0]);
            imag = stir(imag + parts[1]);
        }
    }
    return Fingerprint(real).then(imag);
}

} // namespace pilotloop
