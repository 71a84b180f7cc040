#include <pilotloop/tracking/kalman/basis.h>

namespace pilotloop {

void Basis::to_antennas(In coordinates, Out out, double scale) const
{
    if (vectors_.size())
        multiply(vectors_, coordinates, out, scale);
    else
        blend(scale, coordinates, 0.0, coordinates, out);
}

void Basis::from_antennas(In channels, Out coordinates) const
{
    if (vectors_.size())
        adjoint_multiply(vectors_, channels, coordinates);
    else
        coordinates.eigen() = channels.eigen();
}

void Basis::to_wire(In coordinates, Out wire, double scale) const
{
    if (vectors_.size())
        multiply(vectors_, coordinates, wire);
    wire.eigen() = scale * (vectors_.size() ? In(wire) : coordinates).eigen().conjugate();
}

void Basis::from_wire(In wire, Out coordinates, double scale) const
{
    if (vectors_.size())
        adjoint_multiply(vectors_, Matrix(wire.eigen().conjugate()), coordinates, scale);
    else
        coordinates.eigen() = scale * wire.eigen().conjugate();
}

Vector Basis::remove_from(Out direction) const
{
    Vector coordinates(rank());
    adjoint_multiply(vectors_, direction, coordinates);
    multiply(vectors_, coordinates, direction, -1.0, 1.0);
    return coordinates;
}

void Basis::exchange(const Vector& coordinates, const Vector& direction)
{
    Vector change = direction;
    multiply(vectors_, coordinates, change, -1.0, 1.0);
    multiply_by_adjoint(change, coordinates, vectors_, 1.0, 1.0);
}

Matrix Basis::covariance(In inner, double outside_power) const
{
    Matrix half(antennas_, rank()), outer(antennas_, antennas_);
    Matrix excess = inner.eigen();
    excess.diagonal().array() -= outside_power;
    to_antennas(excess, half);
    to_antennas(Matrix(half.adjoint()), outer);
    outer.diagonal().array() += outside_power;
    make_hermitian(outer);
    return outer;
}

} // namespace pilotloop
