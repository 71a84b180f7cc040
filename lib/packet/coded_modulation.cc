#include <pilotloop/packet/coded_modulation.h>

#include <pilotloop/coding/convolutional.h>

#include <algorithm>
#include <numeric>
#include <string_view>

namespace pilotloop {
namespace {

/// Which coded bits are sent at each rate, over and over. These are DVB-S's patterns.
constexpr std::string_view puncturing[] = {"11", "1101", "110110"};

constexpr double sure_llr = 16; // times the mean size

/// Both rounds together are all the bits that puncturing leaves out.
std::size_t first_parity(Scheme scheme, unsigned round)
{
    return 2 + round * scheme.parity_step() / 2;
}

Index unpunctured_bits(Index bits) { return 2 * (bits + code_tail); }

/// Marsaglia's xorshift32.
struct Xorshift {
    std::uint32_t state = 2463534242;

    std::uint32_t next()
    {
        state ^= state << 13;
        state ^= state >> 17;
        return state ^= state << 5;
    }
};

/// Fisher and Yates's shuffle of `count` groups of `width` bits, from group `first` on.
void shuffle_from(std::vector<std::uint32_t>& bits, Index first, Index count, Index width,
                  Xorshift& random)
{
    const auto group = [&](Index at) { return bits.begin() + (first + at) * width; };
    for (Index at = 0; at < count; ++at)
        if (const Index other = std::uint64_t(random.next()) * (at + 1) >> 32; other != at)
            std::swap_ranges(group(at), group(at + 1), group(other));
}

/// Steps of the golden ratio keep neighbouring bits apart in time, and on a symbol's strong and
/// weak bits in turn. Any regular step falls in with some count of subcarriers, so the symbols of
/// each eighth are then shuffled.
void spread_evenly(std::vector<std::uint32_t>& bits, Index symbol_bits)
{
    const Index count = bits.size(), symbols = count / symbol_bits;
    Index step = count * 25033 >> 16;
    while (std::gcd(step, count) > 1)
        ++step;
    const std::vector<std::uint32_t> in_order = bits;
    for (Index n = 0, at = 0; n < count; ++n, at += at + step < count ? step : step - count)
        bits[at] = in_order[n];
    Xorshift random;
    for (Index part = 0; part < 8; ++part) {
        const Index first = part * symbols / 8;
        shuffle_from(bits, first, (part + 1) * symbols / 8 - first, symbol_bits, random);
    }
}

} // namespace

Index Scheme::symbols(Index bits) const
{
    const std::string_view pattern = puncturing[code_rate];
    const auto kept_of = [&](Index first) {
        return std::count(pattern.begin(), pattern.begin() + first, '1');
    };
    const Index coded = unpunctured_bits(bits), period = pattern.size();
    const Index sent = coded / period * kept_of(period) + kept_of(coded % period);
    return (sent + symbol_bits() - 1) / symbol_bits();
}

Index Scheme::bits(Index symbols) const
{
    const Index period = puncturing[code_rate].size() / 2; // bits, for which one more is sent
    return symbols * symbol_bits() * period / (period + 1) - code_tail;
}

void CodedModulation::prepare(Scheme scheme, Index bits)
{
    if (bits == bits_ && scheme.modulation == scheme_.modulation &&
        scheme.code_rate == scheme_.code_rate)
        return;
    const std::size_t on_air = scheme.symbols(bits) * scheme.symbol_bits();
    scheme_ = scheme;
    bits_ = bits;
    constellation_ = Constellation(scheme.symbol_bits());
    const std::string_view pattern = puncturing[scheme.code_rate];
    const std::uint32_t coded = unpunctured_bits(bits);
    sources_.clear();
    for (std::uint32_t bit = 0, phase = 0; bit < coded; ++bit) {
        if (pattern[phase] == '1')
            sources_.push_back(bit);
        if (++phase == pattern.size())
            phase = 0;
    }
    sources_.resize(on_air, coded);
    scrambler_.resize(on_air);
    Xorshift random;
    for (std::uint8_t& bit : scrambler_)
        bit = random.next() & 1;
    if (interleaver_ == Interleaver::shuffle)
        shuffle_from(sources_, 0, on_air, 1, random = {});
    else
        spread_evenly(sources_, scheme.symbol_bits());
}

void CodedModulation::encode(Scheme scheme, const Bits& bits, Sample* out)
{
    prepare(scheme, bits.size());
    Bits coded = convolutional_encode(bits);
    coded.push_back(0);
    for (std::size_t i = 0; i < sources_.size();) {
        unsigned label = 0;
        for (int bit = 0; bit < constellation_.bits(); ++bit, ++i)
            label = label << 1 | (coded[sources_[i]] ^ scrambler_[i]);
        *out++ = constellation_.point(label);
    }
}

Bits CodedModulation::parity(Scheme scheme, const Bits& bits, unsigned round)
{
    const Bits coded = convolutional_encode(bits);
    Bits parity;
    for (std::size_t at = first_parity(scheme, round); at < coded.size();
         at += scheme.parity_step())
        parity.push_back(coded[at]);
    return parity;
}

Bits CodedModulation::decode(Scheme scheme, Index bits, const Sample* symbols, const double* powers,
                             const Parity& parity)
{
    prepare(scheme, bits);
    const double* const weights =
        weights_.of(constellation_, symbols, powers, scheme.symbols(bits));
    demapped_.resize(sources_.size());
    constellation_.llrs(symbols, weights, scheme.symbols(bits), demapped_.data());
    llrs_.assign(unpunctured_bits(bits) + 1, 0.0);
    for (std::size_t i = 0; i < sources_.size(); ++i)
        llrs_[sources_[i]] = (1 - 2 * scrambler_[i]) * demapped_[i];
    llrs_.pop_back();
    double sure = 0.0;
    for (unsigned round = 0; round < parity.size(); ++round) {
        if (!parity[round].empty() && sure == 0.0)
            sure = sure_llr * RealVector::Map(llrs_.data(), llrs_.size()).cwiseAbs().mean();
        for (std::size_t n = 0, at = first_parity(scheme, round);
             n < parity[round].size() && at < llrs_.size(); ++n, at += scheme.parity_step())
            llrs_[at] = parity[round][n] ? sure : -sure;
    }
    return viterbi_decode(llrs_);
}

} // namespace pilotloop
