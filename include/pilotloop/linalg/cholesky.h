#pragma once

#include <pilotloop/linalg/matrix.h>

namespace pilotloop {

/// L L^H = matrix + load I, for a Hermitian positive semidefinite matrix.
class Cholesky {
public:
    /// Raises the load if rounding has left the sum indefinite. Throws if it is not finite.
    void factor(In matrix, double load);
    /// x <- L^-1 x
    void whiten(Out x);
    /// x <- (L L^H)^-1 x
    void solve(Out x);
    /// L^-1
    void invert_root(Matrix& out);
    /// (L L^H)^-1
    void invert(Matrix& out);
    double log_determinant() const;

    template <class Archive> void visit(Archive& archive) { archive(lower_, inverse_blocks_); }

private:
    bool try_factor(In matrix, double load);
    bool try_small_factor(In matrix, double load);
    void invert_diagonal_block(Index first, Index size);
    Out copy_of(In rows);

    Square lower_;
    Matrix inverse_blocks_; // the inverses of L's diagonal blocks, side by side
    Matrix scratch_;
};

} // namespace pilotloop
