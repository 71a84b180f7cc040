#include <pilotloop/packet/rate_forecast.h>

namespace pilotloop {
namespace {

// The SNR in white noise at which half of the segments of 1,000 bits are lost, by Scheme::number().
constexpr double needed_db[Scheme::count] = {-1.0, 0.6, 1.5,  2.0,  3.6,  4.5,
                                             7.5,  9.7, 10.9, 12.3, 14.9, 16.5};
constexpr double db_a_doubling = 0.35; // of a segment's length
constexpr double eesm_scales[Scheme::modulations] = {1.0, 2.0, 8.0, 28.0};
constexpr Index overhead_bytes = 7;

/// The exponential effective SNR mapping (EESM), which follows from the code's Chernoff bound.
double effective_snr(const Eigen::Ref<const RealVector>& sinrs, double scale)
{
    const double least = sinrs.minCoeff();
    return least - scale * std::log(((least - sinrs.array()) / scale).exp().mean());
}

} // namespace

double Margin::success(double spare_db) const
{
    return (1.0 - loss) / (1.0 + std::exp((db - spare_db) / spread_db));
}

Rate RateForecast::best(const Eigen::Ref<const RealVector>& sinrs, Index layers,
                        Index symbols) const
{
    const Margin& margin = margins[kind_of(layers)];
    const double factor = std::pow(10.0, margin.db / 10);
    Rate best{{0, 0}, 0.0, -1.0};
    for (unsigned modulation = 0; modulation < Scheme::modulations; ++modulation) {
        const double snr = effective_snr(sinrs, factor * eesm_scales[modulation]);
        const double snr_db = 10 * std::log10(std::max(snr, 1e-6));
        for (unsigned code_rate = 0; code_rate < Scheme::code_rates; ++code_rate) {
            const Scheme scheme{modulation, code_rate};
            if (!allowed[scheme.number()])
                continue;
            const Index bits = scheme.bits(symbols);
            const double spare_db =
                snr_db - needed_db[scheme.number()] - db_a_doubling * std::log2(1e-3 * bits);
            const double bytes = (bits / 8 - overhead_bytes) * margin.success(spare_db);
            if (bytes > best.bytes)
                best = {scheme, spare_db, bytes};
        }
    }
    return best;
}

} // namespace pilotloop
