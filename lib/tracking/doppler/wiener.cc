#include <pilotloop/tracking/doppler/wiener.h>

namespace pilotloop {
namespace {

using RealLanes = Eigen::Array<float, wiener_lanes, 1>;
using LaneColumn = Eigen::Array<Sample, wiener_lanes, 1>;

/// A complex number for each process. With its parts apart, products need no shuffles.
struct Lanes {
    RealLanes real, imag;

    Lanes operator*(const RealLanes& factor) const { return {real * factor, imag * factor}; }
    /// += a b
    void add(const Lanes& a, const Lanes& b)
    {
        real += a.real * b.real - a.imag * b.imag;
        imag += a.real * b.imag + a.imag * b.real;
    }
    /// -= a conj(b)
    void subtract_conjugate(const Lanes& a, const Lanes& b)
    {
        real -= a.real * b.real + a.imag * b.imag;
        imag -= a.imag * b.real - a.real * b.imag;
    }
};
using Coefficients = std::array<Lanes, most_wiener_order + 1>;

void write_conjugates(const Coefficients& coefficients, Window<Sample> out)
{
    for (Index k = 0; k < out.cols; ++k) {
        Eigen::Map<LaneColumn> column(&out(0, k));
        column.real() = coefficients[k].real;
        column.imag() = -coefficients[k].imag;
    }
}

} // namespace

void solve_wiener(const WienerProblem& problem, Window<Sample> weights, Window<Sample> next)
{
    const auto column = [&](Index lag) {
        return Eigen::Map<const LaneColumn>(&problem.correlations(0, lag));
    };
    const RealLanes unit = column(0).real().max(1e-30f).inverse();
    const auto correlation = [&](Index lag) {
        return Lanes{column(lag).real(), column(lag).imag()} *
               (unit * std::pow(problem.decay, float(lag)));
    };
    const Index order = weights.cols;
    const float load = problem.load;
    Coefficients lags, forward, wanted;
    RealLanes error = RealLanes::Constant(1.0f + load);
    for (Index m = 0; m < order; ++m) {
        lags[m + 1] = correlation((m + 1) * problem.spacing);
        Lanes known = {RealLanes::Zero(), RealLanes::Zero()}, explained = known;
        for (Index k = 0; k < m; ++k) {
            known.add(forward[k], lags[m - k]);
            explained.add(wanted[k], lags[m - k]);
        }
        const Lanes target = correlation(problem.horizon + m * problem.spacing);
        const RealLanes inverse = error.inverse();
        const Lanes step = wanted[m] =
            Lanes{target.real - explained.real, target.imag - explained.imag} * inverse;
        Lanes reflection =
            Lanes{lags[m + 1].real - known.real, lags[m + 1].imag - known.imag} * inverse;
        // Rounding, or a damaged model, may leave correlations that no process has.
        const RealLanes size = reflection.real.square() + reflection.imag.square();
        forward[m] = reflection = reflection * size.max(1.0f).inverse();
        error = (error * (1.0f - size)).max(load);
        for (Index k = 0; k < m; ++k)
            wanted[k].subtract_conjugate(step, forward[m - 1 - k]);
        for (Index low = 0, high = m - 1; low <= high; ++low, --high) {
            const Lanes first = forward[low], last = forward[high];
            forward[low].subtract_conjugate(reflection, last);
            if (low < high)
                forward[high].subtract_conjugate(reflection, first);
        }
    }
    write_conjugates(wanted, weights);
    write_conjugates(forward, next);
}

} // namespace pilotloop
