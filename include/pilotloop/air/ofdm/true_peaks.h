#pragma once

#include <pilotloop/air/ofdm/format.h>

namespace pilotloop {

/// The peaks of an OFDM frame after a radio's interpolator: its true peaks. A windowed sinc stands
/// in for that filter. Each of three steps works only where the one before cannot rule a peak out:
/// a symbol's largest sample, the midpoints between its samples, and eight points a sample.
class TruePeaks {
public:
    /// Whose gains are to be lowered. The pilots come first, and leave their neighbours some room.
    enum class Part { pilots, others };

    TruePeaks(const OfdmLayout& layout, Index antennas);

    /// Under full scale by as much as radios' filters differ.
    double ceiling() const { return ceiling_; }
    /// Takes note of a symbol's body, and returns the largest power of any antenna's sample.
    float measure(Index symbol, Window<const Sample> body);
    /// The factor on that part's gains, 1 at most, that keeps the symbols before `end` under the
    /// ceiling. `bodies` has those that were measured, side by side. A silent one has the gain 0.
    double back_off(Window<const Sample> bodies, const Eigen::ArrayXf& gains, Part part, Index end);

private:
    static constexpr Index reach = 8; // samples to each side; no symbol is shorter
    static constexpr Index phases = 8;
    using Phases = Eigen::Array<float, phases, 1>; // a value at each fraction of a sample

    /// The triangle inequality: between two points of size `own`, with no sample in reach larger
    /// than `nearby`, the signal stays under near own + far nearby.
    struct Bound {
        float near = 0.0f, far = 0.0f;
    };

    /// Puts one antenna's symbol in `line_` as it is sent, with `reach` samples to each side.
    /// `gains` are those of the symbol before, of this one and of the next.
    void gather(Window<const Sample> row, Index symbol, const std::array<float, 3>& gains);
    /// The back-off for that symbol, and for the time just before it.
    float search_line(Index symbol, Part part, float own, float nearby);
    /// The same for the time between the two middle samples, of those in `line_` from `first` on.
    float interpolate(Index first, Index symbol, Part part) const;
    bool is_free(Index symbol, Part part) const
    {
        return layout_.is_pilot(symbol) == (part == Part::pilots);
    }

    const OfdmLayout layout_;
    const float ceiling_;
    Eigen::Array<float, phases, 2 * reach> taps_;
    Eigen::Array<float, 2 * reach, 1> midpoint_taps_;
    Bound from_samples_, from_midpoints_; // the second has points twice as close
    Samples centring_, line_, midpoints_;
    Eigen::ArrayXXf powers_; // the largest of each antenna in each symbol
    Eigen::ArrayXXf levels_; // their moduli as sent, with a silent symbol at each end
    Eigen::ArrayXXf nearby_; // the largest of those in each symbol and its two neighbours
};

} // namespace pilotloop
