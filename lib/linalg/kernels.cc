// Eigen fixes its instruction set when it is compiled, and a BLAS may start threads, so the few
// loops that dominate a step are written here on the compiler's vector types.
// Use no library inline function in this file: the linker could hand its AVX copy to other files.
#include "packs.h"

#define QUOTE_(name) #name
#define QUOTE(name) QUOTE_(name)

namespace pilotloop::kernels {
namespace {

// A tile holds 2 * tile_packs * tile_columns sums, and they must all stay in registers.
#if defined(__AVX512F__)
constexpr int widest = 8, tile_packs = 4;
#elif defined(__AVX2__)
constexpr int widest = 4, tile_packs = 2;
#else
constexpr int widest = 2, tile_packs = 2;
#endif
constexpr int tile_columns = 3, shallow_columns = 4;
constexpr Size depth_chunk = 32;

template <int Lanes> using Pack = typename PackOf<double, Lanes>::type;

template <int Lanes> INLINED Pack<Lanes> swap_parts(Pack<Lanes> p)
{
    if constexpr (Lanes == 8)
        return Pack<8>{p[1], p[0], p[3], p[2], p[5], p[4], p[7], p[6]};
    else if constexpr (Lanes == 4)
        return Pack<4>{p[1], p[0], p[3], p[2]};
    else
        return Pack<2>{p[1], p[0]};
}

template <int Lanes> INLINED Pack<Lanes> alternate(double even, double odd)
{
    Pack<Lanes> pack = {};
    UNROLLED for (int lane = 0; lane < Lanes; ++lane) pack[lane] = lane % 2 ? odd : even;
    return pack;
}

template <int Lanes, int Packs, int Columns>
INLINED void tile(const Product& p, Size row, Size column)
{
    Pack<Lanes> by_real[Columns][Packs], by_imag[Columns][Packs];
    UNROLLED for (int j = 0; j < Columns; ++j)
    {
        UNROLLED for (int i = 0; i < Packs; ++i) by_real[j][i] = by_imag[j][i] = Pack<Lanes>{};
    }
    const double* a = p.a + 2 * row;
    const double* b = p.b + column * p.b_column_step;
    for (Size k = 0; k < p.depth; ++k, a += p.a_step, b += p.b_depth_step) {
        Pack<Lanes> left[Packs];
        UNROLLED for (int i = 0; i < Packs; ++i) left[i] = load<Lanes>(a + i * Lanes);
        __builtin_prefetch(a + Packs * Lanes); // for the next tile
        UNROLLED for (int j = 0; j < Columns; ++j)
        {
            const double real = b[j * p.b_column_step], imag = b[j * p.b_column_step + 1];
            UNROLLED for (int i = 0; i < Packs; ++i)
            {
                by_real[j][i] += left[i] * real;
                by_imag[j][i] += left[i] * imag;
            }
        }
    }
    const double sign = p.conjugate_b ? -1.0 : 1.0, alpha = p.alpha, beta = p.beta;
    const Pack<Lanes> signs = alternate<Lanes>(-sign, sign);
    double* c = p.c + 2 * row + column * p.c_step;
    const Size c_step = p.c_step;
    UNROLLED for (int j = 0; j < Columns; ++j)
    {
        UNROLLED for (int i = 0; i < Packs; ++i)
        {
            double* out = c + j * c_step + i * Lanes;
            Pack<Lanes> sum = (by_real[j][i] + swap_parts<Lanes>(by_imag[j][i]) * signs) * alpha;
            if (beta != 0.0)
                sum += load<Lanes>(out) * beta;
            store<Lanes>(out, sum);
        }
    }
}

/// A single column has too few sums to hide their latency, so the last four go in pairs.
INLINED bool takes_whole_tile(Size columns) { return columns >= tile_columns && columns != 4; }

/// Covers rows from `row` on with the given tile, and the remainder with ever smaller ones.
template <int Lanes, int Packs> void sweep(const Product& given, Size row, Size first, Size last)
{
    const Product p = given; // or every store to c might change it
    constexpr Size height = Lanes * Packs / 2;
    for (; row + height <= p.rows; row += height) {
        Size column = first;
        for (; takes_whole_tile(last - column); column += tile_columns)
            tile<Lanes, Packs, tile_columns>(p, row, column);
        for (; last - column >= 2; column += 2)
            tile<Lanes, Packs, 2>(p, row, column);
        if (column < last)
            tile<Lanes, Packs, 1>(p, row, column);
    }
    if (row == p.rows)
        return;
    if constexpr (Packs > 1)
        sweep<Lanes, Packs / 2>(given, row, first, last);
    else if constexpr (Lanes > 2)
        sweep<Lanes / 2, 1>(given, row, first, last);
}

/// One column has registers to spare, and needs more sums than a tile's to hide their latency.
void multiply_column(const Product& p)
{
    constexpr int packs = 4;
    constexpr Size height = widest * packs / 2;
    Size row = 0;
    for (; row + height <= p.rows; row += height)
        tile<widest, packs, 1>(p, row, 0);
    if (row < p.rows)
        sweep<widest, tile_packs>(p, row, 0, 1);
}

/// A shallow product spends most of a tile's time joining its two sums. This one rotates a instead,
/// and so adds straight onto c.
INLINED void add_shallow_tile(const Product& p, Size row, Size column)
{
    using Lanes = Pack<widest>;
    const double sign = p.conjugate_b ? -1.0 : 1.0, alpha = p.alpha;
    const Lanes signs = alternate<widest>(-sign, sign);
    const Size c_step = p.c_step, b_step = p.b_column_step;
    double* c = p.c + 2 * row + column * c_step;
    Lanes sums[shallow_columns][tile_packs], left[tile_packs];
    UNROLLED for (int j = 0; j < shallow_columns; ++j)
    {
        UNROLLED for (int i = 0; i < tile_packs; ++i) sums[j][i] =
            load<widest>(c + j * c_step + i * widest);
    }
    UNROLLED for (int j = 0; j < shallow_columns; ++j)
        __builtin_prefetch(c + (shallow_columns + j) * c_step);
    const double* a = p.a + 2 * row;
    const double* b = p.b + column * b_step;
    for (Size k = 0; k < p.depth; ++k, a += p.a_step, b += p.b_depth_step) {
        UNROLLED for (int part = 0; part < 2; ++part)
        {
            UNROLLED for (int i = 0; i < tile_packs; ++i) left[i] =
                part ? swap_parts<widest>(left[i]) * signs : load<widest>(a + i * widest) * alpha;
            UNROLLED for (int j = 0; j < shallow_columns; ++j)
            {
                UNROLLED for (int i = 0; i < tile_packs; ++i) sums[j][i] +=
                    left[i] * b[j * b_step + part];
            }
        }
    }
    UNROLLED for (int j = 0; j < shallow_columns; ++j)
    {
        UNROLLED for (int i = 0; i < tile_packs; ++i)
            store<widest>(c + j * c_step + i * widest, sums[j][i]);
    }
}

void add_shallow(const Product& p)
{
    constexpr Size height = widest * tile_packs / 2;
    const Size rows = p.rows - p.rows % height, columns = p.columns - p.columns % shallow_columns;
    const Product local = p; // or every store to c might change p
    for (Size column = 0; column < columns; column += shallow_columns) {
        for (Size row = 0; row < rows; row += height)
            add_shallow_tile(local, row, column);
    }
    if (rows < p.rows)
        sweep<widest, tile_packs>(p, rows, 0, columns);
    if (columns < p.columns)
        sweep<widest, tile_packs>(p, 0, columns, p.columns);
}

void multiply(const Product& whole)
{
    if (whole.beta == 1.0 && whole.depth <= 8 && whole.columns >= 4 * shallow_columns)
        return add_shallow(whole);
    if (whole.columns == 1 && whole.depth <= 2 * depth_chunk)
        return multiply_column(whole);
    // A few columns of a and of c at a time keep the hardware prefetcher on track.
    constexpr Size column_chunk = 4 * tile_columns;
    if (whole.columns <= column_chunk && whole.depth <= 2 * depth_chunk)
        return sweep<widest, tile_packs>(whole, 0, 0, whole.columns);
    Product part = whole;
    Size done = 0;
    const Size chunk = whole.depth <= 2 * depth_chunk ? whole.depth : depth_chunk;
    do {
        part.depth = whole.depth - done < chunk ? whole.depth - done : chunk;
        for (Size first = 0; first < part.columns; first += column_chunk) {
            const Size end = first + column_chunk;
            sweep<widest, tile_packs>(part, 0, first, end < part.columns ? end : part.columns);
        }
        done += part.depth;
        part.a += part.depth * part.a_step;
        part.b += part.depth * part.b_depth_step;
        part.beta = 1.0;
    } while (done < whole.depth);
}

template <int Rows, int Columns> INLINED void adjoint_tile(const Product& p, Size row, Size column)
{
    Pack<widest> straight[Columns][Rows], crossed[Columns][Rows];
    UNROLLED for (int j = 0; j < Columns; ++j)
    {
        UNROLLED for (int i = 0; i < Rows; ++i) straight[j][i] = crossed[j][i] = Pack<widest>{};
    }
    const double* a = p.a + row * p.a_step;
    const double* b = p.b + column * p.b_column_step;
    const Size length = 2 * p.depth, packed = length - length % widest;
    for (Size k = 0; k < packed; k += widest) {
        Pack<widest> left[Rows];
        UNROLLED for (int i = 0; i < Rows; ++i) left[i] = load<widest>(a + i * p.a_step + k);
        UNROLLED for (int j = 0; j < Columns; ++j)
        {
            const Pack<widest> right = load<widest>(b + j * p.b_column_step + k);
            const Pack<widest> swapped = swap_parts<widest>(right);
            UNROLLED for (int i = 0; i < Rows; ++i)
            {
                straight[j][i] += left[i] * right;
                crossed[j][i] += left[i] * swapped;
            }
        }
    }
    UNROLLED for (int j = 0; j < Columns; ++j)
    {
        UNROLLED for (int i = 0; i < Rows; ++i)
        {
            Pack<2> same = fold<widest>(straight[j][i]), mixed = fold<widest>(crossed[j][i]);
            for (Size k = packed; k < length; k += 2) {
                const Pack<2> left = load<2>(a + i * p.a_step + k);
                const Pack<2> right = load<2>(b + j * p.b_column_step + k);
                same += left * right;
                mixed += left * swap_parts<2>(right);
            }
            double* out = p.c + 2 * (row + i) + (column + j) * p.c_step;
            Pack<2> sum = Pack<2>{same[0] + same[1], mixed[0] - mixed[1]} * p.alpha;
            if (p.beta != 0.0)
                sum += load<2>(out) * p.beta;
            store<2>(out, sum);
        }
    }
}

template <int Rows> void adjoint_sweep(const Product& given, Size row)
{
    const Product p = given;
    for (; row + Rows <= p.rows; row += Rows) {
        Size column = 0;
        for (; takes_whole_tile(p.columns - column); column += tile_columns)
            adjoint_tile<Rows, tile_columns>(p, row, column);
        for (; p.columns - column >= 2; column += 2)
            adjoint_tile<Rows, 2>(p, row, column);
        if (column < p.columns)
            adjoint_tile<Rows, 1>(p, row, column);
    }
    if constexpr (Rows > 1) {
        if (row < p.rows)
            adjoint_sweep<Rows - 1>(given, row);
    }
}

void multiply_adjoint(const Product& p) { adjoint_sweep<tile_packs>(p, 0); }

template <int Lanes, int Packs> INLINED void mix_tile(const Mixture& m, Size at, Size column)
{
    Pack<Lanes> by_real[Packs] = {}, by_imag[Packs] = {};
    for (const Term* term = m.terms; term != m.terms + m.count; ++term) {
        const double* from = term->matrix + column * term->step + at;
        UNROLLED for (int i = 0; i < Packs; ++i)
        {
            const Pack<Lanes> part = load<Lanes>(from + i * Lanes);
            if (i * Lanes % 8 == 0)
                __builtin_prefetch(from + term->step + i * Lanes);
            by_real[i] += part * term->real;
            by_imag[i] += part * term->imag;
        }
    }
    const Pack<Lanes> signs = alternate<Lanes>(-1.0, 1.0);
    double* out = m.out + column * m.step + at;
    UNROLLED for (int i = 0; i < Packs; ++i)
        store<Lanes>(out + i * Lanes, by_real[i] + swap_parts<Lanes>(by_imag[i]) * signs);
}

void mix(const Mixture& mixture)
{
    const Mixture m = mixture;
    for (Size column = 0; column < m.columns; ++column) {
        Size at = 0;
        for (; at + 4 * widest <= 2 * m.rows; at += 4 * widest)
            mix_tile<widest, 4>(m, at, column);
        for (; at + widest <= 2 * m.rows; at += widest)
            mix_tile<widest, 1>(m, at, column);
        for (; at < 2 * m.rows; at += 2)
            mix_tile<2, 1>(m, at, column);
    }
}

void blend(Size count, double alpha, const double* x, double beta, const double* y, double* out)
{
    Size i = 0;
    for (; i + widest <= count; i += widest)
        store<widest>(out + i, load<widest>(x + i) * alpha + load<widest>(y + i) * beta);
    for (; i < count; ++i)
        out[i] = x[i] * alpha + y[i] * beta;
}

double dot(Size count, const double* x, const double* y)
{
    Pack<widest> first = {}, second = {};
    Size i = 0;
    for (; i + 2 * widest <= count; i += 2 * widest) {
        first += load<widest>(x + i) * load<widest>(y + i);
        second += load<widest>(x + i + widest) * load<widest>(y + i + widest);
    }
    const Pack<2> pair = fold<widest>(first + second);
    double sum = pair[0] + pair[1];
    for (; i < count; ++i)
        sum += x[i] * y[i];
    return sum;
}

void dot_columns(Columns a, Columns b, double* out)
{
    Product one = {1, 1, a.rows, 1.0, a.first, 0, b.first, 2, 0, false, 0.0, out, 0};
    for (Size column = 0; column < a.count; ++column, one.a += a.step, one.b += b.step, one.c += 2)
        adjoint_tile<1, 1>(one, 0, 0);
}

template <int Lanes>
INLINED void scale_pack(const double* x, double real, double imag, double keep, double* out)
{
    const Pack<Lanes> given = load<Lanes>(x);
    Pack<Lanes> sum = given * real + swap_parts<Lanes>(given) * alternate<Lanes>(-imag, imag);
    if (keep != 0.0)
        sum += load<Lanes>(out) * keep;
    store<Lanes>(out, sum);
}

void scale_columns(Columns x, const double* factors, double keep, double* out, Size step)
{
    for (Size column = 0; column < x.count; ++column, x.first += x.step, out += step) {
        const double real = factors[2 * column], imag = factors[2 * column + 1];
        Size at = 0;
        for (; at + widest <= 2 * x.rows; at += widest)
            scale_pack<widest>(x.first + at, real, imag, keep, out + at);
        for (; at < 2 * x.rows; at += 2)
            scale_pack<2>(x.first + at, real, imag, keep, out + at);
    }
}

} // namespace

const Table PILOTLOOP_KERNELS = {QUOTE(PILOTLOOP_KERNELS),
                                 multiply,
                                 multiply_adjoint,
                                 mix,
                                 blend,
                                 dot,
                                 dot_columns,
                                 scale_columns,
                                 &PILOTLOOP_SAMPLE_KERNELS};

} // namespace pilotloop::kernels
