#include <pilotloop/tracking/estimator.h>

#include <pilotloop/linalg/columns.h>

#include <algorithm>
#include <utility>

namespace pilotloop {
namespace {

// An outlier this far above the signal has shown nothing of the channel.
constexpr double drowning_noise = 100.0;
// Over the noise. No model is this loud, and the likelihoods of such a report would overflow.
constexpr double impossible_energy = 1e130;
// The error of the common phase is not worth its cost in a tap with less of the forecast power.
constexpr double least_share_for_phase = 0.1;
// An echo gets a tap if this share of it lies outside the taps, and that part has this share of the
// channel's power.
constexpr double least_novelty = 0.1, least_echo_share = 2e-3;
// It takes the place of a tap that is this much weaker, rather than add to the filters' work.
constexpr double negligible_tap = 0.1;
// The sidelobes of a strong echo stand out too, so only the first few are taken at a time.
constexpr int most_new_taps = 6;
// Each tap that a design counts costs as much as a flat link's design.
constexpr double strong_share = 0.9;
constexpr std::size_t most_strong_taps = 6;

double expected_power(const Taps& taps)
{
    double power = 0.0;
    for (const Tap& tap : taps)
        power += tap.rests ? 0.0 : tap.tracker.prediction().power();
    return power;
}

/// With phase tracking, too slow a fading confirms itself: the filter follows the strongest path
/// alone, and takes that path's shift for the receiver's phase. Too fast a one only lets in noise,
/// which the Predictor averages out over a long delay. So there a learner leans to the fast side,
/// unless it works in a subspace, where the Predictor may be idle.
double narrowing_cost(const EstimatorSettings& settings)
{
    constexpr double nats = 2.0, long_delay = 12.0;
    const bool leans = settings.track_phase && !settings.outside_power;
    return leans ? nats * std::min(1.0, settings.delay / long_delay) : 0.0;
}

NoiseReports kind_of_reports(const EstimatorSettings& settings)
{
    if (settings.unknown_gain)
        return NoiseReports::measured;
    // One report of too little noise would weigh on a learned model for good.
    return settings.learn ? NoiseReports::checked : NoiseReports::exact;
}

} // namespace

Estimator::Estimator(Basis basis, Band band, std::vector<Dynamics> dynamics, Vector first_beam,
                     const EstimatorSettings& settings)
    : settings_(settings), band_(std::move(band)),
      subspace_(std::move(basis), settings.noise_variance, settings.outside_power,
                settings.antenna_phasors),
      first_beam_(std::move(first_beam)),
      noise_level_(kind_of_reports(settings), settings.noise_variance),
      separator_(band_, settings.track_phase), detector_(settings.learn, settings.track_phase),
      model_fit_(settings.learn)
{
    for (const Dynamics& own : dynamics) {
        for (Index antenna = 0; antenna < receive_antennas(); ++antenna)
            taps_.emplace_back(Tracker(own));
    }
    const Learning all = subspace_.follows() ? Learning::in_subspace : Learning::over_antennas;
    if (learns() || subspace_.follows())
        learner_.emplace(taps_, learns() ? all : Learning::powers_only, settings.user,
                         subspace_.phasors(), narrowing_cost(settings));
    if (learns() || (settings.delay > 0 && !settings.doppler_correlations.empty()))
        predictor_.emplace(filters(), settings.delay, settings.track_phase,
                           std::exchange(settings_.doppler_correlations, {}));
}

std::vector<Matrix> Estimator::doppler_correlations() const
{
    return predictor_ ? predictor_->correlations(taps_) : std::vector<Matrix>();
}

const Vector& Estimator::antenna_phasors() const
{
    return learner_ && !subspace_.follows() ? learner_->phasors() : subspace_.phasors();
}

Effort Estimator::effort_now() const
{
    return effort_.is_full() ? effort_
                             : effort_.at_speed(std::norm(fading().correlation(settings_.delay)));
}

/// For the taps that the band has gained. They still need a state of their own.
void Estimator::add_filters()
{
    while (static_cast<Index>(taps_.size()) < band_.taps() * receive_antennas())
        taps_.emplace_back(taps_.front().tracker);
}

const std::vector<Tap*>& Estimator::strong_taps()
{
    const auto is_stronger = [](const Tap* one, const Tap* other) {
        return one->power() > other->power();
    };
    strong_.clear();
    for (Tap& tap : taps_) // a stable sort, without the memory that std::stable_sort takes
        strong_.insert(std::upper_bound(strong_.begin(), strong_.end(), &tap, is_stronger), &tap);
    std::size_t count = 0;
    for (double wanted = (strong_share - effort_now().undesigned_power) * total_power(taps_);
         count < std::min(strong_.size(), most_strong_taps) && wanted > 0.0; ++count)
        wanted -= strong_[count]->power();
    strong_.resize(count);
    return strong_;
}

double Estimator::beam_load() const
{
    double load = 0.0;
    for (const Tap& tap : taps_)
        load = std::max(load, tap.tracker.beam_load());
    return load;
}

void Estimator::set_data_snr(double data_snr)
{
    for (Tap& tap : taps_)
        tap.tracker.set_data_snr(data_snr);
}

void Estimator::project(Pilots& pilots) const
{
    band_.gather(pilots);
    subspace_.project(pilots);
}

void Estimator::rescale(Complex gain)
{
    for (const Tap& tap : taps_) {
        const double scale = std::norm(gain) * tap.tracker.dynamics().scale();
        if (!(scale > 1e-100 && scale < 1e100)) // as for any model
            return;
    }
    for (Tap& tap : taps_) {
        tap.tracker.rescale(gain);
        tap.planner.start_again();
    }
    subspace_.rescale(gain);
    detector_.note_rescaling(std::norm(gain));
    if (learner_)
        learner_->rescale(gain);
    if (predictor_)
        predictor_->rescale(gain);
}

void Estimator::restart(Index index, Block block)
{
    taps_[index].restart(block);
    if (predictor_)
        predictor_->restart(index);
}

void Estimator::follow(const Verdict& verdict, Block block)
{
    Complex gain = verdict.gain;
    if (verdict.kind == Verdict::receiver_gain) {
        noise_level_.change_gain(std::norm(gain));
        gain /= std::abs(gain);
    }
    if (gain != 1.0)
        rescale(gain);
    if (verdict.kind != Verdict::new_channel)
        return;
    const std::vector<double>& restarts = verdict.restarts;
    if (learns() && std::count(restarts.begin(), restarts.end(), 0.0) == 0)
        learner_->forget_fading();
    for (std::size_t index = 0; index < restarts.size(); ++index) {
        if (restarts[index] == 0.0)
            continue;
        const Tap& tap = taps_[index];
        if (learns())
            learner_->restart(taps_, index, restarts[index] * tap.power() / first_beam_.size());
        restart(index, block);
    }
    tap_search_ = {};
}

void Estimator::filter(const Observation& report, double noise, const Effort& effort)
{
    if (predictor_)
        predictor_->score(report, noise, band_, taps_, separator_);
    const double least = least_share_for_phase * expected_power(taps_);
    for (Tap& tap : taps_) {
        if (tap.rests)
            continue;
        const bool matters = tap.tracker.prediction().power() >= least;
        tap.tracker.update(tap.pilots, tap.samples, noise,
                           matters ? separator_.offsets().phase_variance() : 0.0);
    }
    if (predictor_)
        predictor_->observe(filters(), effort_.least_incoherence);
    if (learner_ && !detector_.is_undecided())
        learner_->learn(taps_, noise, effort.patience);
    if (learns() && detector_.outliers() == 0)
        learner_->check_power(taps_, noise, effort.patience);
    // With subcarriers a plan is rough in any case, since it knows nothing of the taps' crosstalk.
    for (Tap& tap : taps_) {
        if (!tap.rests)
            tap.planner.follow(tap.tracker, noise, effort_.is_full() || band_.is_flat());
    }
}

bool Estimator::update(Block block, Pilots& sent, In samples, std::optional<double> reported_noise)
{
    centre_report_.reset();
    if (subspace_.follows()) // the weights may be for another user's power outside
        sent.basis_version = -1;
    project(sent);
    const NoiseLevel::Reading reading = noise_level_.read(samples, reported_noise);
    if (samples.eigen().norm() * noise_level_.sample_scale() > std::sqrt(impossible_energy)) {
        ++rejected_;
        return false;
    }
    if (predictor_)
        predictor_->skip_to(block, filters());
    block_ = block;
    // A change may show in any tap, and at any timing.
    const Effort effort =
        detector_.outliers() > 0 || detector_.doubts_forecast() ? Effort() : effort_now();
    turns_.choose(taps_, receive_antennas(), effort.resting_power);
    Observation report = {block, sent, samples, 1.0, reading.noise, 0.0};
    const auto separate = [&] {
        report.scale = noise_level_.sample_scale();
        report.outside_power = subspace_.outside_power() / subspace_.noise_variance();
        return separator_.separate(report, band_, taps_, effort.is_full());
    };
    Innovation innovation = separate();
    if (reading.change != 1.0) {
        // The noise moves with the receiver's gain, and also when interference comes or goes.
        const bool is_gain = detector_.gain_has_changed(block, taps_, report.noise, reading.change);
        if (noise_level_.settle(reading.change, is_gain)) {
            if (!is_gain)
                rescale(1.0 / std::sqrt(reading.change));
            report.noise = 1.0;
            innovation = separate();
        }
    }

    // A learner needs no such help, since its taps follow the signal.
    const bool was_mistimed = !learns() && detector_.doubts_forecast() &&
                              separator_.retime_by_model(report, band_, taps_, innovation);
    const Verdict verdict = was_mistimed ? detector_.start_afresh(taps_, report.noise)
                                         : detector_.judge(block, taps_, report.noise, innovation);
    if (verdict.kind == Verdict::new_channel)
        model_fit_.add(std::min<double>(innovation.nis, ModelFit::memory));
    if (verdict.kind == Verdict::outlier) {
        ++rejected_;
    } else if (verdict.kind != Verdict::nominal) {
        follow(verdict, block);
        innovation = separate();
    }
    // A burst of outliers says nothing about the model, but one that never ends does.
    if (detector_.outliers() == 0 || detector_.outliers() > ModelFit::memory)
        model_fit_.add(innovation.nis);

    const bool is_usable =
        verdict.kind != Verdict::outlier || verdict.noise < drowning_noise * expected_power(taps_);
    filter(report, verdict.noise, effort);
    if (verdict.kind == Verdict::nominal && subspace_.follows())
        centre_report_ = at_centre(report);
    // An echo outside the taps passes for noise, so lasting outliers are searched too.
    if (learns() && !detector_.is_undecided() && band_.taps() < band_.subcarriers())
        follow_delays(report, innovation.nis);
    return is_usable;
}

CentreReport Estimator::at_centre(const Observation& report) const
{
    Matrix means = Matrix::Zero(first_beam_.size(), receive_antennas());
    for (Index index = 0; index < static_cast<Index>(taps_.size()); ++index)
        means.col(index % means.cols()) += band_.centre()(index / means.cols(), 0) *
                                           taps_[index].tracker.posterior().present_mean().eigen();
    Index antenna = 0;
    means.colwise().squaredNorm().maxCoeff(&antenna);
    Vector samples;
    const double noise = separator_.at_centre(report, band_, antenna, samples);
    return {std::move(samples), noise, means.col(antenna)};
}

void Estimator::follow_delays(const Observation& report, double nis)
{
    const Index antennas = receive_antennas(), rank = first_beam_.size();
    if (detector_.outliers() == ReportWindow::length)
        tap_search_ = {};
    int added = 0;
    for (const auto& [delay, gain] :
         tap_search_.observe(separator_, report.pilots, antennas, nis)) {
        const double novelty = band_.share_outside(delay), wanted = novelty * gain * rank;
        if (novelty < least_novelty || wanted < least_echo_share * power())
            continue;
        RealVector powers = RealVector::Zero(band_.taps()); // at the mean receive antenna
        for (std::size_t index = 0; index < taps_.size(); ++index)
            powers(index / antennas) += taps_[index].power() / antennas;
        Index tap = 0;
        const double weakest = powers.minCoeff(&tap);
        if (band_.taps() < settings_.most_taps && weakest > negligible_tap * wanted)
            tap = band_.taps();
        else if (weakest > wanted)
            continue;
        band_.place_tap(tap, delay);
        add_filters();
        for (Index index = tap * antennas; index < (tap + 1) * antennas; ++index) {
            learner_->restart(taps_, index, wanted / rank);
            restart(index, report.block);
        }
        detector_.forget_reports();
        tap_search_ = {};
        if (++added == most_new_taps)
            break;
    }
}

void Estimator::advance(Block block)
{
    if (predictor_)
        predictor_->skip_to(block + 1, filters());
    for (Tap& tap : taps_)
        tap.tracker.advance(block);
    block_ = block;
}

void Estimator::forecast_in_basis(Block block, Matrix& mean, Square& error)
{
    const Index antennas = receive_antennas(), delays = band_.taps(), width = band_.subcarriers();
    tap_means_.resize(first_beam_.size(), taps_.size());
    for (Index index = 0; index < tap_means_.cols(); ++index) {
        const Tracker& tracker = taps_[index].tracker;
        tracker.posterior().forecast_mean(tracker.until(block), tap_mean_);
        tap_means_.col(index) = tap_mean_;
    }
    forecast_error(taps_, block, error, tap_error_);
    if (predictor_ && predictor_->improves(block))
        predictor_->improve(block, filters(), tap_means_, error.view());
    band_.response(separator_.offsets().timing(), offsets_);
    offsets_ *= phasor();
    mean.resize(tap_means_.rows(), antennas * width);
    for (Index antenna = 0; antenna < antennas; ++antenna) {
        const Out own = mean.middleCols(antenna * width, width);
        multiply({&tap_means_(0, antenna), own.rows, delays, antennas * own.rows}, band_.patterns(),
                 own);
        scale_columns(own, offsets_.data(), own);
    }
}

void Estimator::forecast(Block block, Matrix& mean, Matrix& covariance)
{
    const Basis& basis = *subspace_.basis();
    Matrix coordinates;
    Square error;
    forecast_in_basis(block, coordinates, error);
    error.padded() /= receive_antennas();
    mean.resize(basis.antennas(), coordinates.cols());
    basis.to_antennas(coordinates, mean);
    covariance = basis.covariance(error.view(), subspace_.outside_power());
}

bool Estimator::is_one_filter(Block block) const
{
    return taps_.size() == 1 && band_.is_flat() && !(predictor_ && predictor_->improves(block));
}

double Estimator::snr_beam(Block block, Matrix& weights, Matrix& mean)
{
    weights.resize(first_beam_.size(), 1);
    mean.resizeLike(weights);
    const double snr = taps_.front().tracker.snr_beam(block, weights, mean);
    mean *= phasor();
    return snr;
}

} // namespace pilotloop
