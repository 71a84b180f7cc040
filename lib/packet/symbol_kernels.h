// The packet decoder's loops over symbols, compiled for each instruction set.
#pragma once

#include "../linalg/receiver_kernels.h"

namespace pilotloop::kernels {

constexpr Size noise_window = 8;                         ///< symbols
constexpr Size sync_length = 64, most_sync_places = 512; ///< the latter stay in the cache

/// LLRs lie in runs of so many symbols: their first bits, then their second, and so on. That spares
/// the demapper its shuffles.
constexpr Size llr_run = 128;

/// Square QAM or BPSK. Folding an axis about 0, and then about each of `folds` in turn, leaves the
/// distance from the nearest point. BPSK has no second axis.
struct Grid {
    int bits;
    float folds[4];
};

struct NoiseLevels {
    float usual;           ///< in a symbol
    float steady, erasing; ///< in a window: no less counts, and so much gives an SNR of 0
    float ample_snr;       ///< no more counts
};

/// A weight for a symbol whose constellation is not known yet, from its power. One that lies far
/// beyond every constellation is interference.
static INLINED float plausibility(float power)
{
    const float excess = power > 4.0f ? power / 4 : 1.0f;
    return 1.0f / (excess * excess);
}

/// Symbols are interleaved complex floats, and `powers` are those of their gains.
struct SymbolTable {
    /// out[n] = powers[n] times the squared distance of symbols[n] from the nearest point
    void (*errors)(Size count, const float* symbols, const float* powers, const Grid& grid,
                   float* out);
    /// out[n] = the sum of a noise_window of values from n on
    void (*window_sums)(Size count, const float* values, float* out);
    /// To within 1%, of values that are not negative.
    float (*median)(Size count, const float* values);
    /// out[n] = the SNR that powers[n] has in the usual noise, lowered by as much as its own noise
    /// is above steady. That is the lesser of the `sums` at n and n + noise_window - 1.
    void (*snrs)(Size count, const float* powers, const float* sums, NoiseLevels levels,
                 float* out);
    /// Each bit's signed distance from the nearest point at which it changes, times its SNR,
    /// `scale` and its entry in `signs`, up to `largest`.
    void (*demap)(Size count, const float* symbols, const float* snrs, const Grid& grid,
                  float scale, std::int16_t largest, const std::int16_t* signs, std::int16_t* out);
    /// found[n] = whether the sync word at n has more than `share` of the energy there
    void (*find_syncs)(Size count, const float* symbols, const float* powers, float share,
                       std::uint8_t* found);
};

extern const SymbolTable portable_symbols, avx2_symbols;

#ifndef PILOTLOOP_SYMBOL_KERNELS
inline const SymbolTable& chosen_symbols() { return CHOSEN_KERNELS(symbols); }
#endif

} // namespace pilotloop::kernels
