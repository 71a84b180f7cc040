#include <pilotloop/packet/constellation.h>

#include "symbol_kernels.h"

namespace pilotloop {
namespace {

// So the decoder's range goes to the LLRs that can matter, up to 40 nats. Rounding costs 0.01 dB.
constexpr float llr_units_a_nat = 4;

kernels::Grid grid_of(const Constellation& constellation)
{
    kernels::Grid grid = {constellation.bits(), {}};
    for (int fold = 0, place = (grid.bits - 1) / 2; place >= 0; ++fold, --place)
        grid.folds[fold] = constellation.step() * (1 << place);
    return grid;
}

} // namespace

Constellation::Constellation(int bits) : bits_(bits), axis_bits_((bits + 1) / 2)
{
    step_ = bits == 1 ? 1.0 : std::sqrt(1.5 / ((1 << bits) - 1));
    const auto level = [this](unsigned label) {
        const auto sign = [label](int place) { return label >> place & 1 ? 1 : -1; };
        int size = 1;
        for (int place = 0; place + 1 < axis_bits_; ++place)
            size = (2 << place) - sign(place) * size;
        return static_cast<float>(step_ * sign(axis_bits_ - 1) * size);
    };
    for (unsigned label = 0; label < 1u << bits; ++label)
        points_.push_back(bits == 1 ? Sample(level(label))
                                    : Sample(level(label >> axis_bits_), level(label)));
}

void Constellation::errors(const Sample* symbols, const float* powers, Index count,
                           float* out) const
{
    kernels::chosen_symbols().errors(count, reinterpret_cast<const float*>(symbols), powers,
                                     grid_of(*this), out);
}

Index Constellation::llr_count(Index symbols) const
{
    return llr_place(symbols - 1, bits_ - 1) + 1;
}

Index Constellation::llr_place(Index symbol, int bit) const
{
    constexpr Index run = kernels::llr_run;
    return (symbol / run * bits_ + bit) * run + symbol % run;
}

void Constellation::demap(const Sample* symbols, const float* snrs, Index count, const Llr* signs,
                          Llr* out) const
{
    // Between two neighbours, LLR = 4 step SNR distance.
    kernels::chosen_symbols().demap(count, reinterpret_cast<const float*>(symbols), snrs,
                                    grid_of(*this), llr_units_a_nat * 4 * step_, largest_llr, signs,
                                    out);
}

} // namespace pilotloop
