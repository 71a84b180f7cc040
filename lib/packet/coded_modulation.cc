#include <pilotloop/packet/coded_modulation.h>

#include <algorithm>
#include <cstring>

namespace pilotloop {
namespace {

constexpr Index most_kept_bits = 1 << 19; // of layouts, which take about 20 bytes for each

/// Both rounds together are all the bits that puncturing leaves out.
std::size_t first_parity(Scheme scheme, unsigned round)
{
    return 2 + round * scheme.parity_step() / 2;
}

template <int Width>
void map_symbols(const CodewordLayout& layout, const std::uint8_t* coded, Sample* __restrict out)
{
    const std::uint32_t* source = layout.sources.data();
    for (const std::uint8_t inverted : layout.scrambler) {
        unsigned label = 0;
        for (int bit = 0; bit < Width; ++bit)
            label = 2 * label + coded[*source++];
        // An assignment would move each part alone.
        std::memcpy(out++, &layout.constellation.point(label ^ inverted), sizeof(Sample));
    }
}

} // namespace

const CodewordLayout& CodedModulation::layout_of(Scheme scheme, Index bits)
{
    const auto known = std::find_if(layouts_.begin(), layouts_.end(), [&](const auto& each) {
        return each.bits == bits && each.scheme.number() == scheme.number();
    });
    if (known != layouts_.end()) {
        layouts_.splice(layouts_.begin(), layouts_, known);
    } else {
        Index kept = 0;
        layouts_.remove_if([&](const auto& each) { return (kept += each.bits) > most_kept_bits; });
        layouts_.emplace_front(scheme, bits, interleaver_);
    }
    return layouts_.front();
}

void CodedModulation::encode(Scheme scheme, std::string_view bytes, Index bits, Sample* out)
{
    constexpr decltype(&map_symbols<1>) mappers[Scheme::modulations] = {
        map_symbols<1>, map_symbols<2>, map_symbols<4>, map_symbols<6>, map_symbols<8>};
    convolutional_encode(bytes, bits, coded_);
    coded_.push_back(0);
    mappers[scheme.modulation](layout_of(scheme, bits), coded_.data(), out);
}

Bits CodedModulation::parity(Scheme scheme, std::string_view bytes, Index bits, unsigned round)
{
    Bits coded, parity;
    convolutional_encode(bytes, bits, coded);
    for (std::size_t at = first_parity(scheme, round); at < coded.size();
         at += scheme.parity_step())
        parity.push_back(coded[at]);
    return parity;
}

std::string CodedModulation::decode(Scheme scheme, Index bits, const Sample* symbols,
                                    const float* powers, const Parity& parity)
{
    const CodewordLayout& layout = layout_of(scheme, bits);
    const float* const snrs = weights_.of(layout.constellation, symbols, powers, layout.symbols);
    llrs_.resize(layout.signs.size() + layout.punctured);
    layout.constellation.demap(symbols, snrs, layout.symbols, layout.signs.data(), llrs_.data());
    std::fill(llrs_.begin() + layout.signs.size(), llrs_.end(), 0);
    for (unsigned round = 0; round < parity.size(); ++round)
        for (std::size_t n = 0, at = first_parity(scheme, round);
             n < parity[round].size() && at < layout.places.size(); ++n, at += scheme.parity_step())
            llrs_[layout.places[at]] = parity[round][n] ? largest_llr : -largest_llr;
    return viterbi_decode(llrs_.data(), layout.places);
}

} // namespace pilotloop
