#include <pilotloop/tracking/reports/change_detector.h>

#include <algorithm>

namespace pilotloop {
namespace {

// When to look.

constexpr Index settling_reports = 32;     // until the usual NIS is known
constexpr double early_margin = 12.0;      // by which the gate is wider until then
constexpr double most_dimensions = 12.0;   // no model is so exact that more would narrow the gate
constexpr Index reports_between_tests = 4; // once the window is full
// A model whose usual NIS is above this is simply wrong, and no jump would cure that. A learner
// may yet gain by a fresh start, but first needs time to mend its model.
constexpr double hopeless_nis = 1.5;
constexpr Block reports_to_learn = 64;
// A model is too loud if the residuals are this far under the filters' own error. A learner's
// is, if the samples are this far under its mean gain.
constexpr double quiet_residual = 0.02;
// A learner follows a change by itself, unless the NIS passes this or its model is too loud.
constexpr double unlearnable_nis = 3.0;
// A deeper fall in power may be a new channel that has left the beam. A learner that shrank its
// model by that would stop exploring, so it starts afresh.
constexpr double deepest_learned_fall = 0.05;
// The hypotheses are scored on so many of the strongest taps, and as many of the worst foreseen.
constexpr std::size_t witnesses_of_a_kind = 3;

// The priors, in nats.

constexpr double clear_margin = 6.0; // by which a change must lead
constexpr double fitted_cost = 2.0;  // for each number that a hypothesis is free to choose
// The louder an outlier, the likelier it is interference. This is for each factor of e in power.
constexpr double cost_of_loudness = 0.3;

/// The NIS that a right model passes less than once in ten million reports.
double outlier_nis(double dimensions)
{
    return 1.0 + 6.0 / std::sqrt(dimensions) + 11.0 / dimensions;
}
/// The same for about one in a hundred.
double rare_nis(double dimensions) { return 1.0 + 3.5 / std::sqrt(dimensions); }

} // namespace

ChangeDetector::ChangeDetector(bool learning, bool any_phase)
    : learning_(learning), window_(any_phase), untested_(reports_to_learn)
{
}

bool ChangeDetector::gain_has_changed(Block block, const Taps& taps, double noise, double change)
{
    window_.add(block, taps, noise);
    window_.view(1);
    choose_witnesses(taps);
    // It takes some evidence, which a filter that knows nothing cannot give.
    return cost(std::sqrt(change), change / noise) + 0.5 * fitted_cost < cost(1.0, 1.0);
}

/// A run of outliers ends only well inside the gate.
bool ChangeDetector::is_outlier(const Innovation& innovation) const
{
    const double dimensions = std::clamp(innovation.dimensions, 1.0, most_dimensions);
    const double gate = outliers_ > 0 ? rare_nis(dimensions) : outlier_nis(dimensions);
    return innovation.nis >
           gate * std::max(1.0, usual_nis_) * (judged_ < settling_reports ? early_margin : 1.0);
}

/// Follows the reports inside the gate, for a change that is too mild to pass it.
bool ChangeDetector::is_due_for_test(const Taps& taps, const Innovation& innovation)
{
    double residual = 0.0, expected = 0.0;
    for (const Tap& tap : taps) {
        if (tap.rests)
            continue;
        const Prediction& prediction = tap.tracker.prediction();
        const double received = tap.samples.squaredNorm();
        residual += learning_ ? received
                              : std::min((tap.samples - prediction.mean).squaredNorm(), received);
        expected += learning_ ? tap.power() * tap.pilots.squaredNorm() / tap.pilots.rows()
                              : prediction.covariance.trace().real();
    }
    usual_nis_ += (innovation.nis - usual_nis_) / std::min(++judged_, 4 * settling_reports);
    recent_nis_ += (innovation.nis - recent_nis_) / ReportWindow::length;
    loudness_ += (std::min(1.0, residual / expected) - loudness_) / ReportWindow::length;
    is_drifting_ = recent_nis_ > rare_nis(ReportWindow::length * innovation.dimensions);
    const bool is_too_loud = loudness_ < quiet_residual && (learning_ || model_power_ > 1.0);
    const bool did_fit = judged_ > settling_reports && usual_nis_ < hopeless_nis;
    const bool may_be_cured = did_fit || (learning_ && untested_ >= reports_to_learn);
    return window_.size() == ReportWindow::length && untested_ >= reports_between_tests &&
           ((is_drifting_ && may_be_cured) || is_too_loud);
}

void ChangeDetector::note_change(const Verdict& verdict)
{
    window_.clear();
    outliers_ = 0;
    recent_nis_ = loudness_ = 1.0;
    is_drifting_ = false;
    if (learning_ && verdict.kind == Verdict::new_channel) // its model is a guess again
        judged_ = 0;
}

Verdict ChangeDetector::start_afresh(const Taps& taps, double noise)
{
    const Verdict verdict = {Verdict::new_channel, noise, 1.0, std::vector(taps.size(), 1.0)};
    note_change(verdict);
    return verdict;
}

Verdict ChangeDetector::judge(Block block, const Taps& taps, double noise,
                              const Innovation& innovation)
{
    window_.add(block, taps, noise);
    outliers_ = is_outlier(innovation) ? outliers_ + 1 : 0;
    ++untested_;
    const bool is_due =
        outliers_ == 0 ? is_due_for_test(taps, innovation)
                       : outliers_ > 1 && (is_undecided() || untested_ >= reports_between_tests);
    Verdict verdict = is_due ? test(taps, innovation.crosstalk) : Verdict();
    verdict.noise = noise;
    if (verdict.kind != Verdict::nominal) {
        note_change(verdict);
    } else if (outliers_ > 0) {
        // The noise that would explain it, however small the filters' own share was.
        double spread = 0.0;
        for (const Tap& tap : taps) {
            if (tap.rests)
                continue;
            const Prediction& expected = tap.tracker.prediction();
            spread = std::max(spread, std::max(noise, expected.least_noise) +
                                          expected.covariance.trace().real() / tap.samples.size());
        }
        return {Verdict::outlier, innovation.nis * spread};
    }
    return verdict;
}

void ChangeDetector::choose_witnesses(const Taps& taps)
{
    witnesses_.clear();
    for (std::size_t tap = 0; tap < taps.size(); ++tap) {
        if (const ReportWindow::Sums sums = window_.sums(tap); sums.samples > 0.0)
            witnesses_.push_back({Index(tap), sums});
    }
    auto chosen = witnesses_.begin();
    for (const auto key : {&ReportWindow::Sums::forecast, &ReportWindow::Sums::error}) {
        const auto end =
            chosen + std::min<std::size_t>(witnesses_of_a_kind, witnesses_.end() - chosen);
        std::partial_sort(chosen, end, witnesses_.end(), [key](const auto& one, const auto& other) {
            return std::pair(one.sums.*key, one.tap) > std::pair(other.sums.*key, other.tap);
        });
        chosen = end;
    }
    witnesses_.erase(chosen, witnesses_.end());
    total_ = {};
    for (const Witness& witness : witnesses_)
        total_ += witness.sums;
}

double ChangeDetector::cost(Complex gain, double noise_factor) const
{
    double sum = 0.0;
    for (const Witness& witness : witnesses_)
        sum += window_.cost(witness.tap, gain, noise_factor).first;
    return sum;
}

/// The channel may be as it was, in another noise, or blocked for a while.
double ChangeDetector::cost_of_no_change() const
{
    double least = 0.0, nis = 0.0;
    for (const Witness& witness : witnesses_) {
        const auto [own, residual] = window_.cost(witness.tap, 1.0, 1.0);
        least += own;
        nis += residual / total_.samples;
    }
    if (outliers_ > 0)
        least = std::min(least, cost(0.0, 1.0));
    for (const double factor : {nis, total_.received / total_.noise})
        least = std::min(least, cost(1.0, factor) + fitted_cost);
    return least;
}

/// All the taps may be new, at the model's power or another. Or only some are, as when a path is
/// blocked or a receive antenna dies.
void ChangeDetector::add_new_channels(const Taps& taps, double crosstalk)
{
    const bool is_mild = learning_ && outliers_ == 0;
    const Fading& fading = taps.front().tracker.dynamics().fading();
    const double leaked = crosstalk * total_.received / total_.samples * witnesses_.size();
    // A learner's new echoes may be at other delays, so weak taps are raised to the mean power.
    std::vector<double> spread(taps.size(), 1.0), some(taps.size(), 0.0);
    const double mean_power = total_power(taps) / taps.size();
    for (std::size_t tap = 0; learning_ && tap < taps.size(); ++tap)
        spread[tap] = std::max(1.0, mean_power / taps[tap].power());
    // Of a silent receiver it is known only that its channel is under the noise.
    const auto fitted_power = [](const ReportWindow::Sums& sums, double modelled) {
        const double signal = std::max(sums.received - sums.noise, 0.1 * sums.noise);
        return std::min(signal / modelled, 1e100); // finite for pilots of zeros too
    };

    std::vector<Matrix> covariances;
    double modelled = 0.0, residuals = 0.0, cost_of_some = fitted_cost;
    for (const auto& [tap, sums] : witnesses_) {
        const Matrix& covariance = covariances.emplace_back(
            window_.pilot_covariance(tap, taps[tap].tracker.dynamics(), learning_));
        const double own = covariance.trace().real();
        const double power = learning_ ? fitted_power(sums, own) : 1.0;
        const auto [as_it_was, residual] = window_.cost(tap, 1.0, 1.0);
        double least = as_it_was;
        if (taps.size() > 1 && (!is_mild || residual > unlearnable_nis * sums.samples)) {
            const double fresh = window_.cost_if_new(tap, covariance, fading, power, leaked);
            least = std::min(least, fresh + fitted_cost);
            some[tap] = least < as_it_was ? power : 0.0;
        }
        cost_of_some += least;
        modelled += spread[tap] * own;
        residuals += residual;
    }
    const double loudness = std::max(1.0, total_.received / (modelled + total_.noise));
    const double prior = is_mild ? 0.0 : clear_margin + cost_of_loudness * std::log(loudness);
    if (*std::max_element(some.begin(), some.end()) > 0.0)
        table_.push_back({{Verdict::new_channel, 1.0, 1.0, some}, cost_of_some + prior});

    const auto add = [&](double power, double choice) {
        double sum = prior + choice;
        for (std::size_t at = 0; at < witnesses_.size(); ++at) {
            const Index tap = witnesses_[at].tap;
            sum += window_.cost_if_new(tap, covariances[at], fading, power * spread[tap], leaked);
        }
        table_.push_back({{Verdict::new_channel, 1.0, std::sqrt(power), spread}, sum});
    };
    const bool is_quiet = loudness_ < quiet_residual;
    if (is_mild && !is_quiet && residuals < unlearnable_nis * total_.samples)
        return;
    add(1.0, 0.0);
    if (!learning_ && model_power_ != 1.0)
        add(1.0 / model_power_, 0.0);
    // A pilot along the beam receives up to `rank` times the mean gain, with no change at all.
    const double power = fitted_power(total_, modelled),
                 rank = taps.front().tracker.dynamics().rank();
    if (is_mild ? is_quiet || power > 4.0 * rank : total_.received > 3.0 * total_.noise)
        add(power, 2.0 * fitted_cost);
}

/// The gain is found by least squares, and only if the samples are mostly what was expected.
void ChangeDetector::add_gains(double caution)
{
    const double explained = std::norm(total_.correlation) / (total_.forecast + 1e-300);
    const double noise = total_.noise / total_.samples;
    if (!(explained > 0.6 * total_.received))
        return;
    const Complex gain = total_.correlation / total_.forecast;
    const double louder = std::norm(gain);
    // A learner follows a mild change by itself. A poor forecast would pass for a fall, each time.
    if (learning_ && (outliers_ == 0 || louder < deepest_learned_fall))
        return;
    for (const auto& [kind, noise_factor] :
         {std::pair(Verdict::channel_gain, 1.0), std::pair(Verdict::receiver_gain, louder)}) {
        const double snr = explained / (noise * noise_factor);
        if (snr < 4.0 * window_.in_view())
            continue;
        // A receiver's gain needs less caution if it has raised the noise clearly too.
        const double prior = kind == Verdict::channel_gain ? caution
                             : louder > 4.0                ? 0.5 * caution
                                                           : caution + fitted_cost;
        // log(snr) is the Occam factor: the sharper the fit, the less likely that very gain was.
        const double sum = cost(gain, noise_factor) + clear_margin + std::log(snr) + prior;
        table_.push_back({{kind, 1.0, gain}, sum});
    }
}

Verdict ChangeDetector::test(const Taps& taps, double crosstalk)
{
    untested_ = 0;
    window_.view(outliers_ > 0 ? outliers_ : ReportWindow::length);
    choose_witnesses(taps);
    const auto likeliest = [this] {
        return *std::min_element(
            table_.begin(), table_.end(),
            [](const auto& one, const auto& other) { return one.cost < other.cost; });
    };
    table_.assign(1, {Verdict(), cost_of_no_change()});
    add_new_channels(taps, crosstalk);
    // Pilots that all lie along the beam cannot tell a new gain from a new channel. Starting afresh
    // is then the safer mistake.
    add_gains(likeliest().verdict.kind == Verdict::new_channel ? clear_margin : 0.0);
    return likeliest().verdict;
}

} // namespace pilotloop
