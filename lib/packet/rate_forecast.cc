#include <pilotloop/packet/rate_forecast.h>

#include <pilotloop/packet/segment_code.h>

namespace pilotloop {
namespace {

// The SNR in white noise at which half of the segments of 1,000 bits are lost, by Scheme::number().
constexpr double needed_db[Scheme::count] = {-1.1, 0.7,  1.6,  2.0,  3.7,  4.6,  7.4, 9.6,
                                             10.7, 12.0, 14.6, 16.2, 16.3, 19.5, 21.2};
constexpr double db_a_doubling = 0.35; // of a segment's length
constexpr double eesm_scales[Scheme::modulations] = {1.0, 2.0, 8.0, 28.0, 100.0};
constexpr Index record_header_bytes = 2;
constexpr double parity_gains_db[Scheme::code_rates] = {1.5, 2.2, 2.5};
constexpr Index parity_header_bytes = 7;

/// The exponential effective SNR mapping (EESM), which follows from the code's Chernoff bound.
double effective_snr(const Eigen::Ref<const RealVector>& sinrs, double scale)
{
    const double least = sinrs.minCoeff();
    return least - scale * std::log(((least - sinrs.array()) / scale).exp().mean());
}

} // namespace

double needed_snr_db(Scheme scheme, Index bits)
{
    return needed_db[scheme.number()] + db_a_doubling * std::log2(1e-3 * bits);
}

double Margin::success(double spare_db) const
{
    return (1.0 - loss) / (1.0 + std::exp((db - spare_db) / spread_db));
}

Rate RateForecast::best(const Eigen::Ref<const RealVector>& sinrs, Index layers, Index symbols,
                        Index backlog) const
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
            const Index bits = SegmentCode::codeword_bits(scheme, symbols);
            const double spare_db = snr_db - needed_snr_db(scheme, bits);
            const Index capacity = SegmentCode::capacity(scheme, symbols);
            const Index held = std::min(capacity, backlog) - record_header_bytes;
            const double first = margin.success(spare_db);
            const double second = margin.success(spare_db + parity_gains_db[code_rate]);
            const double parity = 2.0 * capacity / scheme.parity_step() + parity_header_bytes;
            const double repaired = sends_parity ? held * second - (1.0 - first) * parity : 0.0;
            const double bytes = std::max(held * first, repaired);
            if (bytes > best.bytes)
                best = {scheme, spare_db, bytes};
        }
    }
    return best;
}

} // namespace pilotloop
