#include <pilotloop/air/convolutional.h>

#include <algorithm>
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
    std::array<double, states> scores, next;
    scores.fill(-1e300);
    scores[0] = 0.0;
    std::vector<std::uint64_t> oldest_bits(steps);
    for (std::size_t step = 0; step < steps; ++step) {
        const double first = soft[2 * step], second = soft[2 * step + 1];
        const double reward[4] = {0.0, second, first, first + second};
        std::uint64_t choices = 0;
        for (unsigned state = 0; state < states; ++state) {
            const unsigned window = 2 * state;
            const double by_zero = scores[window % states] + reward[outputs[window]];
            const double by_one = scores[window % states + 1] + reward[outputs[window + 1]];
            next[state] = std::max(by_zero, by_one);
            choices |= std::uint64_t{by_one > by_zero} << state;
        }
        oldest_bits[step] = choices;
        scores = next;
    }
    std::vector<std::uint8_t> bits(steps);
    unsigned state = 0;
    for (std::size_t step = steps; step-- > 0;) {
        bits[step] = state >> (code_tail - 1);
        state = (2 * state + (oldest_bits[step] >> state & 1)) % states;
    }
    bits.resize(steps - code_tail);
    return bits;
}

} // namespace pilotloop
