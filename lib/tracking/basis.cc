#include <pilotloop/tracking/basis.h>

namespace pilotloop {

void Basis::to_antennas(In coordinates, Out out, double scale) const
{
    if (vectors_.size())
        multiply(vectors_, coordinates, out, scale);
    else
        blend(scale, coordinates, 0.0, coordinates, out);
}

void Basis::to_wire(In coordinates, Out wire, double scale) const
{
    to_antennas(coordinates, wire, scale);
    wire.eigen() = wire.eigen().conjugate();
}

void Basis::from_wire(In wire, Out coordinates, double scale) const
{
    if (vectors_.size())
        adjoint_multiply(vectors_, Matrix(wire.eigen().conjugate()), coordinates, scale);
    else
        coordinates.eigen() = scale * wire.eigen().conjugate();
}

Matrix Basis::covariance(In inner) const
{
    Matrix half(antennas_, rank()), outer(antennas_, antennas_);
    to_antennas(inner, half);
    to_antennas(Matrix(half.adjoint()), outer);
    make_hermitian(outer);
    return outer;
}

} // namespace pilotloop
