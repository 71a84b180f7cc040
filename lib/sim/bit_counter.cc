#include <pilotloop/sim/bit_counter.h>

namespace pilotloop {
namespace {
constexpr float point_tolerance = 0.01f; // for points that were typed with few digits
} // namespace

std::optional<BitCounter::Count> BitCounter::count(const Sample* sent, const Sample* equalised,
                                                   Index symbols)
{
    if (!first_ && symbols > 0)
        first_ = sent[0];
    if (alphabet_ == Alphabet::other || !first_)
        return std::nullopt;
    // This takes the first symbol to 1 + j, and so both alphabets to the corners of a square.
    const Sample to_corners(Complex(1.0, 1.0) / Complex(*first_));
    const float a = to_corners.real(), b = to_corners.imag();
    const auto *x = reinterpret_cast<const float*>(sent),
               *y = reinterpret_cast<const float*>(equalised);
    // Without branches or complex products, so that the compiler takes several symbols at once.
    std::int32_t on_corners = 0, off_diagonal = 0, wrong_signs = 0, wrong_sides = 0;
    for (Index n = 0; n < 2 * symbols; n += 2) {
        const float x_real = a * x[n] - b * x[n + 1], x_imag = a * x[n + 1] + b * x[n];
        const float y_real = a * y[n] - b * y[n + 1], y_imag = a * y[n + 1] + b * y[n];
        on_corners +=
            std::abs(std::abs(x_real) - 1.0f) + std::abs(std::abs(x_imag) - 1.0f) < point_tolerance;
        off_diagonal += x_real * x_imag < 0.0f;
        wrong_signs += ((x_real > 0.0f) ^ (y_real > 0.0f)) + ((x_imag > 0.0f) ^ (y_imag > 0.0f));
        wrong_sides += (x_real > 0.0f) ^ (y_real + y_imag > 0.0f);
    }
    if (on_corners < symbols) {
        alphabet_ = Alphabet::other;
        return std::nullopt;
    }
    if (off_diagonal > 0)
        alphabet_ = Alphabet::qpsk;
    if (alphabet_ == Alphabet::bpsk)
        return Count{wrong_sides, symbols};
    return Count{wrong_signs, 2 * symbols};
}

} // namespace pilotloop
