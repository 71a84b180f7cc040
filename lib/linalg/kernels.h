// The inner loops, compiled once for each instruction set and chosen at run time.
#pragma once

#include <cstddef>
#include <cstdint>

#define UNROLLED _Pragma("GCC unroll 8")
#define INLINED inline __attribute__((always_inline))

namespace pilotloop::kernels {

using Size = std::int64_t;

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

struct Term {
    const double* matrix;
    Size step;
    double real, imag; ///< its weight
};

struct Columns {
    Size rows, count;
    const double* first;
    Size step;
};

/// out = the weighted sum of some matrices, of which it may be one.
struct Mixture {
    Size rows, columns;
    const Term* terms;
    int count;
    double* out;
    Size step;
};

/// Floats in the widest pack that a kernel on samples uses.
constexpr Size sample_pack = 8;
constexpr Size longest_pattern = 64;

/// phases + 1 filters of `length` taps, which fill whole packs. Each tap is there twice in a row.
struct FilterBank {
    const float* taps;
    Size length, phases;
};

/// Known symbols `spacing` samples apart, and which pairs of them have passed the same channel.
struct Pattern {
    const float* symbols;
    Size length, spacing;
    const int* pairs;   ///< how many there are at each lag
    const int* earlier; ///< the first symbol of each, in order of lag
};

/// Row n of `out` is the sum over the streams s of element n of s, times row s count + n of
/// `beams`.
struct Precoding {
    Size count, antennas, streams;
    const float* beams;
    Size beam_step;
    const float* elements;
    Size element_step; ///< from stream to stream
    float* out;
    Size out_step;
};

/// A twiddle factor c + js is kept as c, -s, s.
constexpr Size twiddle_floats = 3;

struct FftPlan {
    Size size;
    float j_signs[2];      ///< -1, 1, or the reverse for a forward transform
    const int* radices;    ///< of two or more passes: 2, 3, 4, 5 or 8
    const float* twiddles; ///< by pass, block and input. The first pass and input 0 need none
    const int* first_bins; ///< of each block of the last pass
    float* work;           ///< room for `size` packs
};

/// `count` rows, `step` floats apart, and zeros after those. As many at `next` are prefetched.
struct FftRows {
    const float *first, *next;
    Size count, step;
};

/// Noise comes from this many generators in turn, whatever the instruction set.
constexpr int noise_lanes = 8;
constexpr int noise_words = 4; ///< of a generator's state
constexpr int noise_batch = 256;

/// On interleaved complex floats. Steps count floats. The headers in linalg/ say what each
/// computes.
struct SampleTable {
    void (*outer)(Size count, const float* signal, Size antennas, const float* beam, bool add,
                  float* out, Size step);
    void (*combine)(Size count, const float* rows, Size step, Size antennas, const float* gains,
                    float* out);
    void (*precode)(const Precoding&);
    void (*combine_spectra)(Size bins, Size antennas, Size ports, const float* spectra,
                            Size spectra_step, const float* gains, Size gains_step, float* out,
                            Size out_step);
    void (*transform)(const FftPlan&, const FftRows& in, Size signals, float* out, Size out_step);
    /// A batch of circular Gaussian draws.
    void (*gaussian)(std::uint32_t* generators, float rms, float* out);
    void (*product)(Size count, const float* a, const float* b, float* out);
    void (*add_products)(Size count, Size terms, const float* a, Size a_step, const float* b,
                         Size b_step, float keep, float* out);
    float (*peak)(Size count, const float* samples);
    void (*filter)(Size count, const float* in, Size length, const float* taps, float* out);
    void (*resample)(Size count, const float* in, double first, double step, const FilterBank& bank,
                     float* out);
    /// out[n] = in[n] phasors[n] phase
    void (*mix)(Size count, const float* in, const float* phasors, const float* phase, float* out);
    /// Reads and writes whole packs.
    void (*coherence)(Size count, const float* real, const float* imag, const Pattern& pattern,
                      float* scores);
};

struct Table {
    const char* name;
    void (*multiply)(const Product&);
    /// The same with a^H in place of a. b must be contiguous along the depth.
    void (*multiply_adjoint)(const Product&);
    void (*mix)(const Mixture&);
    /// out = alpha x + beta y. out may be x or y.
    void (*blend)(Size count, double alpha, const double* x, double beta, const double* y,
                  double* out);
    double (*dot)(Size count, const double* x, const double* y);
    // linalg/columns.h says what these two compute.
    void (*dot_columns)(Columns a, Columns b, double* out);
    void (*scale_columns)(Columns x, const double* factors, double keep, double* out, Size step);
    const SampleTable* samples;
};

extern const Table portable, avx2, avx512;
extern const SampleTable portable_samples, avx2_samples, avx512_samples;

/// The table in use.
const Table& chosen();

} // namespace pilotloop::kernels
