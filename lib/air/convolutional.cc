#include <pilotloop/air/convolutional.h>

#include <Eigen/Core>
#include <array>
#include <stdexcept>

namespace pilotloop {
namespace {

constexpr unsigned states = 1u << code_tail;

/// The two coded bits for a window of seven, whose newest bit is the highest.
constexpr std::array<std::uint8_t, 2 * states> outputs = [] {
    std::array<std::uint8_t, 2 * states> table = {};
    for (unsigned window = 0; window < table.size(); ++window)
        table[window] = 2 * __builtin_parity(window & 0171) + __builtin_parity(window & 0133);
    return table;
}();

} // namespace

std::vector<std::uint8_t> convolve(const std::vector<std::uint8_t>& bits)
{
    std::vector<std::uint8_t> coded;
    coded.reserve(2 * (bits.size() + code_tail));
    unsigned window = 0;
    for (std::size_t i = 0; i < bits.size() + code_tail; ++i) {
        window = window >> 1 | (i < bits.size() && bits[i] ? states : 0);
        coded.push_back(outputs[window] >> 1);
        coded.push_back(outputs[window] & 1);
    }
    return coded;
}

std::vector<std::uint8_t> deconvolve(const std::vector<double>& soft)
{
    const std::size_t steps = soft.size() / 2;
    if (soft.size() % 2 || steps < code_tail)
        throw std::invalid_argument("the soft bits must be pairs, and include the tail");
    // States 2k and 2k + 1 both lead to k and k + half. Each generator has both its end taps, so
    // the four paths' rewards differ only in sign.
    constexpr unsigned half = states / 2;
    using Half = Eigen::Array<double, half, 1>;
    Half first_signs, second_signs;
    for (unsigned k = 0; k < half; ++k) {
        first_signs(k) = outputs[2 * k] & 2 ? 1.0 : -1.0;
        second_signs(k) = outputs[2 * k] & 1 ? 1.0 : -1.0;
    }
    // The way back can tell from the scores which path won, so no choice is stored.
    Eigen::Array<double, states, Eigen::Dynamic> scores(states, steps + 1);
    scores.col(0).setConstant(-1e300);
    scores(0, 0) = 0.0;
    for (std::size_t step = 0; step < steps; ++step) {
        const Half reward = first_signs * soft[2 * step] + second_signs * soft[2 * step + 1];
        const Half even = Half::Map(&scores(0, step), Eigen::InnerStride<2>());
        const Half odd = Half::Map(&scores(1, step), Eigen::InnerStride<2>());
        scores.col(step + 1).head<half>() = (even + reward).max(odd - reward);
        scores.col(step + 1).tail<half>() = (even - reward).max(odd + reward);
    }
    std::vector<std::uint8_t> bits(steps);
    unsigned state = 0;
    for (std::size_t step = steps; step-- > 0;) {
        bits[step] = state >> (code_tail - 1);
        const unsigned k = state % half;
        const double reward = (bits[step] ? -1.0 : 1.0) * (first_signs(k) * soft[2 * step] +
                                                           second_signs(k) * soft[2 * step + 1]);
        state = 2 * k + (scores(2 * k + 1, step) - reward > scores(2 * k, step) + reward);
    }
    bits.resize(steps - code_tail);
    return bits;
}

} // namespace pilotloop
