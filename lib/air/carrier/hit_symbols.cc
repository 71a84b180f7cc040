#include <pilotloop/air/carrier/hit_symbols.h>

#include <pilotloop/air/bursts.h>

namespace pilotloop {
namespace {

constexpr Index symbols_a_run = 8;
constexpr int trimming_rounds = 3;
constexpr double branch_mismatch = 0.05; // of the gain's power, from echoes and drift

} // namespace

CleanHeader::CleanHeader(const KnownSymbols& known, const Samples& received)
{
    const Index size = known.symbols.size();
    const Vector each = received.head(size).cast<Complex>().cwiseProduct(known.symbols.conjugate());
    std::vector<double> errors(size, 0.0);
    Eigen::Array<Complex, branch_count, 1> gains;
    Eigen::Array<double, branch_count, 1> counts;
    noise = 0.0;
    for (int round = 0; round < trimming_rounds; ++round) {
        gains.setZero();
        counts.setConstant(1e-9);
        for (Index k = 0; k < size; ++k) {
            if (errors[k] <= burst_ratio(1) * noise)
                gains(known.branches[k]) += each(k), ++counts(known.branches[k]);
        }
        gains /= counts;
        for (Index k = 0; k < size; ++k)
            errors[k] = std::norm(each(k) - gains(known.branches[k]));
        noise = median_of(errors) / M_LN2; // as for Gaussian noise
    }
    const Complex gain = (gains(0) + gains(2)) / 2.0;
    const double chance = burst_ratio(1) * noise * (1.0 / counts(0) + 1.0 / counts(2));
    if (std::norm(gains(0) - gains(2)) <= chance + branch_mismatch * std::norm(gain))
        beam_gain = gain;
}

std::optional<double> power_between_bursts(Eigen::Ref<const Samples> data, double expected)
{
    std::vector<double> runs(data.size() / symbols_a_run);
    if (runs.empty())
        return std::nullopt;
    for (std::size_t run = 0; run < runs.size(); ++run)
        runs[run] = data.segment<symbols_a_run>(run * symbols_a_run).cast<Complex>().squaredNorm() /
                    symbols_a_run;
    const double limit = burst_ratio(symbols_a_run) * std::max(median_of(runs), expected);
    // A burst's edges lie in the runs beside it.
    double sum = 0.0;
    std::size_t clean = 0;
    for (auto run = runs.begin(); run != runs.end(); ++run) {
        if (*std::max_element(run == runs.begin() ? run : run - 1,
                              std::min(run + 1, runs.end() - 1) + 1) <= limit)
            sum += *run, ++clean;
    }
    if (clean == runs.size())
        return std::nullopt;
    return clean > 0 ? sum / clean : expected;
}

} // namespace pilotloop
