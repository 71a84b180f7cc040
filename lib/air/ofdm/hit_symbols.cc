#include <pilotloop/air/ofdm/hit_symbols.h>

#include <pilotloop/air/bursts.h>

namespace pilotloop {
namespace {

constexpr double drift_memory = 4; // symbols

/// Of each symbol, against `anchor` on the first stream and against the others' first references.
std::vector<Misfit> misfits_against(Index anchor, const std::vector<KnownElements>& known,
                                    const std::vector<ResourceGrid>& grids)
{
    std::vector<Misfit> misfits(grids[0].cols());
    for (const KnownElements& stream : known) {
        const Index own_anchor = &stream == &known[0] ? anchor : stream.front().symbol;
        for (const SymbolElements& each : stream) {
            if (each.symbol != own_anchor)
                misfits[each.symbol].add(each, own_anchor, grids.data(), grids.size());
        }
    }
    return misfits;
}

/// Nothing if there are too few to tell.
std::optional<double> median_variance(const std::vector<Misfit>& misfits)
{
    std::vector<double> variances;
    variances.reserve(misfits.size());
    for (const Misfit& misfit : misfits) {
        if (misfit.degrees_of_freedom > 0.0)
            variances.push_back(misfit.variance());
    }
    return variances.size() < 3 ? std::nullopt : std::optional(median_of(std::move(variances)));
}

} // namespace

void Misfit::add(const SymbolElements& known, Index anchor, const ResourceGrid* grids,
                 Index antennas)
{
    Complex product = 0.0;
    double power = 0.0;
    for (const ResourceGrid* grid = grids; grid != grids + antennas; ++grid) {
        for (const Index k : known.subcarriers) {
            const Complex element = (*grid)(k, known.symbol), gain = (*grid)(k, anchor);
            product += element * std::conj(gain);
            power += std::norm(element) + std::norm(gain);
        }
    }
    energy += std::max(power / 2 - std::sqrt(std::norm(product)), 0.0);
    degrees_of_freedom += antennas * known.subcarriers.size() - 0.5;
}

HitSymbols::HitSymbols(const std::vector<KnownElements>& known,
                       const std::vector<ResourceGrid>& grids, double noise, bool noise_has_jumped)
{
    std::vector<Misfit> misfits = misfits_against(known[0].front().symbol, known, grids);
    std::optional<double> usual = median_variance(misfits);
    if (!usual)
        return;
    // An anchor that was hit itself spoils all the misfits, and a later one then does far better.
    const bool is_suspect = noise_has_jumped || *usual > 2.0 * noise;
    for (auto next = known[0].begin() + 1;
         is_suspect && next != known[0].end() && next->part != SymbolElements::Part::data; ++next) {
        std::vector<Misfit> others = misfits_against(next->symbol, known, grids);
        if (const auto median = median_variance(others); median && *median < *usual / 2)
            usual = median, misfits = std::move(others);
    }
    if (noise_has_jumped && noise > burst_ratio(misfits.size()) * *usual)
        noise_without_preamble_ = noise = *usual;

    // A gain that drifts from the anchor's raises the misfits too, but by degrees.
    const double floor = std::max(*usual, noise);
    double recent = floor;
    for (std::size_t symbol = 0; symbol < misfits.size(); ++symbol) {
        const Misfit& misfit = misfits[symbol];
        if (misfit.degrees_of_freedom == 0.0)
            continue;
        if (misfit.variance() > burst_ratio(misfit.degrees_of_freedom) * std::max(recent, floor))
            symbols_.push_back(symbol);
        else
            recent += (misfit.variance() - recent) / drift_memory;
    }
}

double burst_on_pilots(const OfdmLayout& layout, const Eigen::ArrayXd& guard_powers, double noise)
{
    const Index bins = layout.fft_size - layout.subcarriers;
    const auto pilots = guard_powers.segment(layout.first_pilot(), layout.pilots);
    if (bins == 0 || (pilots <= burst_ratio(bins) * noise).all())
        return 0.0;
    const double usual = median_of({guard_powers.begin(), guard_powers.end()});
    const double least = burst_ratio(bins) * std::max(usual, noise);
    return (pilots > least).select(pilots - usual, 0.0).mean();
}

} // namespace pilotloop
