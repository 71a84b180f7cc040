#include <pilotloop/tracking/learning/layout.h>

namespace pilotloop {
namespace {

// Fewer antennas give too few entries to tell a panel from chance.
constexpr Index smallest_panel = 16;
// The simpler layout wins, unless another leaves under such a share of its misfit. Two
// polarisations must win clearly: by chance, the halves of a line often differ.
constexpr double clearly_better = 0.65, slightly_better = 0.97;
/// A plain panel must explain more than so many entries' worth of the line's misfit, and beyond
/// that a share of it for a line that explains everything.
struct PanelMargin {
    double lucky_entries, lead_of_a_line;
};
// A subspace is built of DFT beams, each of which fits a line exactly. That is lead enough.
constexpr PanelMargin over_antennas_margin{25.0, 0.15}, subspace_margin{10.0, 0.0};

/// Along a diagonal, a layout allows a new value only where a pair of antennas straddles the end
/// of a line, or has other polarisations. The misfit is the variance that is left.
class Diagonals {
public:
    /// `diagonal_at(lag)` gives the entries (i, i + lag).
    template <class Source> Diagonals(Index order, Source diagonal_at) : order_(order)
    {
        // A line's length divides the order, so these lags reach the next antenna and next line.
        for (Index lag = 1; lag <= order_ / 4; ++lag)
            if (lag < 4 || order_ % lag == 0) {
                diagonals_.emplace_back(diagonal_at(lag));
                energy_ += diagonals_.back().squaredNorm();
                entries_ += order_ - lag;
            }
    }

    double energy() const { return energy_; }
    double entries() const { return entries_; }

    double misfit(const Layout& layout) const
    {
        std::vector<std::array<Index, 2>> seats(order_);
        for (Index antenna = 0; antenna < order_; ++antenna)
            seats[antenna] = {layout.place(antenna) % layout.length, layout.polarisation(antenna)};
        double left = energy_, freedom = 0.0;
        for (const Vector& diagonal : diagonals_) {
            std::array<Complex, 4> sums{};
            std::array<Index, 4> counts{};
            for (Index first = 0, lag = order_ - diagonal.size(); first < diagonal.size();
                 ++first) {
                const auto &one = seats[first], &other = seats[first + lag];
                const Index pair = layout.interleaved ? one[1] : other[1] - one[1];
                const Index kind = 2 * pair + (other[0] < one[0]);
                sums[kind] += diagonal(first);
                ++counts[kind];
            }
            for (std::size_t kind = 0; kind < sums.size(); ++kind)
                if (counts[kind]) {
                    left -= std::norm(sums[kind]) / counts[kind];
                    freedom += counts[kind] - 1;
                }
        }
        // Exact fits must tie, whatever the rounding.
        return std::max(left, 1e-9 * energy_) / freedom;
    }

private:
    Index order_;
    std::vector<Vector> diagonals_;
    double energy_ = 0.0, entries_ = 0.0;
};

struct Candidate {
    Layout layout;
    double misfit;
};

Candidate best_panel(const Diagonals& diagonals, Index order, Index polarisations, bool interleaved)
{
    Candidate best{{1, order}, INFINITY};
    const Index places = order / polarisations;
    // Two plain lines look like two polarisations, whose form covers both.
    for (Index lines = polarisations == 1 ? 3 : 1; lines <= places / 2; ++lines)
        if (order % (polarisations * lines) == 0) {
            const Layout layout{lines, places / lines, polarisations, interleaved};
            if (const double misfit = diagonals.misfit(layout); misfit < best.misfit)
                best = {layout, misfit};
        }
    return best;
}

template <class Source>
Layout best_layout(Index order, const PanelMargin& margin, Source diagonal_at)
{
    const Layout line{1, order};
    if (order < smallest_panel)
        return line;
    const Diagonals diagonals(order, diagonal_at);
    Candidate best{line, diagonals.misfit(line)};
    if (!(best.misfit > 0.0))
        return line;
    const auto consider = [&](const Candidate& other, double share) {
        if (other.misfit < share * best.misfit)
            best = other;
    };
    // A learner's first hints of a panel are faint, but then a line has little to offer either.
    const double line_share = 1.0 - best.misfit * diagonals.entries() / diagonals.energy();
    consider(best_panel(diagonals, order, 1, false),
             1.0 - margin.lucky_entries / diagonals.entries() - margin.lead_of_a_line * line_share);
    consider(best_panel(diagonals, order, 2, false),
             best.layout.lines > 1 ? slightly_better : clearly_better);
    consider(best_panel(diagonals, order, 2, true), clearly_better);
    return best.layout;
}

} // namespace

Layout find_layout(In covariance)
{
    return best_layout(covariance.rows, over_antennas_margin,
                       [&](Index lag) -> Vector { return covariance.eigen().diagonal(lag); });
}

Layout find_layout(In left, In right)
{
    return best_layout(left.rows, subspace_margin, [&](Index lag) {
        const Index count = left.rows - lag;
        Vector diagonal = Vector::Zero(count);
        for (Index col = 0; col < left.cols; ++col)
            diagonal += left.eigen().col(col).head(count).cwiseProduct(
                right.eigen().col(col).tail(count).conjugate());
        return diagonal;
    });
}

} // namespace pilotloop
