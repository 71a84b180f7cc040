#include <pilotloop/linalg/columns.h>

#include "kernels.h"

namespace pilotloop {
namespace {

kernels::Columns columns_of(In matrix)
{
    return {matrix.rows, matrix.cols, reinterpret_cast<const double*>(matrix.data),
            2 * matrix.stride};
}

} // namespace

void dot_columns(In a, In b, Complex* out)
{
    kernels::chosen().dot_columns(columns_of(a), columns_of(b), reinterpret_cast<double*>(out));
}

void scale_columns(In x, const Complex* factors, Out out, double keep)
{
    kernels::chosen().scale_columns(columns_of(x), reinterpret_cast<const double*>(factors), keep,
                                    reinterpret_cast<double*>(out.data), 2 * out.stride);
}

void sample_subcarriers(In all, Index subcarriers, Index count, Matrix& out)
{
    out.resize(all.rows, all.cols / subcarriers * count);
    for (Index col = 0; col < out.cols(); ++col)
        out.col(col) = all.eigen().col((2 * col + 1) * subcarriers / (2 * count));
}

} // namespace pilotloop
