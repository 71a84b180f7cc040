#include <pilotloop/packet/codeword_layout.h>

#include <algorithm>
#include <numeric>
#include <string_view>

namespace pilotloop {
namespace {

/// Which coded bits are sent at each rate, over and over. These are DVB-S's patterns.
constexpr std::string_view puncturing[] = {"11", "1101", "110110"};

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

CodewordLayout::CodewordLayout(Scheme scheme, Index bits, Interleaver interleaver)
    : scheme(scheme), bits(bits), symbols(scheme.symbols(bits)),
      constellation(scheme.symbol_bits()), scrambler(symbols),
      signs(constellation.llr_count(symbols))
{
    const int width = constellation.bits();
    const std::string_view pattern = puncturing[scheme.code_rate];
    const std::uint32_t coded = unpunctured_bits(bits);
    places.resize(coded + 1); // the last for the padding
    sources.resize(symbols * width, coded);
    for (std::uint32_t bit = 0, phase = 0; bit < coded; ++bit) {
        if (pattern[phase] == '1')
            sources[bit - punctured] = bit;
        else
            places[bit] = signs.size() + punctured++;
        if (++phase == pattern.size())
            phase = 0;
    }
    Xorshift random;
    if (interleaver == Interleaver::shuffle)
        shuffle_from(sources, 0, sources.size(), 1, random);
    else
        spread_evenly(sources, width);

    random = {};
    for (Index n = 0; n < symbols; ++n)
        for (int bit = 0; bit < width; ++bit) {
            const int is_inverted = random.next() & 1;
            const Index place = constellation.llr_place(n, bit);
            scrambler[n] = scrambler[n] << 1 | is_inverted;
            signs[place] = 1 - 2 * is_inverted;
            places[sources[n * width + bit]] = place;
        }
    places.pop_back();
}

} // namespace pilotloop
