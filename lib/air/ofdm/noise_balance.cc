#include <pilotloop/air/ofdm/noise_balance.h>

#include <pilotloop/air/bursts.h>

namespace pilotloop {
namespace {

// Logarithms of a ratio of noises. The first costs 0.1 dB, and the second is for a single frame.
constexpr double tolerated_imbalance = 0.3, chance_imbalance = 1.2;
// A nearly silent antenna may turn loud, and its weighted elements must still fit in a float.
constexpr double largest_weight = 1e5;

} // namespace

NoiseBalance::NoiseBalance(Index antennas)
    : weights_(Eigen::ArrayXd::Ones(antennas)), noises_(weights_),
      signals_(Eigen::ArrayXd::Zero(antennas)), frames_(signals_)
{
}

void NoiseBalance::add(const SyncSymbols& sync)
{
    for (const AntennaSync& port : sync.antennas) {
        const Index at = port.antenna;
        const double share = 1.0 / std::min(++frames_(at), channel_memory);
        noises_(at) = (1.0 - share) * noises_(at) + share * port.preamble.noise;
        signals_(at) = (1.0 - share) * signals_(at) + share * port.preamble.power();
    }
    // The antenna with the best SNR keeps its weight.
    Index best = sync.antennas.front().antenna;
    for (const AntennaSync& port : sync.antennas) {
        if (signals_(port.antenna) / noises_(port.antenna) > signals_(best) / noises_(best))
            best = port.antenna;
    }
    for (const AntennaSync& port : sync.antennas) {
        const Index at = port.antenna;
        const double wanted =
            std::min(weights_(best) * std::sqrt(noises_(best) / noises_(at)), largest_weight);
        const double frames = std::min({frames_(at), frames_(best), 2 * channel_memory});
        if (2.0 * std::abs(std::log(wanted / weights_(at))) >
            tolerated_imbalance + chance_imbalance / std::sqrt(frames))
            weights_(at) = wanted;
    }
}

bool NoiseBalance::has_jumped(const SyncSymbols& sync) const
{
    return std::any_of(sync.antennas.begin(), sync.antennas.end(), [&](const AntennaSync& port) {
        return frames_(port.antenna) > 0 &&
               port.preamble.noise >
                   burst_ratio(OfdmLayout::least_in_preamble) * noises_(port.antenna);
    });
}

NoiseBalance::Powers NoiseBalance::powers(const SyncSymbols& sync) const
{
    Powers mean{0.0, 0.0};
    for (const AntennaSync& port : sync.antennas) {
        const double share = std::pow(weights_(port.antenna), 2) / sync.antennas.size();
        mean.noise += share * port.preamble.noise;
        mean.preamble += share * port.preamble.power();
    }
    return mean;
}

double NoiseBalance::preamble_power(const SyncSymbols& sync) const
{
    double power = 0.0;
    for (const AntennaSync& port : sync.antennas)
        power += std::pow(weights_(port.antenna), 2) * signals_(port.antenna);
    return power;
}

} // namespace pilotloop
