#include <pilotloop/packet/margin_tracker.h>

namespace pilotloop {
namespace {

// A radio's own distortion can leave a strong link far under its forecast.
constexpr Index grid_margins = 48;
constexpr float lowest_margin_db = -6.0f, margin_step_db = 0.75f;
constexpr Index grid_spreads = 4, grid_losses = 3;
constexpr float spreads_db[grid_spreads] = {0.4f, 0.8f, 1.5f, 3.0f};
constexpr float losses[grid_losses] = {0.002f, 0.1f, 0.3f};
constexpr float chances_of_losses[grid_losses] = {0.58f, 0.4f, 0.02f};
constexpr float prior_scale_db = 2.0f; // of a Cauchy law around Margin's default
// In each slot: the chance of a step to either neighbour on the grid, and of a fresh start.
constexpr float margin_drift_chance = 0.002f, margin_jump_chance = 0.0003f;

// Neighbouring segments fail together, in fades that are over before their acknowledgements come.
// So each counts for only this much of an independent trial.
constexpr float independent_share = 0.3f;

using MarginColumn = Eigen::Array<float, grid_margins, 1>;

const MarginColumn& grid_of_margins()
{
    static const MarginColumn margins = MarginColumn::LinSpaced(
        lowest_margin_db, lowest_margin_db + (grid_margins - 1) * margin_step_db);
    return margins;
}

const Eigen::ArrayXXf& prior_of_margins()
{
    static const Eigen::ArrayXXf prior = [] {
        const MarginColumn distances = (grid_of_margins() - float(Margin().db)) / prior_scale_db;
        Eigen::ArrayXXf all(grid_margins, grid_spreads * grid_losses);
        for (Index col = 0; col < all.cols(); ++col)
            all.col(col) = chances_of_losses[col % grid_losses] / (1.0f + distances.square());
        return Eigen::ArrayXXf(all / all.sum());
    }();
    return prior;
}

} // namespace

MarginTracker::MarginTracker() : posterior_(prior_of_margins()) {}

void MarginTracker::observe(double spare_db, bool is_decoded)
{
    scratch_ = posterior_;
    for (Index spread = 0; spread < grid_spreads; ++spread) {
        const MarginColumn shortfall = (grid_of_margins() - float(spare_db)) / spreads_db[spread];
        // The limit keeps every cell possible, and its arithmetic out of the denormal numbers.
        const MarginColumn decoded = (1.0f + shortfall.min(12.0f).max(-12.0f).exp()).inverse();
        for (Index loss = 0; loss < grid_losses; ++loss) {
            const MarginColumn success = (1.0f - losses[loss]) * decoded;
            scratch_.col(spread * grid_losses + loss) *= is_decoded ? success : 1.0f - success;
        }
    }
    posterior_ += independent_share * (scratch_ / scratch_.sum() - posterior_);
}

Margin MarginTracker::advance()
{
    constexpr Index steps = grid_margins - 1;
    scratch_ = margin_drift_chance * (posterior_.bottomRows(steps) - posterior_.topRows(steps));
    posterior_.topRows(steps) += scratch_;
    posterior_.bottomRows(steps) -= scratch_;
    posterior_ += margin_jump_chance * (prior_of_margins() - posterior_);

    const MarginColumn marginal = posterior_.rowwise().sum();
    Margin mean{(marginal * grid_of_margins()).sum(), 0.0, 0.0};
    // A logistic law of scale s has the variance (pi s)^2 / 3.
    double squared_scale =
        (marginal * (grid_of_margins() - float(mean.db)).square()).sum() * 3.0 / (M_PI * M_PI);
    for (Index col = 0; col < posterior_.cols(); ++col) {
        const double chance = posterior_.col(col).sum(), spread = spreads_db[col / grid_losses];
        squared_scale += chance * spread * spread;
        mean.loss += chance * losses[col % grid_losses];
    }
    mean.spread_db = std::sqrt(squared_scale);
    return mean;
}

} // namespace pilotloop
