#include <pilotloop/tracking/learning/array_structure.h>

#include <pilotloop/linalg/cholesky.h>
#include <pilotloop/tracking/learning/shrinkage.h>

namespace pilotloop {
namespace {

// A filter takes a turn for a change of the channel, so the basis goes only half of the way.
constexpr double turn_step = 0.5;
// Of the mean gain. It keeps the directions that have no power from turning wildly.
constexpr double turn_load = 0.05;

/// (hermitian + load I)^-1
Matrix loaded_inverse(const Matrix& hermitian, double load)
{
    Cholesky factor;
    factor.factor(hermitian, load);
    Matrix inverse = Matrix::Identity(hermitian.rows(), hermitian.cols());
    factor.solve(inverse);
    return inverse;
}

/// (2 U + D) (I + D^H D / 4)^-1 - U, for a step D orthogonal to U. That is U + D to the first
/// order, and has orthonormal columns.
Matrix cayley_step(const Matrix& vectors, const Matrix& step)
{
    Matrix gram(step.cols(), step.cols()), turned = vectors;
    adjoint_multiply(step, step, gram, 0.25);
    multiply(Matrix(2.0 * vectors + step), loaded_inverse(gram, 1.0), turned, 1.0, -1.0);
    return turned;
}

} // namespace

ArrayStructure::ArrayStructure(const Basis& basis, const Matrix& covariance, const Matrix& others,
                               const Vector& phasors)
    : form(basis.rank(), basis.rank())
{
    const Matrix& vectors = basis.vectors();
    const Matrix plain = phasors.conjugate().asDiagonal() * vectors;
    Matrix work(basis.antennas(), basis.rank());
    multiply(plain, covariance, work);
    const ToeplitzOperator toeplitz(work, plain);
    share = toeplitz.line_likeness();

    Matrix residual = phasors.asDiagonal() * toeplitz.times(plain); // T U, and then (I - U U^H) T U
    basis.from_antennas(residual, form);
    multiply(vectors, form, residual, -1.0, 1.0);
    make_hermitian(form);
    multiply(residual, loaded_inverse(form + others, turn_load / basis.rank()), work,
             turn_step * share);
    turned = cayley_step(vectors, work);
}

} // namespace pilotloop
