#include <pilotloop/coding/convolutional.h>

#include "trellis_kernels.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <memory>

namespace pilotloop {
namespace kernels {
static const TrellisTable& chosen_trellis() { return CHOSEN_KERNELS(trellis); }
} // namespace kernels

namespace {

using CodedByte = std::array<std::uint8_t, 16>;

/// What a byte adds to the coded bits of the byte that is `later` after it. The code is linear.
constexpr std::array<CodedByte, 256> byte_responses(int later)
{
    std::array<CodedByte, 256> table = {};
    for (unsigned byte = 0; byte < table.size(); ++byte) {
        unsigned window = 0;
        for (int step = 0; step < 8 * (later + 1); ++step) {
            window = window >> 1 | (byte << step >> 7 & 1) << code_tail;
            for (int output = 0; output < 2; ++output)
                table[byte][step % 8 * 2 + output] =
                    __builtin_parity(window & kernels::code_generators[output]);
        }
    }
    return table;
}

constexpr auto own_response = byte_responses(0), next_response = byte_responses(1);

/// Follows a survivor back through the two stages of a byte.
struct Survivor {
    unsigned oldest = 0, newest = 0; // its state's upper two bits, and its lower four

    bool ends(char byte) const { return (byte & 63) == int(oldest << 4 | newest); }
    char back_through(const kernels::Ancestors* stages)
    {
        unsigned byte = 0;
        for (int stage = 1; stage >= 0; --stage) {
            const unsigned label = stages[stage].words[newest] >> 4 * oldest;
            byte = byte >> 4 | newest << 4;
            newest = (label & 3) * 4 + oldest;
            oldest = label >> 2 & 3;
        }
        return static_cast<char>(byte);
    }
};

/// Each step waits for the one before. So several parts are traced at once, each from a guess of
/// its last state. The true survivor then goes through each only until it meets the guessed one.
std::string trace_back(const kernels::Ancestors* ancestors, std::size_t size)
{
    constexpr std::size_t parts = 4;
    std::string bytes(size, 0);
    char* const out = bytes.data();
    const std::size_t length = size / parts;
    Survivor guessed[parts], survivor;
    for (std::size_t left = length; left-- > 0;)
        for (std::size_t part = 0, at = left; part < parts; ++part, at += length)
            out[at] = guessed[part].back_through(ancestors + 2 * at);
    for (std::size_t at = size; at-- > 0;) {
        if (at < parts * length && survivor.ends(out[at])) {
            survivor = guessed[at / length];
            at -= at % length;
        } else {
            out[at] = survivor.back_through(ancestors + 2 * at);
        }
    }
    return bytes;
}

} // namespace

void convolutional_encode(std::string_view bytes, std::size_t bits, Bits& coded)
{
    const std::size_t steps = bits + code_tail, size = (steps + 7) / 8;
    coded.resize(size * sizeof(CodedByte));
    std::uint8_t *const out = coded.data(), before = 0;
    for (std::size_t at = 0; at < size; ++at) {
        const std::uint8_t byte = at < bytes.size() ? bytes[at] : 0;
        CodedByte sum;
        for (std::size_t bit = 0; bit < sum.size(); ++bit)
            sum[bit] = own_response[byte][bit] ^ next_response[before][bit];
        std::memcpy(out + at * sizeof sum, &sum, sizeof sum);
        before = byte;
    }
    coded.resize(2 * steps);
}

std::string viterbi_decode(const Llr* llrs, const std::vector<std::uint32_t>& places)
{
    const std::size_t steps = places.size() / 2, whole_bytes = steps / 8, size = (steps + 7) / 8;
    const std::unique_ptr<kernels::Ancestors[]> ancestors(new kernels::Ancestors[2 * size]);
    // The other states start as far behind as the metrics' range allows.
    std::int16_t metrics[kernels::trellis_states] = {};
    std::fill(metrics + 1, std::end(metrics), -4 * largest_llr * kernels::metric_unit);
    const auto advance = kernels::chosen_trellis().advance;
    advance(2 * whole_bytes, llrs, places.data(), metrics, ancestors.get());

    // The tail goes on to the end of a byte, with zeros that are sure.
    Llr last_llrs[16];
    std::uint32_t in_order[16];
    for (std::size_t bit = 0, at = 16 * whole_bytes; bit < 16; ++bit, ++at) {
        last_llrs[bit] = at < places.size() ? llrs[places[at]] : -largest_llr;
        in_order[bit] = bit;
    }
    advance(2 * (size - whole_bytes), last_llrs, in_order, metrics,
            &ancestors[0] + 2 * whole_bytes);

    std::string bytes = trace_back(ancestors.get(), size);
    bytes.resize((steps - code_tail + 7) / 8);
    return bytes;
}

} // namespace pilotloop
