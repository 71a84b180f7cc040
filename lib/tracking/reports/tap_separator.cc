#include <pilotloop/tracking/reports/tap_separator.h>

namespace pilotloop {
namespace {

// Another timing is worth a fresh start if it gains these shares of what the filters miss, and of
// the report's whole energy.
constexpr double worthwhile_share_of_misfit = 0.05, worthwhile_share_of_energy = 0.01;

/// Calls visit(tap, beam, row, column) for each entry of a Combs::Moments.
template <class AllTaps, class Visit>
void for_each_entry(AllTaps& taps, Index delays, Index beams, Visit visit)
{
    const Index antennas = taps.size() / delays;
    auto tap = taps.begin();
    for (Index row = 0; row < delays; ++row) {
        for (Index antenna = 0; antenna < antennas; ++antenna, ++tap) {
            for (Index beam = 0; beam < beams; ++beam)
                visit(*tap, beam, row, antenna * beams + beam);
        }
    }
}

} // namespace

TapSeparator::TapSeparator(const Band& band, bool tracks_offsets) : tracks_offsets_(tracks_offsets)
{
    if (!band.is_flat())
        grid_.emplace(band.subcarriers());
}

Innovation TapSeparator::separate(const Observation& report, const Band& band, Taps& taps,
                                  bool searches)
{
    awake_.clear();
    const Index filters = taps.size(), antennas = filters / band.taps();
    for (Index index = 0; index < filters; ++index) {
        if (taps[index].rests)
            continue;
        taps[index].tracker.predict(report.block, report.pilots.sounding);
        if (awake_.empty() || awake_.back() != index / antennas)
            awake_.push_back(index / antennas);
    }
    if (band.is_flat())
        return pass_on(report, taps);
    forecast(report, band, taps);
    combs_.take(band, report.pilots, forecast_, awake_, report.samples, report.scale, report.noise);
    if (tracks_offsets_) {
        combs_.derotate(band, offsets_.timing(), 1.0);
        combs_.derotate(band, follow_timing(band, searches), 1.0);
        offsets_.follow_phase(combs_.correlation());
        combs_.derotate(band, 0.0, offsets_.phasor());
    }
    // The phase and the timing each use up a real dimension.
    const double dimensions = report.samples.rows - (tracks_offsets_ ? 1.0 : 0.0);
    const double residual = combs_.separate(observed_, crosstalk_);
    hand_out(report, band, taps);
    return {residual / dimensions, dimensions,
            double(forecast_.means.cols()) / report.samples.rows};
}

double TapSeparator::follow_timing(const Band& band, bool searches)
{
    if (!searches && offsets_.is_sure_of_timing()) {
        const auto near = combs_.log_likelihood_near(band, 1.0 / grid_->fine_size());
        if (const auto step = near ? offsets_.confirm_timing(*near) : std::nullopt)
            return *step;
    }
    combs_.log_likelihood(*grid_, likelihood_);
    return offsets_.follow_timing(likelihood_, band.subcarriers());
}

/// A probe lies outside the subspace, where the filter forecasts only noise. Its sample is replaced
/// by one of the noise's size, so that it adds 1 to the NIS.
Innovation TapSeparator::pass_on(const Observation& report, Taps& taps)
{
    const RealVector& weights = report.pilots.weights;
    const Index count = weights.size();
    Fit all = {};
    for (std::size_t index = 0; index < taps.size(); ++index) {
        Tap& tap = taps[index];
        tap.pilots = report.pilots.sounding;
        tap.crosstalk.setZero(count);
        tap.samples.resize(count);
        for (Index pilot = 0; pilot < count; ++pilot)
            tap.samples(pilot) = weights(pilot) > 0.0 ? report.samples(index * count + pilot, 0) *
                                                            (report.scale * weights(pilot))
                                                      : std::sqrt(report.noise);
        all += tap.tracker.prediction().fit(tap.samples, report.noise);
    }
    if (tracks_offsets_) {
        offsets_.follow_phase(all.correlation);
        for (Tap& tap : taps)
            tap.samples *= std::conj(offsets_.phasor());
    }
    const double dimensions = report.samples.rows - (tracks_offsets_ ? 0.5 : 0.0);
    return {all.residual(tracks_offsets_) / dimensions, dimensions, 0.0};
}

/// The filters' pilots carry the subspace's weights, and the combs' do not. A tap that rests is
/// forecast from where it stands, with a white error.
void TapSeparator::forecast(const Observation& report, const Band& band, Taps& taps)
{
    const Pilots& sent = report.pilots;
    const Index beams = sent.weights.size(), antennas = taps.size() / band.taps();
    forecast_.means.resize(band.taps(), beams * antennas);
    forecast_.variances.resizeLike(forecast_.means);
    outside_.setZero(band.taps(), beams * antennas);
    const double power = total_power(taps) / antennas;
    energies_ = sent.sounding.colwise().squaredNorm() / sent.sounding.rows();
    double white_error = 0.0;
    for_each_entry(taps, band.taps(), beams, [&](const Tap& tap, Index beam, Index row, Index col) {
        if (tap.rests && beam == 0) {
            const Transition ahead = tap.tracker.until(report.block);
            tap.tracker.posterior().forecast_mean(ahead, mean_);
            adjoint_multiply(mean_, sent.sounding, Out(forecast_.means).block(row, col, 1, beams));
            white_error = tap.tracker.rough_error(ahead);
        }
        const Prediction& expected = tap.tracker.prediction();
        const Complex mean = tap.rests ? std::conj(forecast_.means(row, col)) : expected.mean(beam);
        const double variance =
            tap.rests ? white_error * energies_(beam) : expected.covariance(beam, beam).real();
        const double weight = sent.weights(beam), undo = weight > 0.0 ? 1.0 / weight : 0.0;
        if (weight != 1.0)
            outside_(row, col) =
                tap.power() / power *
                (weight > 0.0 ? undo * undo - 1.0
                              : sent.beams().col(beam).squaredNorm() * report.outside_power);
        forecast_.means(row, col) = undo * mean;
        forecast_.variances(row, col) = std::max(0.0, undo * undo * variance) + outside_(row, col);
    });
}

bool TapSeparator::retime_by_model(const Observation& report, const Band& band, const Taps& taps,
                                   const Innovation& innovation)
{
    if (band.is_flat() || !tracks_offsets_)
        return false;
    const Pilots& sent = report.pilots;
    Combs::Moments model = {Matrix::Zero(outside_.rows(), outside_.cols()), outside_};
    for_each_entry(taps, band.taps(), sent.weights.size(),
                   [&](const Tap& tap, Index beam, Index row, Index col) {
                       if (const double weight = sent.weights(beam); weight > 0.0) {
                           const Vector pilot = sent.sounding.col(beam) / weight;
                           const Matrix image = tap.tracker.dynamics().covariance_times(pilot);
                           model.variances(row, col) += pilot.dot(image.col(0)).real();
                       }
                   });
    model_combs_.take(band, sent, model, awake_, report.samples, report.scale, report.noise);
    model_combs_.derotate(band, offsets_.timing(), 1.0);
    model_combs_.log_likelihood(*grid_, likelihood_);
    const double misfit = innovation.dimensions * std::log(std::max(1.0, innovation.nis));
    const double energy = (report.scale * report.samples.eigen()).squaredNorm() / report.noise;
    return offsets_.follow_model(likelihood_, worthwhile_share_of_misfit * misfit +
                                                  worthwhile_share_of_energy * energy);
}

/// Each observation and its pilot are scaled to have the report's noise.
void TapSeparator::hand_out(const Observation& report, const Band& band, Taps& taps)
{
    const Pilots& sent = report.pilots;
    const Index beams = sent.weights.size();
    factors_.resize(beams);
    for_each_entry(taps, band.taps(), beams, [&](Tap& tap, Index beam, Index row, Index col) {
        if (tap.rests)
            return;
        const double weight = sent.weights(beam);
        const double size =
            weight > 0.0
                ? std::sqrt(report.noise / (observed_.variances(row, col) + outside_(row, col)))
                : 0.0;
        tap.samples.resize(beams);
        tap.crosstalk.resize(beams);
        tap.samples(beam) =
            weight > 0.0 ? size * observed_.means(row, col) : std::sqrt(report.noise);
        tap.crosstalk(beam) = size * crosstalk_(row, col);
        factors_(beam) = weight > 0.0 ? size / weight : 0.0;
        if (beam + 1 == beams) {
            tap.pilots = sent.sounding * factors_.asDiagonal();
            tap.tracker.reweigh(factors_);
        }
    });
}

double TapSeparator::at_centre(const Observation& report, const Band& band, Index antenna,
                               Vector& out) const
{
    const Index beams = report.pilots.weights.size();
    double noise = report.noise;
    out.resize(beams);
    for (Index beam = 0, index = antenna * beams; beam < beams; ++beam, ++index) {
        if (band.is_flat())
            out(beam) = report.samples(index, 0) * report.scale * std::conj(offsets_.phasor());
        else
            std::tie(out(beam), noise) = combs_.separate_sum(index, band.centre());
    }
    return noise;
}

void TapSeparator::compare(const Observation& report, const Band& band, const Taps& taps,
                           In channels, Matrix& out)
{
    const Pilots& sent = report.pilots;
    const Index beams = sent.weights.size(), rank = sent.sounding.rows();
    const Index filters = taps.size(), antennas = filters / band.taps();
    through_beams_.resize(beams, filters * channels.cols);
    adjoint_multiply(sent.sounding, {channels.data, rank, through_beams_.cols(), rank},
                     through_beams_);
    out.resize(report.samples.rows, 1 + channels.cols);
    on_comb_.resize(band.taps(), channels.cols);
    for (Index comb = 0; comb < antennas * beams; ++comb) {
        const Index antenna = comb / beams, beam = comb % beams;
        for (Index at = 0; at < on_comb_.size(); ++at)
            on_comb_(at) = through_beams_(beam, at * antennas + antenna);
        if (band.is_flat())
            out.row(comb) << taps[antenna].samples(beam), on_comb_;
        else if (const double weight = sent.weights(beam); weight > 0.0)
            combs_.synthesise(band, comb, on_comb_ *= 1.0 / weight, out);
    }
    const Index columns = sent.wire.cols();
    for (Index place = 0; place < out.rows() && !band.is_flat(); ++place) {
        if (sent.weights(sent.beam_of[place % columns]) == 0.0)
            out.row(place) = std::sqrt(report.noise) * Vector::Unit(out.cols(), 0).transpose();
    }
}

void TapSeparator::add_periodogram(double weight, RealVector& observed, RealVector& expected)
{
    if (!observed.size())
        observed = expected = RealVector::Zero(grid_->coarse_size());
    combs_.add_periodogram(*grid_, weight, observed, expected);
}

} // namespace pilotloop
