#pragma once

#include <pilotloop/tracking/doppler/predictor.h>
#include <pilotloop/tracking/effort.h>
#include <pilotloop/tracking/learning/learner.h>
#include <pilotloop/tracking/learning/subspace.h>
#include <pilotloop/tracking/learning/tap_search.h>
#include <pilotloop/tracking/reports/change_detector.h>
#include <pilotloop/tracking/reports/model_fit.h>
#include <pilotloop/tracking/reports/noise_level.h>
#include <pilotloop/tracking/reports/tap_turns.h>

namespace pilotloop {

struct EstimatorSettings {
    bool learn, track_phase;
    double noise_variance; ///< what the SNRs are measured against
    bool unknown_gain;     ///< the receiver's samples have a scale of their own
    /// Given if the basis is a subspace that must follow the channel.
    std::optional<double> outside_power;
    Index receive_antennas = 1;
    Index user = 0;
    Index most_taps = 1;         ///< that a learner may grow to
    Vector antenna_phasors = {}; ///< to start from. Empty stands for ones
    Block delay = 0;             ///< of the feedback, which is how far forecasts mostly reach
    /// The model's for each tap, as in DopplerSpectrum, if it has any.
    std::vector<Matrix> doppler_correlations = {};
};

/// A report as if of a flat channel: the taps' sum in the middle of the band, at the receive
/// antenna with the strongest estimate. It is what a SubspaceTracker hears.
struct CentreReport {
    Vector samples; ///< one a beam, without the receiver's phase
    double noise;
    Vector mean; ///< g-hat
};

/// The transmitter's CSI of one user: a Kalman filter for each tap at each receive antenna, and a
/// model. The taps share a subspace, a fading, and the receiver's gain, phase and timing.
///
/// A report is scaled by the NoiseLevel, aligned and split by the TapSeparator, judged by the
/// ChangeDetector, filtered, and then learned from.
class Estimator {
public:
    /// `dynamics` has an entry for each tap of the band, which holds at every receive antenna. To
    /// learn, or to follow a subspace, their covariances must be square.
    /// `first_beam` is the direction to take while nothing is known.
    Estimator(Basis basis, Band band, std::vector<Dynamics> dynamics, Vector first_beam,
              const EstimatorSettings& settings);

    const Band& band() const { return band_; }
    Subspace& subspace() { return subspace_; }
    Taps& taps() { return taps_; }
    /// There is one if it learns, or if its subspace follows the channel.
    Learner& learner() { return learner_.value(); }
    /// The few taps that hold most of the power, strongest first.
    const std::vector<Tap*>& strong_taps();
    /// Where the filters stand, but for those that rest.
    Block block() const { return block_; }
    const Fading& fading() const { return taps_.front().tracker.dynamics().fading(); }
    bool learns() const { return settings_.learn; }
    bool tracks_phase() const { return settings_.track_phase; }
    Index receive_antennas() const { return settings_.receive_antennas; }
    const Vector& first_beam() const { return first_beam_; }
    /// One for each antenna, of unit modulus: h is these times the channel of a calibrated array,
    /// up to a slope across it. They are exactly 1 unless the data clearly say otherwise.
    const Vector& antenna_phasors() const;
    /// For each tap at each receive antenna, as in DopplerSpectrum. None until they are known.
    std::vector<Matrix> doppler_correlations() const;
    double data_snr() const { return taps_.front().tracker.data_snr(); }
    /// The largest of the trackers'.
    double beam_load() const;
    /// The trace of the model's covariance, summed over the taps of the mean receive antenna.
    double power() const { return total_power(taps_) / receive_antennas(); }
    const ModelFit& model_fit() const { return model_fit_; }
    /// How many reports were too wild to be given their weight.
    Block rejected_reports() const { return rejected_; }

    const Effort& effort() const { return effort_; }
    void set_effort(const Effort& effort) { effort_ = effort; }
    void set_data_snr(double data_snr);
    /// Brings the pilots into the form that the filters take.
    void project(Pilots& pilots) const;
    /// Projects `pilots`, and filters the samples and their noise as the receiver gave them.
    /// Returns false if they were drowned in noise, and have shown nothing of the channel.
    bool update(Block block, Pilots& pilots, In samples, std::optional<double> noise);
    /// Of the last update, if the subspace follows the channel and the report was an ordinary one.
    const std::optional<CentreReport>& centre_report() const { return centre_report_; }
    /// Gives up on feedback from before `block`.
    void advance(Block block);

    // Forecasts have the last report's phase and timing. Their means are laid out as in beams.h.

    Complex phasor() const { return separator_.offsets().phasor(); }
    /// g-hat, and its error covariance: a mean over the subcarriers, and a sum over the antennas.
    void forecast_in_basis(Block block, Matrix& mean, Square& error);
    /// h, and the mean of its columns' error covariances.
    void forecast(Block block, Matrix& mean, Matrix& covariance);
    /// Whether this block's forecast is that of one filter and nothing else.
    bool is_one_filter(Block block) const;
    /// As Tracker::snr_beam(), where is_one_filter().
    double snr_beam(Block block, Matrix& weights, Matrix& mean);

    template <class Archive> void visit(Archive& archive)
    {
        archive(band_, subspace_, noise_level_, separator_, detector_, model_fit_, rejected_,
                tap_search_, turns_, block_);
        add_filters();
        for (Tap& tap : taps_)
            archive(tap);
        if (learner_)
            archive(*learner_);
        if (predictor_)
            archive(*predictor_);
    }

private:
    Predictor::Filters filters() const
    {
        return {taps_, block_, *subspace_.basis(), antenna_phasors()};
    }
    Effort effort_now() const;
    void add_filters();
    void restart(Index index, Block block);
    void rescale(Complex gain);
    void follow(const Verdict& verdict, Block block);
    void filter(const Observation& report, double noise, const Effort& effort);
    CentreReport at_centre(const Observation& report) const;
    void follow_delays(const Observation& report, double nis);

    EstimatorSettings settings_;
    Band band_;
    Subspace subspace_;
    Vector first_beam_;
    Effort effort_;
    Block block_ = -1;
    Taps taps_;
    TapTurns turns_;
    NoiseLevel noise_level_;
    TapSeparator separator_;
    ChangeDetector detector_;
    ModelFit model_fit_;
    std::optional<Learner> learner_;
    std::optional<Predictor> predictor_; // where the model is learned, or has Doppler spectra
    TapSearch tap_search_;
    Block rejected_ = 0;
    std::optional<CentreReport> centre_report_;
    std::vector<Tap*> strong_;
    Matrix tap_means_;
    Vector tap_mean_, offsets_;
    Square tap_error_;
};

} // namespace pilotloop
