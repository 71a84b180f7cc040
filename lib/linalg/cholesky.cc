#include <pilotloop/linalg/cholesky.h>

#include <cmath>
#include <stdexcept>

namespace pilotloop {
namespace {
constexpr Index panel_width = 12; // whole tiles of the kernels, in both directions
} // namespace

void Cholesky::factor(In matrix, double load)
{
    lower_.resize(matrix.rows);
    inverse_blocks_.resize(std::min(panel_width, matrix.rows), matrix.rows);
    if (try_factor(matrix, load))
        return;
    const double size = matrix.eigen().cwiseAbs().maxCoeff() + std::abs(load);
    for (double share = 1e-14; share < 1e5; share *= 100) {
        if (try_factor(matrix, load + share * size))
            return;
    }
    throw std::invalid_argument("a covariance overflowed: check the scale of the model and SNRs");
}

bool Cholesky::try_factor(In matrix, double load)
{
    const Out lower = lower_.view();
    const Index order = lower.rows;
    if (order <= panel_width)
        return try_small_factor(matrix, load);
    for (Index first = 0; first < order; first += panel_width) {
        const Index width = std::min(panel_width, order - first), height = order - first;
        const Out panel = lower.block(first, first, height, width);
        const In source = matrix.block(first, first, height, width);
        blend(1.0, source, 0.0, source, panel);
        if (first > 0)
            multiply_by_adjoint(lower.block(first, 0, height, first),
                                lower.block(first, 0, width, first), panel, -1.0, 1.0);
        // Whole columns keep the vectors aligned; what lands above the diagonal is never read.
        for (Index col = 0; col < width; ++col) {
            double pivot = panel(col, col).real() + load;
            for (Index earlier = 0; earlier < col; ++earlier)
                pivot -= std::norm(panel(col, earlier));
            if (!(pivot > 0.0) || std::isinf(pivot))
                return false;
            const double root = std::sqrt(pivot);
            multiply_by_adjoint(panel.columns(0, col), panel.block(col, 0, 1, col),
                                panel.columns(col, 1), -1.0 / root, 1.0 / root);
            panel(col, col) = root;
        }
        invert_diagonal_block(first, width);
    }
    return true;
}

/// For a single panel, whose columns are too short to be worth a kernel's call. It goes row by row,
/// with the same row of the inverse.
bool Cholesky::try_small_factor(In matrix, double load)
{
    const Out lower = lower_.view(), inverse = inverse_blocks_;
    for (Index row = 0; row < matrix.rows; ++row) {
        double pivot = matrix(row, row).real() + load;
        for (Index col = 0; col < row; ++col) {
            Complex entry = matrix(row, col);
            for (Index k = 0; k < col; ++k)
                entry -= lower(row, k) * std::conj(lower(col, k));
            pivot -= std::norm(lower(row, col) = entry * inverse(col, col).real());
        }
        if (!(pivot > 0.0) || std::isinf(pivot))
            return false;
        const double root = std::sqrt(pivot), reciprocal = 1.0 / root;
        lower(row, row) = root;
        inverse(row, row) = reciprocal;
        for (Index col = 0; col < row; ++col) {
            Complex entry = 0.0;
            for (Index k = col; k < row; ++k)
                entry -= lower(row, k) * inverse(k, col);
            inverse(row, col) = entry * reciprocal;
            inverse(col, row) = 0.0;
        }
    }
    return true;
}

void Cholesky::invert_diagonal_block(Index first, Index size)
{
    const In block = lower_.view().block(first, first, size, size);
    const Out inverse = Out(inverse_blocks_).block(0, first, size, size);
    inverse.eigen().setIdentity();
    for (Index col = size - 1; col >= 0; --col) {
        const Index later = size - col - 1;
        const double reciprocal = 1.0 / block(col, col).real();
        multiply(inverse.columns(col + 1, later), block.block(col + 1, col, later, 1),
                 inverse.columns(col, 1), -reciprocal, reciprocal);
    }
}

Out Cholesky::copy_of(In rows)
{
    if (scratch_.cols() < rows.cols)
        scratch_.resize(panel_width, rows.cols);
    const Out copy = Out(scratch_).block(0, 0, rows.rows, rows.cols);
    blend(1.0, rows, 0.0, rows, copy);
    return copy;
}

void Cholesky::whiten(Out x)
{
    for (Index first = 0; first < x.rows; first += panel_width) {
        const Index size = std::min(panel_width, x.rows - first), below = x.rows - first - size;
        const Out part = x.block(first, 0, size, x.cols);
        multiply(In(inverse_blocks_).block(0, first, size, size), copy_of(part), part);
        if (below > 0)
            multiply(lower_.view().block(first + size, first, below, size), part,
                     x.block(first + size, 0, below, x.cols), -1.0, 1.0);
    }
}

void Cholesky::solve(Out x)
{
    whiten(x);
    for (Index first = (x.rows - 1) / panel_width * panel_width; first >= 0; first -= panel_width) {
        const Index size = std::min(panel_width, x.rows - first), below = x.rows - first - size;
        const Out part = x.block(first, 0, size, x.cols);
        if (below > 0)
            adjoint_multiply(lower_.view().block(first + size, first, below, size),
                             x.block(first + size, 0, below, x.cols), part, -1.0, 1.0);
        adjoint_multiply(In(inverse_blocks_).block(0, first, size, size), copy_of(part), part);
    }
}

void Cholesky::invert_root(Matrix& out)
{
    if (const Index order = lower_.order(); order > panel_width)
        whiten(out.setIdentity(order, order));
    else
        out = inverse_blocks_;
}

void Cholesky::invert(Matrix& out)
{
    const Index order = lower_.order();
    out.resize(order, order);
    if (order > panel_width)
        solve(out.setIdentity());
    else
        adjoint_multiply(inverse_blocks_, inverse_blocks_, out);
}

double Cholesky::log_determinant() const
{
    double sum = 0.0;
    for (Index i = 0; i < lower_.order(); ++i)
        sum += 2.0 * std::log(lower_.view()(i, i).real());
    return sum;
}

} // namespace pilotloop
