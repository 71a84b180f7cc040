// Packs of interleaved complex floats, for the kernels on samples.
#pragma once

#include "packs.h"

// For a loop that needs all the registers to itself.
#define OUTLINED __attribute__((noinline))

namespace pilotloop::kernels::single {
namespace {

// These loops wait for memory more than for arithmetic, so they stop at 256 bits.
#if defined(__AVX2__)
constexpr int width = 8;
#else
constexpr int width = 4;
#endif

template <int Lanes> using Pack = typename PackOf<float, Lanes>::type;
using Reals = Pack<width>;
using Words = PackOf<std::uint32_t, width>::type;
using Integers = PackOf<std::int32_t, width>::type;

/// Each complex number (a, b) becomes (part First, part Second) of itself.
template <int Lanes, int First, int Second> INLINED Pack<Lanes> pick(Pack<Lanes> p)
{
    if constexpr (Lanes == 8)
        return Pack<8>{p[First],     p[Second],     p[2 + First], p[2 + Second],
                       p[4 + First], p[4 + Second], p[6 + First], p[6 + Second]};
    else if constexpr (Lanes == 4)
        return Pack<4>{p[First], p[Second], p[2 + First], p[2 + Second]};
    else
        return Pack<2>{p[First], p[Second]};
}

template <int Lanes> INLINED Pack<Lanes> times_j(Pack<Lanes> p)
{
    constexpr float signs[8] = {-1, 1, -1, 1, -1, 1, -1, 1};
    return pick<Lanes, 1, 0>(p) * load<Lanes>(signs);
}

template <int Lanes> INLINED Pack<Lanes> times(Pack<Lanes> a, Pack<Lanes> b)
{
    return a * pick<Lanes, 0, 0>(b) + times_j<Lanes>(a) * pick<Lanes, 1, 1>(b);
}

/// Two floats, over and over. As one 64-bit word, they cost a load and no shuffle.
template <int Lanes> INLINED Pack<Lanes> repeat_pair(const float* pair)
{
    std::uint64_t both;
    __builtin_memcpy(&both, pair, sizeof both);
    return (Pack<Lanes>)(typename PackOf<std::uint64_t, Lanes / 2>::type{} + both);
}

} // namespace
} // namespace pilotloop::kernels::single
