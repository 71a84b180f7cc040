// The inner loops, compiled once for each instruction set and chosen at run time.
#pragma once

#include <cstddef>

namespace pilotloop::kernels {

using Size = std::ptrdiff_t;

/// c = beta c + alpha (a times b), on column-major interleaved complex matrices.
/// Steps count doubles. c is rows x columns, and is not read when beta is 0.
struct Product {
    Size rows, columns, depth;
    double alpha;
    const double* a;
    Size a_step;
    const double* b;
    Size b_depth_step, b_column_step;
    bool conjugate_b;
    double beta;
    double* c;
    Size c_step;
};

struct Table {
    const char* name;
    void (*multiply)(const Product&);
    /// The same with a^H in place of a. b must be contiguous along the depth.
    void (*multiply_adjoint)(const Product&);
    /// out = alpha x + beta y. out may be x or y.
    void (*blend)(Size count, double alpha, const double* x, double beta, const double* y,
                  double* out);
    double (*dot)(Size count, const double* x, const double* y);
};

extern const Table portable;
extern const Table avx2;
extern const Table avx512;

} // namespace pilotloop::kernels
