// Add-compare-select on 16-bit path metrics, with a lane for each state.
//
// No step records its decisions. At the start of a stage each metric's spare low bits are set to
// its state's oldest four, and max() then carries that label along the survivor. So the decisions
// cost nothing until the stage ends, and the traceback takes four steps at a time.
//
// linalg/kernels.cc says why this may use no library inline function.
#include "trellis_kernels.h"

#include "../linalg/packs.h"

namespace pilotloop::kernels {
namespace trellis {
namespace {

#if defined(__AVX2__)
constexpr int lanes = 16;
#else
constexpr int lanes = 8;
#endif
using Pack = PackOf<std::int16_t, lanes>::type;
using Words = PackOf<std::uint16_t, lanes>::type;

/// A row has the 16 states that share their oldest two bits, in one pack or two.
constexpr int row_states = 16, rows = trellis_states / row_states, row_packs = row_states / lanes;
using Metrics = Pack[rows][row_packs];
constexpr std::int16_t label_mask = metric_unit - 1;

/// Shuffles are cheap only within 128 bits. So a stage's first bit picks the half of a row, and
/// stays there while the others shift through the lanes of each half. A stage ends in order again.
constexpr unsigned state_in_column(unsigned column, int step)
{
    const unsigned age = (step + stage_steps - 1) % stage_steps, rest = column % 8;
    return (rest >> age << 1 | column / 8) << age | rest % (1 << age);
}

struct Constants {
    /// Of each coded bit, from a state of the first row with a new bit of 0: half a unit, signed.
    std::int16_t signs[stage_steps][2][row_states];
    std::int16_t labels[trellis_states];
};

constexpr Constants constants = [] {
    Constants all = {};
    for (int step = 0; step < stage_steps; ++step)
        for (int output = 0; output < 2; ++output)
            for (unsigned column = 0; column < row_states; ++column) {
                unsigned bit = 0;
                for (int age = 0; age < 4; ++age)
                    bit ^=
                        state_in_column(column, step) >> age & code_generators[output] >> (5 - age);
                all.signs[step][output][column] = bit & 1 ? metric_unit / 2 : -metric_unit / 2;
            }
    for (int state = 0; state < trellis_states; ++state)
        all.labels[state] = state >> 2;
    return all;
}();

#ifdef __clang__
#define SHUFFLED(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLED(a, b, ...) __builtin_shuffle(a, b, Pack{__VA_ARGS__})
#endif
#define IN_TURN(a, b) a, b, a + 1, b + 1, a + 2, b + 2, a + 3, b + 3
#define IN_ORDER(a) a, a + 1, a + 2, a + 3, a + 4, a + 5, a + 6, a + 7

/// Of the states that a new bit of 0 or 1 has led to, those whose fifth bit is `Row`.
template <int Step, int Row> INLINED Pack shifted(const Pack* zero, const Pack* one, int pack)
{
#if defined(__AVX2__)
    if constexpr (Step == 0)
        return SHUFFLED(zero[pack], one[pack], IN_ORDER(8 * Row), IN_ORDER(16 + 8 * Row));
    else
        return SHUFFLED(zero[pack], one[pack], IN_TURN(4 * Row, 16 + 4 * Row),
                        IN_TURN(8 + 4 * Row, 24 + 4 * Row));
#else
    if constexpr (Step == 0)
        return pack ? one[Row] : zero[Row];
    else
        return SHUFFLED(zero[pack], one[pack], IN_TURN(4 * Row, 8 + 4 * Row));
#endif
}

INLINED Pack larger(Pack a, Pack b) { return a > b ? a : b; }

/// Returns one of the branch metrics.
template <int Step>
INLINED Pack take_step(const std::int16_t* llrs, const std::uint32_t* places, Metrics& metrics)
{
    Pack branch[2][row_packs], zero[2][row_packs], one[2][row_packs];
    UNROLLED for (int pack = 0; pack < row_packs; ++pack)
    {
        const Pack first =
            load<lanes>(constants.signs[Step][0] + pack * lanes) * llrs[places[2 * Step]];
        const Pack second =
            load<lanes>(constants.signs[Step][1] + pack * lanes) * llrs[places[2 * Step + 1]];
        // Only the second generator has a tap on the bit that tells row 1 from row 0.
        branch[0][pack] = first + second;
        branch[1][pack] = first - second;
        // Each generator has both its end taps, so a butterfly's branches differ only in sign.
        UNROLLED for (int row = 0; row < 2; ++row)
        {
            const Pack low = metrics[row][pack], high = metrics[row + 2][pack];
            zero[row][pack] = larger(low + branch[row][pack], high - branch[row][pack]);
            one[row][pack] = larger(low - branch[row][pack], high + branch[row][pack]);
        }
    }
    UNROLLED for (int row = 0; row < 2; ++row) UNROLLED for (int pack = 0; pack < row_packs; ++pack)
    {
        metrics[2 * row][pack] = shifted<Step, 0>(zero[row], one[row], pack);
        metrics[2 * row + 1][pack] = shifted<Step, 1>(zero[row], one[row], pack);
    }
    return branch[0][0];
}

void advance(Size stages, const std::int16_t* llrs, const std::uint32_t* places,
             std::int16_t* stored, Ancestors* ancestors)
{
    Metrics metrics;
    UNROLLED for (int at = 0; at < trellis_states; at += lanes)
        metrics[at / row_states][at % row_states / lanes] = load<lanes>(stored + at);
    for (Size stage = 0; stage < stages; ++stage, places += 2 * stage_steps) {
        UNROLLED for (int at = 0; at < trellis_states; at += lanes)
        {
            Pack& pack = metrics[at / row_states][at % row_states / lanes];
            pack = (pack & ~label_mask) | load<lanes>(constants.labels + at);
        }
        // Paths differ by whole units, but all may have gained a half, which would spoil the
        // labels.
        Pack half = take_step<0>(llrs, places, metrics);
        half ^= take_step<1>(llrs, places, metrics);
        half ^= take_step<2>(llrs, places, metrics);
        half ^= take_step<3>(llrs, places, metrics);
        const Pack offset = ((Pack{} + metrics[0][0][0]) & ~label_mask) | (half & label_mask);
        UNROLLED for (int pack = 0; pack < row_packs; ++pack)
        {
            Words labels = {};
            UNROLLED for (int row = 0; row < rows; ++row)
            {
                metrics[row][pack] -= offset;
                labels |= Words(metrics[row][pack] & label_mask) << stage_steps * row;
            }
            store<lanes>(ancestors[stage].words + pack * lanes, labels);
        }
    }
    UNROLLED for (int at = 0; at < trellis_states; at += lanes)
        store<lanes>(stored + at, metrics[at / row_states][at % row_states / lanes]);
}

} // namespace
} // namespace trellis

extern const TrellisTable PILOTLOOP_TRELLIS_KERNELS = {trellis::advance};

} // namespace pilotloop::kernels
