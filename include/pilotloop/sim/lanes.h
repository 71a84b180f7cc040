#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

/// A small matrix on every subcarrier. An entry is an array over the subcarriers, so each step of
/// an algorithm is one long loop, where a matrix at a time would take many short ones.
class BandMatrix {
public:
    void resize(Index subcarriers, Index rows, Index cols)
    {
        entries_.resize(subcarriers, rows * cols);
        rows_ = rows;
    }
    Index subcarriers() const { return entries_.rows(); }
    Index rows() const { return rows_; }
    Index cols() const { return entries_.cols() / rows_; }

    auto operator()(Index row, Index col) { return entries_.col(row + col * rows_); }
    auto operator()(Index row, Index col) const { return entries_.col(row + col * rows_); }
    /// The matrix of one subcarrier.
    auto on(Index subcarrier)
    {
        using Steps = Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>;
        return Eigen::Map<Matrix, 0, Steps>(&entries_(subcarrier, 0), rows_, cols(),
                                            Steps(rows_ * subcarriers(), subcarriers()));
    }

private:
    Eigen::ArrayXXcd entries_;
    Index rows_ = 1;
};

/// A = U^H U on every subcarrier, for A that is positive semidefinite.
class BandCholesky {
public:
    /// Reads the upper triangle. A row of U is 0 where its column of A depends on those before it,
    /// which all do after `most_rank` that have not.
    void factor(const BandMatrix& hermitian, Index most_rank);
    const BandMatrix& upper() const { return upper_; }
    /// x <- A^-1 x, for A of full rank.
    void solve(BandMatrix& x) const;

private:
    BandMatrix upper_;
    Eigen::ArrayXXd reciprocals_; // of U's diagonal
    Eigen::ArrayXd ranks_;
};

} // namespace pilotloop
