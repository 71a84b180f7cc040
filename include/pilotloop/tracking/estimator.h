#pragma once

#include <pilotloop/tracking/change_detector.h>
#include <pilotloop/tracking/learner.h>
#include <pilotloop/tracking/noise_level.h>
#include <pilotloop/tracking/planner.h>
#include <pilotloop/tracking/subspace.h>

#include <optional>

namespace pilotloop {

/// A block's beam, and what the filter expects of it.
struct Steering {
    Block block = -1;
    Vector weights;  ///< as on the wire, of unit norm
    Vector estimate; ///< of h
    double gain = 0.0, predicted_snr = 0.0, data_snr = 1.0, innovation = 1.0;
    Block newest_report = -1;   ///< the last block whose feedback the filter has had
    Block rejected_reports = 0; ///< how many so far were too wild to be believed
    bool has_feedback = true;   ///< the report that was due for this block is in it
};

struct EstimatorSettings {
    bool learn, track_phase;
    double noise_variance; ///< what the SNRs are measured against
    bool unknown_gain;     ///< the receiver's samples have a scale of their own
    std::optional<double>
        outside_power; ///< given if the basis is a subspace that must follow the channel
};

/// All that the transmitter knows of one listener's channel: a filter, and its model.
class Estimator {
public:
    /// `first_beam` is the direction to take while nothing is known.
    Estimator(Basis basis, Dynamics dynamics, Vector first_beam, const EstimatorSettings& settings);

    Subspace& subspace() { return subspace_; }
    Tracker& tracker() { return tracker_; }
    /// The recent mean of the normalised innovation, which is 1 while the model fits.
    double innovation() const { return innovation_; }
    /// Whether that is too high, and has had the time to settle.
    bool misfits() const;
    /// How many reports were too wild to be given their weight.
    Block rejected_reports() const { return rejected_; }

    void set_beam(BeamRule rule, double data_snr);
    /// The samples and their noise are as the receiver gave them.
    void update(Block block, Pilots& pilots, In samples, std::optional<double> noise);
    /// Gives up on feedback from before `block`.
    void advance(Block block, Block delay);
    void steer(Block block, Block delay, Steering& out);
    /// The belief before the pilots of `block`. With a delay, it lasts until the next call.
    const Belief& plan(Block block, Block delay, const std::vector<InFlight>& in_flight);

    template <class Archive> void visit(Archive& archive)
    {
        archive(subspace_, sample_scale_, tracker_, planner_, rule_, innovation_, updates_,
                noise_level_, detector_, rejected_, last_heard_, held_, held_mean_);
        if (learner_)
            archive(*learner_);
    }

private:
    void rescale(Complex gain);
    void start_afresh(double amplitude, Block block, In pilots, double noise);
    Complex filter(In pilots, In samples, double noise);
    void weigh(const Pilots& pilots, In samples, double scale, double noise);
    void follow_channel(Block block, const Pilots& pilots, In samples, double noise, Complex turn);
    void note_innovation(double normalised);
    void hold_beam(Block delay);
    Beam follow_beam(Block block, Block delay, Out wire);
    Beam sweep_beam(Block block, Vector& wire);

    bool learn_;
    Subspace subspace_;
    Tracker tracker_;
    Planner planner_;
    std::optional<Learner> learner_;
    Vector first_beam_, weights_, mean_, samples_;
    Vector held_, held_mean_; // the beam for the present outage, once it is known
    double sample_scale_;     // of the last report
    NoiseLevel noise_level_;
    ChangeDetector detector_;
    BeamRule rule_ = BeamRule::snr;
    double innovation_ = 1.0;
    Block updates_ = 0, rejected_ = 0;
    Block last_heard_ = -1; // the last block whose report showed the channel
};

} // namespace pilotloop
