#include <pilotloop/precoding/beams.h>

#include <pilotloop/linalg/small.h>

#include <utility>

namespace pilotloop {
namespace {

/// Power iterations end at this relative rise in the gain, or this count. More are needed only
/// where eigenvalues are so close that any mix of their vectors is as good.
struct Convergence {
    double rise;
    int iterations;
};
constexpr Convergence of_one_beam = {1e-8, 64}, of_a_band = {1e-4, 16};

/// Gram-Schmidt. A column of which nothing is left stays 0.
void orthonormalise_streams(Out streams)
{
    auto columns = streams.eigen();
    for (Index col = 0; col < streams.cols; ++col) {
        for (Index earlier = 0; earlier < col; ++earlier)
            columns.col(col) -= columns.col(earlier) * columns.col(earlier).dot(columns.col(col));
        if (const double length = columns.col(col).norm(); length > 0.0)
            columns.col(col) *= 1.0 / length;
    }
}

/// Eigenvectors come by the size of their eigenvalues, so they swap where two of those cross. This
/// gives each stream the beam that is closest to the one that it has on the subcarrier before.
void undo_swaps(In before, Out beams)
{
    for (Index stream = 0; stream + 1 < beams.cols; ++stream) {
        Index closest = stream;
        double most = 0.0;
        for (Index col = stream; col < beams.cols; ++col) {
            const double overlap =
                std::norm(before.eigen().col(stream).dot(beams.eigen().col(col)));
            if (overlap > most) {
                most = overlap;
                closest = col;
            }
        }
        beams.eigen().col(stream).swap(beams.eigen().col(closest));
    }
}

} // namespace

/// By Woodbury's identity the beams are Z (I + G^H Z)^-1, with Z = (P + load I)^-1 G. A user mixes
/// its columns W by the eigenvectors of its G^H W, so its streams arrive orthogonal.
void BeamSolver::maximise_slnr(In forecast, Index subcarriers, const StreamCounts& streams,
                               In error, double load, Matrix& weights)
{
    const Index ports = forecast.cols / subcarriers, antennas = ports / streams.size();
    factor_.factor(error, load);
    factor_.solve(solved_ = forecast.eigen());
    gram_.resize(ports, ports);
    for (Index k = 0; k < subcarriers; ++k) {
        const In solved = on_subcarrier<const Complex>(solved_, k, subcarriers);
        const Out beams = on_subcarrier<Complex>(weights, k, subcarriers);
        adjoint_multiply(on_subcarrier(forecast, k, subcarriers), solved, gram_);
        coupling_.factor(gram_, 1.0);
        mix_.setIdentity(ports, ports);
        coupling_.solve(mix_);
        Index port = 0, layer = 0;
        for (const Index count : streams) {
            In own = mix_.middleCols(port, antennas);
            if (antennas > 1) { // G^H W = I - mix
                const SmallMatrix best = eigenvectors(-mix_.block(port, port, antennas, antennas));
                const Out mixed = Out(gram_).columns(0, count);
                multiply(own, best.leftCols(count), mixed);
                own = mixed;
            }
            multiply(solved, own, beams.columns(layer, count));
            port += antennas;
            layer += count;
        }
    }
}

/// One stream starts from the loudest antenna's channel, and several from the singular vectors.
/// Each has some of the largest errors, which matter once the mean has decayed.
void BeamSolver::start_power_iteration(In forecast, Index subcarriers, In error)
{
    Index widest = 0;
    error.eigen().diagonal().real().maxCoeff(&widest);
    for (Index k = 0; k < subcarriers; ++k) {
        const In mean = on_subcarrier(forecast, k, subcarriers);
        const Out starts = on_subcarrier<Complex>(images_, k, subcarriers);
        if (starts.cols == 1) {
            Index loudest = 0;
            if (mean.cols > 1)
                mean.eigen().colwise().squaredNorm().maxCoeff(&loudest);
            starts.eigen() = mean.eigen().col(loudest);
        } else {
            gram_.resize(mean.cols, mean.cols);
            adjoint_multiply(mean, mean, gram_);
            multiply(mean, eigenvectors(gram_).leftCols(starts.cols), starts);
        }
        for (Index stream = 0; stream < starts.cols; ++stream) {
            auto start = starts.eigen().col(stream);
            const Index col = (widest + stream) % error.cols;
            start = error.eigen().col(col) * phasor_of(start(col)) + start * start.norm();
        }
    }
}

/// By orthogonal iteration, which for one stream is the power method.
void BeamSolver::maximise_gain(In forecast, Index subcarriers, In error, Matrix& weights)
{
    const auto mean = forecast.eigen();
    images_.resizeLike(weights);
    start_power_iteration(forecast, subcarriers, error);
    const Convergence enough = subcarriers == 1 ? of_one_beam : of_a_band;
    double gain = 0.0, before = 0.0;
    int iterations = 0;
    do {
        weights.swap(images_);
        for (Index k = 0; k < subcarriers; ++k)
            orthonormalise_streams(on_subcarrier<Complex>(weights, k, subcarriers));
        multiply(error, weights, images_);
        for (Index col = 0; col < mean.cols(); ++col) {
            for (Index beam = col % subcarriers; beam < weights.cols(); beam += subcarriers)
                images_.col(beam) += mean.col(col) * mean.col(col).dot(weights.col(beam));
        }
        before = std::exchange(gain, inner(weights, images_));
    } while (gain - before > enough.rise * gain && ++iterations < enough.iterations);
    weights.swap(images_);
    for (Index k = 0; k < subcarriers && weights.cols() > subcarriers; ++k)
        orthonormalise_streams(on_subcarrier<Complex>(weights, k, subcarriers));
}

void BeamSolver::smooth(In forecast, Index subcarriers, Out weights)
{
    for (Index k = 1; k < subcarriers && weights.cols > subcarriers; ++k)
        undo_swaps(on_subcarrier(weights, k - 1, subcarriers),
                   on_subcarrier(weights, k, subcarriers));
    for (Index first = 0; first < weights.cols; first += subcarriers)
        smooth_phase(forecast, weights.columns(first, subcarriers));
}

void BeamSolver::smooth_phase(In forecast, Out weights)
{
    const Index count = weights.cols;
    auto beams = weights.eigen();
    gains_.resize(forecast.cols / count, count);
    Complex slope = 0.0;
    for (Index k = 0; k < count; ++k) {
        adjoint_multiply(on_subcarrier(forecast, k, count), weights.columns(k, 1), gains_.col(k));
        if (k > 0) { // the received phase changes as little as it can
            const Complex step = phasor_of(gains_.col(k).dot(gains_.col(k - 1)));
            beams.col(k) *= step;
            gains_.col(k) *= step;
            slope += beams.col(k - 1).dot(beams.col(k));
        }
    }
    Index loudest = 0;
    gains_.rowwise().sum().cwiseAbs2().maxCoeff(&loudest);
    // A matched beam also undoes the channel's delay, so the data would come before the pilots.
    const double phase = std::arg(gains_.row(loudest).sum()), delay = std::arg(slope);
    const Complex step = std::polar(1.0, -delay);
    Complex phasor = std::polar(1.0, 0.5 * delay * (count - 1) - phase);
    for (Index k = 0; k < count; ++k, phasor *= step)
        beams.col(k) *= phasor;
}

void normalise_beams(const Vector& first_beam, Index subcarriers, Out weights)
{
    auto beams = weights.eigen();
    for (Index col = 0; col < weights.cols; ++col) {
        if (const double length = beams.col(col).norm(); length > 0.0)
            beams.col(col) *= 1.0 / length;
        else if (col < subcarriers)
            beams.col(col) = first_beam;
        else
            sweeping_beam(col / subcarriers, weights.columns(col, 1));
    }
}

void sweeping_beam(Block shift, Out wire)
{
    const Index count = wire.rows;
    for (Index antenna = 0; antenna < count; ++antenna) {
        const Index n = (antenna + shift % count) % count;
        wire.eigen().row(antenna).setConstant(
            std::polar(1.0 / std::sqrt(count), M_PI * (n * (n + count % 2) % (2 * count)) / count));
    }
}

double received_power(In weights, In forecast)
{
    double power = 0.0;
    for (Index col = 0; col < forecast.cols; ++col)
        power += std::norm(weights.eigen().col(col % weights.cols).dot(forecast.eigen().col(col)));
    return power / weights.cols;
}

} // namespace pilotloop
