#pragma once

#include <pilotloop/tracking/kalman/tap.h>
#include <pilotloop/tracking/learning/calibration.h>
#include <pilotloop/tracking/learning/fading_search.h>
#include <pilotloop/tracking/learning/shortfall.h>

namespace pilotloop {

/// What a Learner learns, and in which basis.
enum class Learning {
    over_antennas, ///< all of the model, helped by the array's structure
    in_subspace,   ///< all of the model
    powers_only    ///< only how the power moves in a subspace: the model is otherwise given
};

/// Learns a channel's model from its own feedback. Each tap's R is a running mean of
/// g-hat g-hat^H + P, as in online EM (Cappe and Moulines, J. R. Stat. Soc. B, 2009). The fading,
/// which the taps share, comes from a FadingSearch.
class Learner {
public:
    /// Takes the trackers' model as the first guess, and makes it more cautious.
    /// `narrowing_cost` is the FadingSearch's.
    Learner(Taps& taps, Learning kind, Index user, Vector phasors, double narrowing_cost);
    /// Summed over the taps.
    Matrix moment() const;
    /// The antennas' phases, as in calibration.h. Only Learning::over_antennas changes them.
    const Vector& phasors() const { return calibration_.phasors(); }

    /// To be called after each update. `patience` is as in Effort.
    void learn(Taps& taps, double noise, Block patience);
    /// To be called after that, unless the report was an outlier. It cures a Shortfall.
    void check_power(Taps& taps, double noise, Block patience);
    /// The channel has been multiplied by `gain`.
    void rescale(Complex gain);
    /// The subspace has swapped the direction with these coordinates for one of this power.
    void exchange(Taps& taps, const Vector& direction, double power);
    /// In a subspace, R is shrunk by `share` towards `form`, which is what the array's structure
    /// makes of moment() over its trace. That holds until the next call.
    void shrink_towards(Matrix form, double share);
    /// Forgets a tap's R, which would keep the pilots from finding a new channel, for `gain` in
    /// every direction. The tap may be a new one.
    void restart(Taps& taps, Index index, double gain);
    /// For a whole new channel, whose search the old evidence would hold back.
    void forget_fading() { search_.restart(); }

    template <class Archive> void visit(Archive& archive)
    {
        archive(search_, records_, updates_, searched_, calibration_, next_calibration_, shortfall_,
                form_);
    }

private:
    /// What has been learned of one tap.
    struct Record {
        Matrix moment;
        double weight = 0.0;     // of the running mean, in blocks
        double credit = 0.0;     // how many turns in the search it is owed
        double form_share = 0.0; // of R, in a subspace
        Block age = 0;           // reports since it was refreshed, counted at each chance of that

        double mean_gain() const { return moment.trace().real() / moment.rows(); }
        template <class Archive> void visit(Archive& archive)
        {
            archive(moment, weight, credit, form_share, age);
        }
    };

    void search_fading(const Taps& taps, double noise, Block patience);
    void calibrate(Block patience);
    void shrink(const Matrix& moment);
    void refresh(Record& record, const Belief& posterior);
    bool has_fading(const Tracker& tracker) const;
    bool retune(const Record& record, Tracker& tracker);

    Learning kind_;
    const Block stagger_; // in reports
    FadingSearch search_;
    std::vector<Record> records_;
    Block updates_ = 0;
    Index searched_ = 0; // the tap whose samples the search is gathering
    Calibration calibration_;
    Block next_calibration_;
    Shortfall shortfall_;
    Matrix form_;
    Matrix without_phases_, shrunk_, whitened_pilots_;
    Vector whitened_samples_;
};

} // namespace pilotloop
