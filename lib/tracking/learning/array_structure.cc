#include <pilotloop/tracking/learning/array_structure.h>

#include <pilotloop/linalg/spectrum.h>
namespace pilotloop {
namespace {

// Paths leak in proportion to their power, so only the strongest modes are spread.
constexpr Index spread_modes = 8, most_form_candidates = 3;
constexpr double least_form_share = 1e-3; // of the power, for a candidate

ToeplitzOperator form_of(const Basis& basis, const Matrix& moment, const Vector& phasors)
{
    const Matrix right = phasors.conjugate().asDiagonal() * basis.vectors();
    Matrix left(right.rows(), right.cols());
    multiply(right, moment, left, 1.0 / moment.trace().real());
    return {left, right};
}

/// A basis of their span, without what only rounding has put there.
Matrix span_of(const Matrix& columns)
{
    Matrix gram(columns.cols(), columns.cols());
    adjoint_multiply(columns, columns, gram);
    const Spectrum all = strongest(gram, gram.rows());
    const Index count = (all.values.array() > 1e-8 * std::abs(all.values(0))).count();
    const Matrix mix = all.vectors.leftCols(count) *
                       all.values.head(count).cwiseSqrt().cwiseInverse().asDiagonal();
    Matrix out(columns.rows(), count);
    multiply(columns, mix, out);
    return out;
}

} // namespace

ArrayStructure::ArrayStructure(const Basis& basis, const Matrix& moment, const Vector& phasors)
    : phasors_(phasors), power_(moment.trace().real()), form_(form_of(basis, moment, phasors))
{
    const Spectrum top = strongest(moment, std::min(spread_modes, moment.rows()));
    modes_.resize(basis.antennas(), top.vectors.cols());
    basis.to_antennas(top.vectors, modes_);
}

Matrix ArrayStructure::times(const Matrix& columns) const
{
    return phasors_.asDiagonal() * form_.times(Matrix(phasors_.conjugate().asDiagonal() * columns));
}

/// A Rayleigh-Ritz step on the span of (I - U U^H) T V, for the modes V. The powers get no
/// optimism, since the form would then feed on its own guesses.
std::vector<SubspaceProbe::Candidate> ArrayStructure::propose(const Basis& basis) const
{
    Matrix outside = times(modes_), inside(basis.rank(), outside.cols());
    basis.from_antennas(outside, inside);
    multiply(basis.vectors(), inside, outside, -1.0, 1.0);
    outside = span_of(outside);
    if (!outside.cols())
        return {};
    Matrix inner(outside.cols(), outside.cols());
    adjoint_multiply(outside, times(outside), inner);
    make_hermitian(inner);
    const Spectrum top = strongest(inner, std::min(most_form_candidates, inner.rows()));
    std::vector<SubspaceProbe::Candidate> candidates;
    for (Index col = 0; col < top.vectors.cols(); ++col) {
        if (top.values(col) > least_form_share)
            candidates.push_back({outside * top.vectors.col(col), power_ * top.values(col)});
    }
    return candidates;
}

Matrix ArrayStructure::form_in(const Basis& basis) const
{
    Matrix form(basis.rank(), basis.rank());
    basis.from_antennas(times(basis.vectors()), form);
    make_hermitian(form);
    return form;
}

} // namespace pilotloop
