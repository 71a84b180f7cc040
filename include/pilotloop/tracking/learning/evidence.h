#pragma once

#include <pilotloop/linalg/cholesky.h>
#include <pilotloop/tracking/kalman/fading.h>

namespace pilotloop {

/// The feedback of a run of blocks, ready to judge any model of the fading. No filter is involved:
/// Cov(y_i, y_j) = r(l_i - l_j) s_i^H R s_j + [i = j] + [l_i = l_j] e_i e_j^*,
/// where e is what an error in a block's common phase does to its samples. Without that term, the
/// errors of phase tracking would pass for fading.
class Evidence {
public:
    struct Workspace {
        Square covariance;
        Cholesky factor;
    };

    Evidence() = default;
    /// Column i of `pilots` was received as `samples(i)` in `blocks[i]`, which must not fall.
    Evidence(In pilots, In samples, In phase_errors, std::vector<Block> blocks, In covariance);
    /// Minus the log-likelihood.
    double cost(const Fading& fading, Workspace& work) const;
    /// Of the samples' energy, the share that is not noise.
    double signal_share() const;

    template <class Archive> void visit(Archive& archive) { archive(overlaps_, samples_, blocks_); }

private:
    Matrix overlaps_, samples_;
    std::vector<Block> blocks_;
};

} // namespace pilotloop
