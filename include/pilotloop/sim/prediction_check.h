#pragma once

#include <Eigen/Core>

#include <cstdint>

namespace pilotloop {

/// Whether one user's predicted SNR can be believed. It cannot while the feedback is far from the
/// filter's forecasts, or while the link delivers far less.
class PredictionCheck {
public:
    /// Takes each block's figures in turn, as linear values. `delivered` may be NaN.
    bool holds(double predicted, double delivered, double innovation);

private:
    static constexpr int window = 50; // blocks

    Eigen::Array<double, 2, window> recent_ = Eigen::Array<double, 2, window>::Zero();
    std::int64_t added_ = 0;
};

} // namespace pilotloop
