#include <pilotloop/air/ofdm/combining.h>

#include <Eigen/Cholesky>

namespace pilotloop {

Combiner::Combiner(const std::vector<Matrix>& channel, double noise)
    : weights(channel), gains(channel[0].rows(), channel.size())
{
    const Index streams = gains.cols(), antennas = channel[0].cols();
    if (streams == 1) {
        const RealVector sizes = channel[0].rowwise().norm();
        weights[0] =
            (sizes.array() + 1e-100).inverse().matrix().asDiagonal() * channel[0].conjugate();
        gains = sizes.cast<Complex>();
        return;
    }
    Matrix g(antennas, streams), inverse(streams, streams), w(streams, antennas);
    Eigen::LLT<Matrix> factor(streams);
    for (Index k = 0; k < gains.rows(); ++k) {
        for (Index stream = 0; stream < streams; ++stream)
            g.col(stream) = channel[stream].row(k).transpose();
        // The floor keeps streams that cannot be told apart within a double's precision.
        const double load = std::max({noise, 1e-12 * g.squaredNorm(), least_noise_variance});
        inverse = g.adjoint().lazyProduct(g);
        inverse.diagonal().array() += load;
        factor.compute(inverse);
        inverse.setIdentity();
        for (Index stream = 0; stream < streams; ++stream)
            factor.solveInPlace(inverse.col(stream));
        w = inverse.lazyProduct(g.adjoint());
        for (Index stream = 0; stream < streams; ++stream) {
            // The estimate is biased by b = (W G)_ss, and its SINR is b / (1 - b).
            const double bias = (w.row(stream) * g.col(stream)).value().real();
            const double gain = std::sqrt(std::max(bias, 0.0) / inverse(stream, stream).real());
            gains(k, stream) = gain;
            weights[stream].row(k) = w.row(stream) * (bias > 0.0 ? gain / bias : 0.0);
        }
    }
}

void Combiner::apply(const std::vector<ResourceGrid>& antennas, Index first,
                     std::vector<ResourceGrid>& streams) const
{
    streams.resize(weights.size());
    Samples weight(gains.rows()), part(gains.rows());
    for (std::size_t stream = 0; stream < streams.size(); ++stream) {
        ResourceGrid& sum = streams[stream];
        sum.setZero(antennas[0].rows(), antennas[0].cols());
        for (std::size_t at = 0; at < antennas.size(); ++at) {
            weight = weights[stream].col(at).cast<Sample>();
            for (Index symbol = first; symbol < sum.cols(); ++symbol) {
                multiply_samples(&antennas[at](0, symbol), weight.data(), part.size(), part.data());
                sum.col(symbol) += part;
            }
        }
    }
}

} // namespace pilotloop
