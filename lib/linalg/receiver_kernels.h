// The receiver's and the packets' kernels stop at 256 bits, so each has two tables and not three.
#pragma once

#include "kernels.h"

/// Of `portable_table` and `avx2_table`, the one that goes with chosen().
#ifdef PILOTLOOP_X86_KERNELS
#define CHOSEN_KERNELS(table) (&chosen() == &portable ? portable_##table : avx2_##table)
#else
#define CHOSEN_KERNELS(table) portable_##table
#endif
