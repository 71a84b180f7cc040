#include <pilotloop/precoding/beams.h>

#include <pilotloop/linalg/columns.h>
#include <pilotloop/linalg/small.h>

#include <algorithm>

namespace pilotloop {
namespace {

/// Power iterations end at this relative rise in the gain, or this count. More are needed only
/// where eigenvalues are so close that any mix of their vectors is as good.
struct Convergence {
    double rise;
    int iterations;
};
constexpr Convergence of_one_beam = {1e-8, 64}, of_a_band = {1e-4, 16};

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

Complex* BeamSolver::dots(In a, In b)
{
    dots_.resize(std::max(dots_.size(), a.cols));
    dot_columns(a, b, dots_.data());
    return dots_.data();
}

/// By Woodbury's identity the beams are Z (I + G^H Z)^-1, with Z = (P + load I)^-1 G. A user mixes
/// its columns W by the eigenvectors of its G^H W, so its streams arrive orthogonal.
void BeamSolver::maximise_slnr(In forecast, Index subcarriers, const StreamCounts& streams,
                               In error, double load, Matrix& weights)
{
    const Index ports = forecast.cols / subcarriers, antennas = ports / streams.size();
    factor_.factor(error, load);
    if (forecast.cols > 2 * forecast.rows) { // one product is quicker than two triangles
        factor_.invert(images_);
        solved_.resize(forecast.rows, forecast.cols);
        multiply(images_, forecast, solved_);
    } else {
        factor_.solve(solved_ = forecast.eigen());
    }
    gram_.resize(ports, ports);
    for (Index k = 0; k < subcarriers; ++k) {
        const In solved = on_subcarrier<const Complex>(solved_, k, subcarriers);
        const Out beams = on_subcarrier<Complex>(weights, k, subcarriers);
        adjoint_multiply(on_subcarrier(forecast, k, subcarriers), solved, gram_);
        coupling_.factor(gram_, 1.0);
        coupling_.invert(mix_);
        if (antennas == 1) {
            multiply(solved, mix_, beams);
            continue;
        }
        Index port = 0, layer = 0;
        for (const Index count : streams) {
            // G^H W = I - mix
            const SmallMatrix best = eigenvectors(-mix_.block(port, port, antennas, antennas));
            const Out mixed = Out(gram_).columns(0, count);
            multiply(mix_.middleCols(port, antennas), best.leftCols(count), mixed);
            multiply(solved, mixed, beams.columns(layer, count));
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
    }
    Complex* const lengths = dots(images_, images_);
    for (Index col = 0; col < images_.cols(); ++col)
        lengths[col] = std::sqrt(lengths[col].real());
    scale_columns(images_, lengths, images_);
    for (Index first = 0; first < images_.cols(); first += subcarriers) {
        const Index col = (widest + first / subcarriers) % error.cols;
        for (Index k = 0; k < subcarriers; ++k)
            dots_(k) = phasor_of(images_(col, first + k));
        scale_columns({&error(0, col), error.rows, subcarriers, 0}, dots_.data(),
                      images_.middleCols(first, subcarriers), 1.0);
    }
}

/// Gram-Schmidt on each subcarrier. A beam of which nothing is left stays 0.
void BeamSolver::orthonormalise(Index subcarriers, Out weights)
{
    for (Index first = 0; first < weights.cols; first += subcarriers) {
        const Out stream = weights.columns(first, subcarriers);
        for (Index before = 0; before < first; before += subcarriers) {
            const In earlier = weights.columns(before, subcarriers);
            Complex* const overlaps = dots(earlier, stream);
            std::transform(overlaps, overlaps + subcarriers, overlaps, std::negate());
            scale_columns(earlier, overlaps, stream, 1.0);
        }
        Complex* const powers = dots(stream, stream);
        for (Index k = 0; k < subcarriers; ++k)
            powers[k] = powers[k].real() > 0.0 ? 1.0 / std::sqrt(powers[k].real()) : 0.0;
        scale_columns(stream, powers, stream);
    }
}

/// By orthogonal iteration, which for one stream is the power method.
void BeamSolver::maximise_gain(In forecast, Index subcarriers, In error, Matrix& weights)
{
    images_.resizeLike(weights);
    start_power_iteration(forecast, subcarriers, error);
    const Convergence enough = subcarriers == 1 ? of_one_beam : of_a_band;
    orthonormalise(subcarriers, images_);
    double rise = INFINITY;
    for (int done = 0; done < enough.iterations && rise > enough.rise; ++done) {
        weights.swap(images_);
        multiply(error, weights, images_);
        for (Index port = 0; port < forecast.cols; port += subcarriers) {
            const In mean = forecast.columns(port, subcarriers);
            for (Index first = 0; first < weights.cols(); first += subcarriers)
                scale_columns(mean, dots(mean, weights.middleCols(first, subcarriers)),
                              images_.middleCols(first, subcarriers), 1.0);
        }
        orthonormalise(subcarriers, images_);
        // The gain has risen by about the square of the distance that the beams have moved.
        rise = 2.0 * (inner(images_, images_) - inner(weights, images_)) / weights.cols();
    }
    weights.swap(images_);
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
    const In received = gains(weights, forecast);
    Complex* const phasors = dots(weights.columns(0, count - 1), weights.columns(1, count - 1));
    // From one subcarrier to the next, the received phase changes as little as it can.
    Complex slope = 0.0, phasor = 1.0;
    SmallMatrix sums = received.eigen().row(0);
    for (Index k = 1; k < count; ++k) {
        const Complex step = phasor_of(received.eigen().row(k - 1).dot(received.eigen().row(k)));
        slope += phasors[k - 1] * step;
        phasors[k - 1] = phasor *= step;
        sums += received.eigen().row(k) * std::conj(phasor);
    }
    Index loudest = 0;
    sums.row(0).cwiseAbs2().maxCoeff(&loudest);
    // A matched beam also undoes the channel's delay, so the data would come before the pilots.
    const double delay = std::arg(slope);
    const Complex step = std::polar(1.0, -delay);
    phasor = std::polar(1.0, 0.5 * delay * (count - 1) + std::arg(sums(0, loudest)));
    weights.eigen().col(0) *= phasor;
    for (Index k = 1; k < count; ++k)
        phasors[k - 1] *= phasor *= step;
    scale_columns(weights.columns(1, count - 1), phasors, weights.columns(1, count - 1));
}

void BeamSolver::normalise(const Vector& first_beam, Index subcarriers, Out weights)
{
    Complex* const factors = dots(weights, weights);
    for (Index col = 0; col < weights.cols; ++col) {
        const double power = factors[col].real();
        factors[col] = power > 0.0 ? 1.0 / std::sqrt(power) : 1.0;
        if (power > 0.0)
            continue;
        if (col < subcarriers)
            weights.eigen().col(col) = first_beam;
        else
            sweeping_beam(col / subcarriers, weights.columns(col, 1));
    }
    scale_columns(weights, factors, weights);
}

In BeamSolver::gains(In weights, In forecast)
{
    gains_.resize(std::max(gains_.size(), forecast.cols));
    for (Index port = 0; port < forecast.cols; port += weights.cols)
        dot_columns(weights, forecast.columns(port, weights.cols), &gains_(port));
    return {gains_.data(), weights.cols, forecast.cols / weights.cols, weights.cols};
}

double BeamSolver::received_power(In weights, In forecast)
{
    return gains(weights, forecast).eigen().squaredNorm() / weights.cols;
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

} // namespace pilotloop
