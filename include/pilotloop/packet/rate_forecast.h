// What a stream is expected to carry, from the forecast of its SINRs.
#pragma once

#include <pilotloop/packet/scheme.h>

#include <array>
#include <bitset>
#include <limits>

namespace pilotloop {

/// How a user's segments have fared against the forecasts.
struct Margin {
    double db = 1.0;        ///< by which the forecast is too high
    double spread_db = 1.0; ///< the scale of the logistic law of its errors
    double loss = 0.0;      ///< the share of segments that is lost at any SNR

    /// That a segment is decoded, where the forecast has this much to spare.
    double success(double spare_db) const;
};

/// The SNR in white noise at which half of the codewords of so many bits are lost.
double needed_snr_db(Scheme scheme, Index bits);

struct Rate {
    Scheme scheme;
    double spare_db; ///< the effective SNR over that at which half of such segments are lost
    double bytes;    ///< of packets that are expected to arrive
};

/// One user's choice of rates. It is a small value, which the scheduler may keep a copy of.
struct RateForecast {
    /// A stream that is alone, one of two, or one of more: their forecasts err differently.
    static constexpr Index kinds = 3;
    static Index kind_of(Index layers) { return std::min(layers, kinds) - 1; }

    std::bitset<Scheme::count> allowed = ~0ull;
    bool sends_parity = true; ///< for a segment that has failed, which lowers its code rate
    std::array<Margin, kinds> margins = {};

    /// The best for a segment of so many `symbols`, on one of the block's `layers`: the streams of
    /// all users. `sinrs` are linear, for all the subcarriers or a fair sample of them.
    /// Room beyond `backlog` bytes is worth nothing.
    Rate best(const Eigen::Ref<const RealVector>& sinrs, Index layers, Index symbols,
              Index backlog = std::numeric_limits<Index>::max()) const;
};

} // namespace pilotloop
