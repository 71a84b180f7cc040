// The same small matrix algebra on several subcarriers at once, with each in a lane of the
// processor's vectors. A matrix at a time would be mostly shuffles and the ends of loops.
#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

constexpr Index lane_count = 4;
using LaneReals = Eigen::Array<double, lane_count, 1>;

struct ComplexLanes {
    LaneReals real = LaneReals::Zero(), imag = LaneReals::Zero();

    ComplexLanes operator-(const ComplexLanes& other) const
    {
        return {real - other.real, imag - other.imag};
    }
    ComplexLanes operator*(const LaneReals& scale) const { return {real * scale, imag * scale}; }
    ComplexLanes conjugate() const { return {real, -imag}; }
    LaneReals power() const { return real.square() + imag.square(); }
};

class LaneMatrix {
public:
    void resize(Index rows, Index cols)
    {
        entries_.resize(rows * cols);
        rows_ = rows;
    }
    Index rows() const { return rows_; }
    Index cols() const { return entries_.size() / rows_; }
    ComplexLanes& operator()(Index row, Index col) { return entries_[row + col * rows_]; }
    const ComplexLanes& operator()(Index row, Index col) const
    {
        return entries_[row + col * rows_];
    }

    /// Of one lane, the block that starts at (row, col) and has the size of `out`.
    void get(Index lane, Index row, Index col, Out out) const;
    /// Of one lane, whole columns from `col` on.
    void set(Index lane, Index col, In columns);

    /// a^H b in rows `first` to before `end`, for this matrix's column a and the other's column b.
    ComplexLanes dot(Index a, const LaneMatrix& other, Index b, Index first, Index end) const
    {
        ComplexLanes sum;
        for (Index row = first; row < end; ++row) {
            const ComplexLanes &x = (*this)(row, a), &y = other(row, b);
            sum.real += x.real * y.real + x.imag * y.imag;
            sum.imag += x.real * y.imag - x.imag * y.real;
        }
        return sum;
    }

private:
    std::vector<ComplexLanes> entries_;
    Index rows_ = 1;
};

/// A = L U with L = U^H, for A that is positive semidefinite.
class LaneCholesky {
public:
    /// Reads the upper triangle. A row of U is 0 where its column of A depends on those before it,
    /// as all do after `most_rank` that have not.
    void factor(const LaneMatrix& hermitian, Index most_rank);
    const LaneMatrix& upper() const { return upper_; }
    const LaneMatrix& lower() const { return lower_; }
    /// x <- A^-1 x, for A of full rank.
    void solve(LaneMatrix& x) const;

private:
    LaneMatrix upper_, lower_;
    std::vector<LaneReals> reciprocals_; // of the diagonal
};

} // namespace pilotloop
