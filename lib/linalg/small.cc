#include <pilotloop/linalg/small.h>

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

namespace pilotloop {

SmallMatrix eigenvectors(const SmallMatrix& hermitian)
{
    return Eigen::SelfAdjointEigenSolver<SmallMatrix>(hermitian).eigenvectors().rowwise().reverse();
}

SmallMatrix mmse_errors(const SmallMatrix& gram)
{
    SmallMatrix loaded = gram, errors = SmallMatrix::Identity(gram.rows(), gram.cols());
    // The second term keeps the sum positive where the first would vanish in the rounding.
    loaded.diagonal().array() += 1.0 + 1e-14 * gram.trace().real();
    const Eigen::LLT<SmallMatrix> factor(loaded);
    for (Index col = 0; col < errors.cols(); ++col)
        factor.solveInPlace(errors.col(col));
    return errors;
}

SmallMatrix unbiased_mmse(const SmallMatrix& gains)
{
    SmallMatrix rows = gains.adjoint();
    if (gains.cols() > 1)
        rows = mmse_errors(rows.lazyProduct(gains)).lazyProduct(gains.adjoint());
    for (Index stream = 0; stream < rows.rows(); ++stream) {
        const double bias = rows.row(stream).lazyProduct(gains.col(stream)).value().real();
        if (std::isnormal(bias))
            rows.row(stream) /= bias;
        else
            rows.row(stream).setZero();
    }
    return rows;
}

double sinr_after(const SmallMatrix& rows, Index stream, In layers, Index first)
{
    const auto row = rows.row(stream);
    double disturbance = row.squaredNorm();
    for (Index layer = 0; layer < layers.cols; ++layer) {
        if (layer != first + stream)
            disturbance += std::norm(row.lazyProduct(layers.eigen().col(layer)).value());
    }
    return disturbance > 0.0 ? 1.0 / disturbance : 0.0;
}

} // namespace pilotloop
