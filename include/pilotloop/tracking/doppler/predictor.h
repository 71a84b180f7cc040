#pragma once

#include <pilotloop/tracking/doppler/spectra.h>
#include <pilotloop/tracking/doppler/stack.h>
#include <pilotloop/tracking/kalman/basis.h>
#include <pilotloop/tracking/reports/tap_separator.h>

namespace pilotloop {

/// Forecasts a user's channel past the feedback's delay, where one fading for all directions
/// cannot. It learns DopplerSpectra from the estimates of all but the weakest filters, and a Stack
/// mixes their forecasts with the filters' own. It changes nothing in the filters.
class Predictor {
public:
    /// What it reads.
    struct Filters {
        const Taps& taps;
        Block block; ///< where they stand, but for those that rest
        const Basis& basis;
        const Vector& phasors; ///< of the antennas
    };

    /// `correlations` are a model's for each tap, as in DopplerSpectrum, or none.
    Predictor(const Filters& filters, Block delay, bool any_phase,
              const std::vector<Matrix>& correlations);
    /// The same for each filter, as learned so far. None while they are too young.
    std::vector<Matrix> correlations(const Taps& taps) const;

    /// To be called before the filters move on to `block`.
    void skip_to(Block block, const Filters& filters);
    /// To be called once a report is separated, and before the filters take it in this noise.
    void score(const Observation& report, double noise, const Band& band, const Taps& taps,
               TapSeparator& separator);
    /// To be called after each update of the filters. `least_incoherence` is as in Effort.
    void observe(const Filters& filters, double least_incoherence);
    /// The channel has been multiplied by `gain`.
    void rescale(Complex gain) { spectra_.set_unit(gain * spectra_.unit()); }
    /// A filter has started afresh. It may be a new one.
    void restart(Index filter);

    /// Whether it has a better forecast for this block than the filters.
    bool improves(Block block) const;
    /// If so, this replaces theirs, a column each, and the sum of their error covariances.
    void improve(Block block, const Filters& filters, Matrix& means, Out error);

    template <class Archive> void visit(Archive& archive)
    {
        archive(spectra_, stack_, is_idle_, block_, age_, issued_, checked_block_, unchecked_,
                checked_error_);
    }

private:
    /// The Stack's forecasts for one block, over the spectra's unit, and then their mix. Each is a
    /// column, with the coordinates of one filter after another.
    struct Forecasts {
        Block block = -1;
        Matrix columns;

        template <class Archive> void visit(Archive& archive) { archive(block, columns); }
    };

    Forecasts& issued_for(Block block) { return issued_[block % issued_.size()]; }
    void forget_forecasts();
    void choose_filters(const Filters& filters, double least_incoherence);
    void ask_filters(Block block, const Taps& taps);
    In over_antennas(const Basis& basis);
    void ask_spectra(Block ahead, const Filters& filters, Matrix& columns);
    Complex mix(In means, Matrix& columns) const;
    void add_block(const Filters& filters);
    void issue(const Filters& filters);
    void keep_errors(const Taps& taps);
    double expected_error(const Matrix& pilots);

    Block delay_;
    bool any_phase_, is_idle_ = false; // the second, while no filter has spectra
    DopplerSpectra spectra_;
    Stack stack_;
    Block block_ = -1, age_ = 0;    // the newest block in the spectra, and how many they hold
    std::vector<Forecasts> issued_; // for the blocks up to a delay after it
    Block checked_block_ = -1, unchecked_ = 0; // the second counts reports since the last check
    Square checked_error_, error_;
    Matrix means_, channels_, columns_, scored_, received_, images_;
    Vector mean_;
};

} // namespace pilotloop
