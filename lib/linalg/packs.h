// The compiler's vector types, for the kernels. Everything here has internal linkage, so that the
// copies for different instruction sets never meet in the linker.
#pragma once

#include "kernels.h"

namespace pilotloop::kernels {
namespace {

template <class Scalar, int Lanes> struct PackOf {
    typedef Scalar type __attribute__((vector_size(sizeof(Scalar) * Lanes)));
};

template <int Lanes, class Scalar>
INLINED typename PackOf<Scalar, Lanes>::type load(const Scalar* from)
{
    typename PackOf<Scalar, Lanes>::type pack;
    __builtin_memcpy(&pack, from, sizeof pack);
    return pack;
}

template <int Lanes, class Scalar>
INLINED void store(Scalar* to, typename PackOf<Scalar, Lanes>::type pack)
{
    __builtin_memcpy(to, &pack, sizeof pack);
}

/// Adds up the complex numbers in a pack.
template <int Lanes, class Values> INLINED auto fold(Values p)
{
    using Half = typename PackOf<decltype(+p[0]), Lanes == 2 ? 2 : Lanes / 2>::type;
    if constexpr (Lanes == 8)
        return fold<4>(Half{p[0], p[1], p[2], p[3]} + Half{p[4], p[5], p[6], p[7]});
    else if constexpr (Lanes == 4)
        return Half{p[0], p[1]} + Half{p[2], p[3]};
    else
        return p;
}

} // namespace
} // namespace pilotloop::kernels
