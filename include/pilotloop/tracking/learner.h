#pragma once

#include <pilotloop/tracking/change_detector.h>
#include <pilotloop/tracking/fading_search.h>
#include <pilotloop/tracking/tracker.h>

namespace pilotloop {

/// What a Learner learns, and in which basis.
enum class Learning {
    over_antennas, ///< all of the model, helped by the array's structure
    in_subspace,   ///< all of the model
    powers_only    ///< only how the power moves in a subspace: the model is otherwise given
};

/// Learns a tracker's model from its own feedback.
/// R is a running mean of g-hat g-hat^H + P, and the fading comes from a FadingSearch.
class Learner {
public:
    /// Takes the tracker's model as the first guess, and makes it more cautious.
    Learner(Tracker& tracker, Learning kind);
    const Matrix& moment() const { return moment_; }

    /// To be called after each update. Returns whether the belief or the fading has changed.
    bool learn(Tracker& tracker, In pilots, In samples, double noise, const Innovation& innovation,
               const ChangeDetector& detector);
    /// The channel has been multiplied by `gain`.
    void rescale(Complex gain);
    /// This direction of the tracker's stands from now on for another, which has this power.
    void exchange(Tracker& tracker, const Vector& direction, double power);
    /// The channel is a new one from `block` on, and perhaps at a new scale.
    void start_afresh(Tracker& tracker, Block block, bool rescaled);

    template <class Archive> void visit(Archive& archive)
    {
        archive(search_, moment_, weight_, surprise_, phase_, updates_, next_restart_,
                recent_gains_);
    }

private:
    double mean_gain() const { return moment_.trace().real() / moment_.rows(); }
    void refresh(const Belief& posterior);
    void restart(Tracker& tracker, Block block, double gain, bool rescaled);
    bool retune(Tracker& tracker);

    Learning kind_;
    Fading guess_;
    FadingSearch search_;
    Matrix moment_;
    double weight_;         // of the running mean, in blocks
    double surprise_ = 1.0; // the recent normalised innovation
    Complex phase_ = 1.0;   // all that phase tracking has turned the state by
    Block updates_ = 0, next_restart_ = 0;
    std::vector<double> recent_gains_;
    Matrix shrunk_, whitened_pilots_;
    Vector whitened_samples_;
};

} // namespace pilotloop
