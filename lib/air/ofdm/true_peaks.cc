#include <pilotloop/air/ofdm/true_peaks.h>

#include <pilotloop/air/sample_loops.h>

namespace pilotloop {
namespace {

/// Interpolators agree on four fifths of the band. Beyond it lie the symbols' edges, whose peaks
/// differ by up to 5% from one filter to another, and any further subcarriers, by up to 20%.
float true_peak_ceiling(const OfdmLayout& layout)
{
    const double occupied = double(layout.subcarriers) / layout.fft_size;
    return 0.95 - 0.75 * std::max(occupied - 0.8, 0.0);
}

/// The pilots are fixed before their neighbours are known. They leave room for samples of this
/// size there, as a share of the ceiling. A larger one costs the neighbours some power.
constexpr float neighbours_size = 0.5f;
/// They also stay this far under the ceiling, so that rounding never puts them over it.
constexpr float pilots_share = 0.999f;

double bessel_i0(double x)
{
    double sum = 1.0, term = 1.0;
    for (int k = 1; k < 20; ++k)
        sum += term *= x * x / (4 * k * k);
    return sum;
}

/// It is true to 1% over four fifths of the band.
double kaiser_sinc(double time, double reach)
{
    constexpr double beta = 4.5;
    const double window = bessel_i0(beta * std::sqrt(1.0 - std::pow(time / reach, 2)));
    return time == 0.0 ? 1.0 : std::sin(M_PI * time) / (M_PI * time) * window / bessel_i0(beta);
}

} // namespace

TruePeaks::TruePeaks(const OfdmLayout& layout, Index antennas)
    : layout_(layout), ceiling_(true_peak_ceiling(layout)),
      centring_(layout.symbol_samples() + 2 * reach), line_(centring_.size()),
      midpoints_(layout.symbol_samples() + 1),
      powers_(Eigen::ArrayXXf::Zero(antennas, layout.symbols)),
      levels_(Eigen::ArrayXXf::Zero(antennas, layout.symbols + 2)), nearby_(powers_)
{
    for (Index n = 0; n < centring_.size(); ++n)
        centring_(n) = Sample(std::polar(1.0, 2.0 * M_PI * layout.lowest_frequency() * n));
    for (Index tap = 0; tap < 2 * reach; ++tap) {
        for (Index phase = 0; phase < phases; ++phase)
            taps_(phase, tap) = kaiser_sinc(tap - (reach - 1) - double(phase) / phases, reach);
    }
    // The sums of the taps' sizes are largest at the midpoint.
    midpoint_taps_ = taps_.row(phases / 2).transpose();
    from_samples_.near = 2 * midpoint_taps_(reach);
    from_samples_.far = midpoint_taps_.abs().sum() - from_samples_.near;
    // A point is a share of the nearest sample and one of the midpoint, and a rest with small taps.
    for (Index phase = 1; phase < phases / 2; ++phase) {
        const float of_midpoint = taps_(phase, reach + 1) / midpoint_taps_(reach + 1);
        const auto rest = (taps_.row(phase).transpose() - of_midpoint * midpoint_taps_).eval();
        const float of_sample = std::abs(rest(reach - 1));
        from_midpoints_.near = std::max(from_midpoints_.near, of_sample + of_midpoint);
        from_midpoints_.far = std::max(from_midpoints_.far, rest.abs().sum() - of_sample);
    }
}

float TruePeaks::measure(Index symbol, Window<const Sample> body)
{
    return largest_powers(body, &powers_(0, symbol));
}

double TruePeaks::back_off(Window<const Sample> bodies, const Eigen::ArrayXf& gains, Part part,
                           Index end)
{
    const Index antennas = bodies.rows, known = std::min(end + 1, layout_.symbols);
    levels_.middleCols(1, known) =
        powers_.leftCols(known).sqrt().rowwise() * gains.head(known).transpose();
    const auto from_symbol = [&](Index first) {
        return Eigen::ArrayXf::Map(&levels_(0, first + 1), end * antennas);
    };
    const auto own = from_symbol(0);
    auto nearby = Eigen::ArrayXf::Map(nearby_.data(), own.size());
    nearby = from_symbol(-1).max(own).max(from_symbol(1));
    const auto [near, far] = from_samples_;
    const float ceiling = ceiling_;
    float kept = 1.0f;
    const auto gain_of = [&](Index symbol) {
        const bool is_in_frame = symbol >= 0 && symbol < layout_.symbols;
        return is_in_frame ? gains(symbol) * (is_free(symbol, part) ? kept : 1.0f) : 0.0f;
    };
    for (Index at = 0; at < own.size(); ++at) {
        if (near * own(at) + far * nearby(at) <= ceiling)
            continue;
        const Index symbol = at / antennas;
        gather(bodies.block(at % antennas, 0, 1, bodies.cols), symbol,
               {gain_of(symbol - 1), gain_of(symbol), gain_of(symbol + 1)});
        kept *= search_line(symbol, part, own(at), nearby(at));
    }
    return kept;
}

void TruePeaks::gather(Window<const Sample> row, Index symbol, const std::array<float, 3>& gains)
{
    const Index size = layout_.fft_size, prefix = layout_.cyclic_prefix;
    Sample* out = line_.data();
    const auto append = [&](Index step, Index in_body, Index count) {
        const float gain = gains[step + 1];
        if (gain == 0.0f) { // its body may never have been written
            out = std::fill_n(out, count, Sample());
            return;
        }
        const Sample* const in = &row(0, (symbol + step) * size + in_body);
#pragma GCC unroll 8
        for (Index n = 0; n < count; ++n)
            out[n] = in[n * row.stride] * gain;
        out += count;
    };
    append(-1, size - reach, reach);
    append(0, size - prefix, prefix);
    append(0, 0, size);
    append(1, size - prefix, std::min(prefix, reach));
    append(1, 0, reach - std::min(prefix, reach));
    multiply_samples(line_.data(), centring_.data(), line_.size(), line_.data());
}

float TruePeaks::search_line(Index symbol, Part part, float own, float nearby)
{
    filter(line_.data(), midpoint_taps_.data(), midpoint_taps_.size(), midpoints_);
    const float safe =
        std::pow((ceiling_ - from_midpoints_.far * nearby) / from_midpoints_.near, 2);
    if (own * own <= safe && largest_power(midpoints_.data(), midpoints_.size()) <= safe)
        return 1.0f;
    float kept = 1.0f;
    bool was_large = std::norm(line_(reach - 1)) > safe;
    for (Index first = 0; first < midpoints_.size(); ++first) {
        const bool is_large = std::norm(line_(first + reach)) > safe;
        if (was_large || is_large || std::norm(midpoints_(first)) > safe)
            kept = std::min(kept, interpolate(first, symbol, part));
        was_large = is_large;
    }
    return kept;
}

float TruePeaks::interpolate(Index first, Index symbol, Part part) const
{
    struct Sum {
        Phases real = Phases::Zero(), imag = Phases::Zero();
    } free, fixed;
    Phases unknown = Phases::Zero(); // the energy of the taps on the pilots' neighbours
    for (Index step = -1, tap = 0; tap < 2 * reach; ++step) {
        const Index end =
            std::min(reach + (step + 1) * layout_.symbol_samples() - first, 2 * reach);
        const bool moves = is_free(symbol + step, part);
        Sum sum = moves ? free : fixed;
        for (; tap < end; ++tap) {
            sum.real += taps_.col(tap) * line_(first + tap).real();
            sum.imag += taps_.col(tap) * line_(first + tap).imag();
            if (!moves)
                unknown += taps_.col(tap).square();
        }
        (moves ? free : fixed) = sum;
    }
    Phases limit = Phases::Constant(ceiling_);
    if (part == Part::pilots)
        limit *= pilots_share - neighbours_size * unknown.sqrt();
    const Phases power = (fixed.real + free.real).square() + (fixed.imag + free.imag).square();
    if ((power <= limit.square()).all())
        return 1.0f;
    // The larger root g of |fixed + g free|^2 = limit^2.
    const Phases a = free.real.square() + free.imag.square(),
                 b = fixed.real * free.real + fixed.imag * free.imag,
                 c = (limit.square() - fixed.real.square() - fixed.imag.square()).max(0.0f);
    const Phases roots = ((b.square() + a * c).sqrt() - b) / a;
    return (power > limit.square() && a > 0.0f).select(roots, 1.0f).minCoeff();
}

} // namespace pilotloop
