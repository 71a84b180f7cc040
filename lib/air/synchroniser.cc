#include <pilotloop/air/synchroniser.h>

#include <algorithm>

namespace pilotloop {
namespace {

// The search covers +-0.2 cycles a symbol, finely enough for a preamble of some forty symbols.
constexpr Index frequency_bins = 51;
constexpr double bin_width = 1.0 / 125;
constexpr Index search_chunk = 64;
constexpr std::size_t most_candidates = 3;

/// Subtracts from `heard` the known symbols at their least-squares gains, and returns the gains.
Vector remove_known(const Known& known, Vector& heard)
{
    Vector gains = Vector::Zero(branch_count);
    double counts[branch_count] = {};
    for (Index i = 0; i < heard.size(); ++i) {
        gains(known.branches[i]) += std::conj(known.symbols(i)) * heard(i);
        counts[known.branches[i]] += 1.0;
    }
    for (int branch = 0; branch < branch_count; ++branch)
        gains(branch) /= std::max(counts[branch], 1.0);
    for (Index i = 0; i < heard.size(); ++i)
        heard(i) -= gains(known.branches[i]) * known.symbols(i);
    return gains;
}

/// The step along `slope` that most reduces the residual, within +-limit.
double newton_step(const Known& known, Vector slope, const Vector& residual, double limit)
{
    remove_known(known, slope);
    const double curvature = slope.squaredNorm();
    return curvature > 0.0 ? std::clamp(-slope.dot(residual).real() / curvature, -limit, limit)
                           : 0.0;
}

double bin_frequency(Index bin) { return (bin - frequency_bins / 2) * bin_width; }

/// For each timing in half symbols, the energy that `known` explains at each frequency.
Eigen::MatrixXd explained_energy(const Known& known, const Vector& halves, Index timings)
{
    Eigen::MatrixXd energy = Eigen::MatrixXd::Zero(timings, frequency_bins);
    Matrix sums(search_chunk, frequency_bins);
    for (int branch = 0; branch < branch_count; ++branch) {
        const Index size = std::count(known.branches.begin(), known.branches.end(), branch);
        Matrix shifted(timings, size), templates(size, frequency_bins);
        for (Index i = 0, used = 0; i < known.symbols.size(); ++i) {
            if (known.branches[i] != branch)
                continue;
            shifted.col(used) = halves.segment(2 * i, timings);
            const Complex turn = std::polar(1.0, -2.0 * M_PI * bin_width * i);
            Complex value = std::conj(known.symbols(i)) *
                            std::polar(1.0 / std::sqrt(size), -2.0 * M_PI * bin_frequency(0) * i);
            for (Index bin = 0; bin < frequency_bins; ++bin, value *= turn)
                templates(used, bin) = value;
            ++used;
        }
        for (Index first = 0; first < timings; first += search_chunk) {
            const Index rows = std::min(search_chunk, timings - first);
            multiply(shifted.middleRows(first, rows), templates, sums.topRows(rows));
            energy.middleRows(first, rows) += sums.topRows(rows).cwiseAbs2();
        }
    }
    return energy;
}

} // namespace

std::vector<Alignment> search(const Pulse& pulse, In samples, const Known& known, double from,
                              double length, double least_explained)
{
    const double rate = pulse.samples_per_symbol();
    const Index timings = std::ceil(2.0 * length / rate), count = known.symbols.size();
    const Vector halves = pulse.match(samples, {from, rate / 2, 0.0}, timings + 2 * count);
    const Eigen::MatrixXd energy = explained_energy(known, halves, timings);
    const RealVector power = halves.cwiseAbs2();
    RealVector total = RealVector::Constant(timings, 1e-300);
    for (Index i = 0; i < count; ++i)
        total += power.segment(2 * i, timings);
    RealVector shares = energy.rowwise().maxCoeff().cwiseQuotient(total);

    std::vector<Alignment> found;
    Index timing = 0, bin = 0;
    while (found.size() < most_candidates && shares.maxCoeff(&timing) > least_explained) {
        energy.row(timing).maxCoeff(&bin);
        found.push_back({from + timing * rate / 2, rate, bin_frequency(bin) / rate});
        const Index first = std::max<Index>(timing - 1, 0);
        shares.segment(first, std::min(timing + 2, timings) - first).setZero();
    }
    return found;
}

Match refine(const Pulse& pulse, In samples, const Known& known, Alignment at, int iterations)
{
    const Index count = known.symbols.size();
    const Vector ramp =
        RealVector::LinSpaced(count, 0, count - 1) * Complex(0, -2 * M_PI * at.step);
    for (int done = 0;; ++done) {
        const Vector heard = pulse.match(samples, at, count);
        Vector residual = heard;
        const Vector gains = remove_known(known, residual);
        if (done >= iterations) {
            const double rest = residual.squaredNorm(), energy = heard.squaredNorm();
            return {at, energy > 0.0 ? 1.0 - rest / energy : 0.0,
                    rest / static_cast<double>(count - branch_count - 1), gains};
        }
        const double nudge = at.step / 16; // a whole number of the pulse's phases
        const Vector later = pulse.match(samples, {at.start + nudge, at.step, at.frequency}, count);
        at.start += newton_step(known, (later - heard) / nudge, residual, 0.3 * at.step);
        at.frequency += newton_step(known, ramp.cwiseProduct(heard), residual, bin_width / at.step);
    }
}

} // namespace pilotloop
