#include <pilotloop/tracking/learning/phase_search.h>

#include <algorithm>

namespace pilotloop {
namespace {

// With the right phases, a direction inside soon has this many times the diffuse power of one
// outside. The search starts once the diffuse share's excess over that has added up. A rich
// channel leaves up to the second share outside even on calibrated antennas.
constexpr double hopeless_contrast = 9.0, least_hopeless_share = 0.35, excess_to_start = 1.4;
// The sketch's memory grows with its age, since the first references are poor. In renewals.
constexpr double first_memory = 4.0, longest_sketch_memory = 170.0;
constexpr Index most_modes = 6;

// The rest are SNRs of one antenna's entry in the modes.
constexpr double clear_mode = 1.0; // worth a direction of the basis
// The strongest mode gives usable phases at the first. Under the second, fitting all the modes to
// beams would lock on to their noise.
constexpr double snr_for_phases = 0.7, snr_for_all_modes = 1.5;
// Over all modes. An error of phase has a variance of about 1 / (2 snr).
constexpr double sharp_snr = 6.0, final_snr = 15.0;

// Noise gives a beam a share of 1 / (antennas snr).
constexpr double least_beam_over_noise = 1.5;
// In nats an antenna. New phases gain about the first by fitting the noise. Wrong ones gain under
// the second, once the sketch is so many renewals old.
constexpr double nats_of_overfit = 0.85, nats_of_right_phases = 0.55, age_to_judge = 12.0;
// Beams suit the array if they explain this share of the modes' information.
constexpr double explained_by_beams = 0.4;
// A channel with too many directions has no strong modes: they stay under this SNR after so much
// effort. The search then gives way to the rough estimate, if the probes suffice to keep that
// fresh.
constexpr double snr_to_go_on = 7.0, effort_to_give_up = 10.0, effort_a_renewal_to_give_up = 0.1;
constexpr double patience_after_failure = 100.0;

} // namespace

PhaseSearch::Findings PhaseSearch::update(DftBeams& beams, double diffuse_share)
{
    const Index antennas = beams.phasors().size();
    Findings findings{Matrix(antennas, 0), RealVector::Zero(antennas)};
    if (stage_ == Stage::idle) {
        watch(beams, diffuse_share);
        return findings;
    }
    sketch_.forget(1.0 - 1.0 / std::min(first_memory + ++age_, longest_sketch_memory));
    const Modes modes = sketch_.modes(most_modes);
    if (!modes.snrs.size())
        return findings;
    if (effort_ > std::max(effort_to_give_up, effort_a_renewal_to_give_up * age_) &&
        modes.snrs.sum() < snr_to_go_on) {
        beams.set_phasors(old_phasors_);
        patience_ *= patience_after_failure;
        has_failed_ = true;
        stage_ = Stage::idle;
        return findings;
    }
    if (stage_ == Stage::blind && age_ > first_memory && modes.snrs(0) > snr_for_phases)
        stage_ = Stage::blurred;
    if (stage_ != Stage::blind)
        findings.beam_shares = refine(modes, beams);
    const Index wanted = std::max(first_modes, (modes.snrs.array() > clear_mode).count());
    findings.modes = modes.vectors.leftCols(std::min(wanted, modes.snrs.size()));
    return findings;
}

void PhaseSearch::watch(const DftBeams& beams, double diffuse_share)
{
    const double outside = beams.phasors().size() - sketch_.rank();
    const double hopeless =
        std::max(least_hopeless_share, outside / (outside + hopeless_contrast * sketch_.rank()));
    excess_ = std::max(0.0, excess_ + diffuse_share - hopeless);
    if (excess_ < patience_ * excess_to_start)
        return;
    stage_ = Stage::blind;
    age_ = excess_ = effort_ = 0.0;
    has_failed_ = false;
    old_phasors_ = beams.phasors();
    sketch_.forget(0.0);
}

/// Returns the beams' shares of the power.
RealVector PhaseSearch::refine(const Modes& modes, DftBeams& beams)
{
    if (modes.snrs(0) < snr_for_all_modes) {
        const Vector phasors = modes.vectors.col(0).unaryExpr(&phasor_of);
        beams.set_phasors(phasors * phasor_of(phasors.dot(beams.phasors())));
    } else {
        beams.set_phasors(SparseFit(modes, beams).improved);
    }
    DftBeams old_beams(old_phasors_);
    const SparseFit fit(modes, beams), old_fit(modes, old_beams);
    const double snr = modes.snrs.sum(), information = modes.snrs.array().log1p().sum();
    if (age_ > age_to_judge &&
        old_fit.nats > std::max(nats_of_right_phases, fit.nats - nats_of_overfit)) {
        beams.set_phasors(old_phasors_);
        patience_ *= 2.0;
        stage_ = Stage::idle;
    } else if (snr > final_snr && fit.nats > explained_by_beams * information) {
        stage_ = Stage::idle;
    } else if (snr > sharp_snr) {
        stage_ = Stage::sharp;
    }
    const double least = least_beam_over_noise / (snr * beams.phasors().size());
    return (fit.shares.array() > least).select(fit.shares, 0.0);
}

} // namespace pilotloop
