#include <pilotloop/linalg/spectrum.h>

#include <Eigen/Eigenvalues>

namespace pilotloop {

// Going through the real tridiagonal form spares the complex rotations of vectors nobody asked for.
Spectrum strongest(In hermitian, Index count)
{
    const double largest = hermitian.eigen().cwiseAbs2().maxCoeff();
    const double scale = largest > 0.0 ? std::sqrt(largest) : 1.0;
    const Eigen::Tridiagonalization<Matrix> reduced(Matrix(hermitian.eigen() * (1.0 / scale)));
    Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver;
    solver.computeFromTridiagonal(reduced.diagonal(), reduced.subDiagonal());
    Spectrum top{scale * solver.eigenvalues().tail(count).reverse(),
                 solver.eigenvectors().rightCols(count).rowwise().reverse().cast<Complex>()};

    const Matrix& packed = reduced.packedMatrix();
    const Vector weights = reduced.householderCoefficients();
    Vector mirror(hermitian.rows);
    Matrix overlaps(1, count);
    for (Index col = hermitian.rows - 2; col >= 0; --col) {
        const Index length = hermitian.rows - col - 1;
        mirror.head(length) = packed.col(col).tail(length);
        mirror(0) = 1.0;
        adjoint_multiply(mirror.head(length), top.vectors.bottomRows(length), overlaps);
        overlaps *= std::conj(weights(col));
        multiply(mirror.head(length), overlaps, top.vectors.bottomRows(length), -1.0, 1.0);
    }
    return top;
}

} // namespace pilotloop
