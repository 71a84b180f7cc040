// LAPACK's route for a few eigenpairs: Householder's tridiagonal form, bisection and inverse
// iteration. It is written out so that it runs on the kernels and starts no threads.
#include <pilotloop/linalg/spectrum.h>

#include <Eigen/Householder>

#include <limits>
#include <random>

namespace pilotloop {
namespace {

constexpr double rounding = std::numeric_limits<double>::epsilon();

struct Tridiagonal {
    RealVector diagonal, below;
};

/// Leaves reflector k under the diagonal of column k, and its weight in `weights`. Only the lower
/// triangle is kept up to date, in panels, and each panel is read once for each reflector.
Tridiagonal tridiagonalise(Out matrix, Vector& weights)
{
    constexpr Index panel = 24;
    const Index order = matrix.rows;
    Tridiagonal form{RealVector(order), RealVector::Zero(order)};
    Matrix pending = Matrix::Zero(order, 3); // v, w, v: the matrix still lacks -(v w^H + w v^H)
    Vector image(order);
    const auto catch_up = [&](Index first, Index width) {
        multiply_by_adjoint(pending.block(first, 0, order - first, 2),
                            pending.block(first, 1, width, 2),
                            matrix.block(first, first, order - first, width), -1.0, 1.0);
    };
    for (Index col = 0; col < order; ++col) {
        catch_up(col, 1);
        form.diagonal(col) = matrix(col, col).real();
        const Index rest = order - col - 1;
        if (rest == 0)
            break;
        auto all = matrix.eigen();
        auto reflector = all.col(col).tail(rest);
        reflector.makeHouseholderInPlace(weights(col), form.below(col));
        reflector(0) = 1.0;
        image.setZero();
        // Panels keep their places, so that what they hold above the diagonal stays current.
        for (Index first = col + 1, width; first < order; first += width) {
            width = std::min(panel - first % panel, order - first);
            const Index under = first + width;
            catch_up(first, width);
            multiply(matrix.block(first, first, order - first, width),
                     matrix.block(first, col, width, 1), image.tail(order - first), 1.0, 1.0);
            if (under < order)
                adjoint_multiply(matrix.block(under, first, order - under, width),
                                 matrix.block(under, col, order - under, 1),
                                 image.segment(first, width), 1.0, 1.0);
        }
        auto pushed = image.tail(rest);
        pushed *= std::conj(weights(col));
        pushed -= (0.5 * std::conj(weights(col)) * pushed.dot(reflector)) * reflector;
        pending.bottomRows(rest) << reflector, pushed, reflector;
    }
    return form;
}

/// The largest eigenvalues, by counting the negative pivots of T - x I. |T| is at most 1.
RealVector bisect(const Tridiagonal& form, Index count)
{
    using Lanes = Eigen::Array4d;
    const Index order = form.diagonal.size();
    RealVector values(count + Lanes::SizeAtCompileTime);
    for (Index first = 0; first < count; first += Lanes::SizeAtCompileTime) {
        const Lanes smaller = order - 1.0 - first - Lanes(0, 1, 2, 3);
        Lanes middle = Lanes::Zero();
        for (double reach = 0.5; reach > rounding / 2; reach /= 2) {
            Lanes pivot = Lanes::Ones(), negative = Lanes::Zero();
            double coupling = 0.0;
            for (Index row = 0; row < order; ++row) {
                // A pivot of 0 gives an infinite one next, which still counts correctly.
                pivot = (form.diagonal(row) - middle) - coupling / pivot;
                negative += (pivot < 0.0).cast<double>();
                coupling = form.below(row) * form.below(row) + 1e-100;
            }
            middle += reach * (1.0 - 2.0 * (negative > smaller).cast<double>());
        }
        values.segment<Lanes::SizeAtCompileTime>(first) = middle;
    }
    return values.head(count);
}

/// x <- (T - shift I)^-1 x by elimination with row exchanges, for a shift at an eigenvalue.
void solve_shifted(const Tridiagonal& form, double shift, RealVector& x, Eigen::Matrix3Xd& upper)
{
    const Index order = x.size();
    Eigen::Vector3d row(form.diagonal(0) - shift, form.below(0), 0.0);
    for (Index k = 0; k < order; ++k) {
        Eigen::Vector3d next = Eigen::Vector3d::Zero();
        if (k + 1 < order)
            next << form.below(k), form.diagonal(k + 1) - shift, form.below(k + 1);
        if (std::abs(next(0)) > std::max(std::abs(row(0)), rounding)) {
            row.swap(next);
            std::swap(x(k), x(k + 1));
        }
        row(0) = std::copysign(std::max(std::abs(row(0)), rounding), row(0));
        upper.col(k) = row;
        const double ratio = next(0) / row(0);
        if (k + 1 < order)
            x(k + 1) -= ratio * x(k);
        row << next(1) - ratio * upper(1, k), next(2) - ratio * upper(2, k), 0.0;
    }
    double one_on = 0.0, two_on = 0.0;
    for (Index k = order - 1; k >= 0; --k) {
        x(k) = (x(k) - upper(1, k) * one_on - upper(2, k) * two_on) / upper(0, k);
        two_on = one_on;
        one_on = x(k);
    }
}

Eigen::MatrixXd inverse_iteration(const Tridiagonal& form, const RealVector& values)
{
    const Index order = form.diagonal.size();
    Eigen::MatrixXd vectors(order, values.size());
    Eigen::Matrix3Xd upper(3, order);
    RealVector x(order);
    std::minstd_rand random;
    for (Index k = 0; k < values.size(); ++k) {
        for (double& entry : x)
            entry = 2.0 * random() / random.max() - 1.0;
        for (int iteration = 0; iteration < 3; ++iteration) {
            // Just off the eigenvalue, so that all those of a cluster weigh about the same.
            solve_shifted(form, values(k) + 32 * rounding, x, upper);
            // Twice, since where eigenvalues repeat little may be left after the first time.
            for (Index earlier = 0; earlier < 2 * k; ++earlier)
                x -= vectors.col(earlier % k) * vectors.col(earlier % k).dot(x);
            x.stableNormalize();
        }
        vectors.col(k) = x;
    }
    return vectors;
}

} // namespace

Spectrum strongest(In hermitian, Index count)
{
    const Index order = hermitian.rows;
    const double largest = hermitian.eigen().real().cwiseAbs().maxCoeff() +
                           hermitian.eigen().imag().cwiseAbs().maxCoeff();
    double scale = std::max(largest, 1e-300);
    Square work;
    work.resize(order);
    const Out matrix = work.view();
    blend(1.0 / scale, hermitian, 0.0, hermitian, matrix);
    Vector weights(order);
    Tridiagonal form = tridiagonalise(matrix, weights);
    const double norm =
        1.01 * (form.diagonal.cwiseAbs().maxCoeff() + 2.0 * form.below.cwiseAbs().maxCoeff()) +
        rounding;
    form.diagonal /= norm;
    form.below /= norm;
    const RealVector values = bisect(form, count);
    Spectrum top{scale * norm * values, inverse_iteration(form, values).cast<Complex>()};

    Matrix overlaps(1, count);
    for (Index col = order - 2; col >= 0; --col) {
        const Index length = order - col - 1;
        const In reflector = matrix.block(col + 1, col, length, 1);
        adjoint_multiply(reflector, top.vectors.bottomRows(length), overlaps);
        overlaps *= std::conj(weights(col));
        multiply(reflector, overlaps, top.vectors.bottomRows(length), -1.0, 1.0);
    }
    return top;
}

Spectrum strongest_from(In hermitian, In start, Index steps, Index count)
{
    const Index width = start.cols, size = steps * width;
    Matrix basis(hermitian.rows, size), images(hermitian.rows, size), overlaps(size, size);
    for (Index col = 0; col < size; ++col) {
        auto column = basis.col(col);
        column = col < width ? start.eigen().col(col) : In(images).eigen().col(col - width);
        // Twice is enough, unless nothing is left. Then any other direction will do.
        for (Index passes = 0, spare = 0; passes < 2;) {
            column.normalize();
            adjoint_multiply(basis.leftCols(col), column, overlaps.col(0).head(col));
            multiply(basis.leftCols(col), overlaps.col(0).head(col), column, -1.0, 1.0);
            const double left = column.squaredNorm();
            passes += left > 0.1 ? 2 : 1;
            if (!(left > 1e-20) && spare < basis.rows()) {
                column.setUnit(spare++);
                passes = 0;
            }
        }
        column.normalize();
        if (const Index first = col + 1 - width; first % width == 0)
            multiply(hermitian, basis.middleCols(first, width), images.middleCols(first, width));
    }
    adjoint_multiply(basis, images, overlaps);
    const Spectrum inner = strongest(overlaps, count);
    Spectrum top{inner.values, Matrix(hermitian.rows, count)};
    multiply(basis, inner.vectors, top.vectors);
    return top;
}

} // namespace pilotloop
