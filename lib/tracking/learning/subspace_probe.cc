#include <pilotloop/tracking/learning/subspace_probe.h>

#include <algorithm>

namespace pilotloop {
namespace {

struct ProbeTuning {
    double idle_rate;       // probes a block while nothing is amiss
    double rate_per_share;  // of the channel's power that lies outside
    double neighbour_bonus; // since paths drift, and leak into the beams beside them
};

/// A learner needs more of its pilots inside, and must also look further afield.
constexpr ProbeTuning probe_tuning(bool learning)
{
    return learning ? ProbeTuning{0.5, 4.5, 12.0} : ProbeTuning{0.4, 8.0, 100.0};
}

constexpr double wide_memory = 24.0; // wide probes
// The rate rises with the share of the channel's power that lies outside, from this share on.
constexpr double tolerated_share = 0.03;
constexpr double beam_memory = 4.0;    // narrow probes
constexpr double narrow_memory = 96.0; // of all beams together
constexpr double least_outside = 0.05; // of a beam that is worth a probe
constexpr std::size_t most_probed_beams = 4;
// A filter corrects too high a guess at a power far sooner than too low a one.
constexpr double optimism = 2.0;
constexpr double least_share = 1e-3; // of the power inside, for a candidate
// The rough estimate brings much noise with it. It counts in full once this share of the power is
// outside, and hardly at all where beams have found most of it.
constexpr double share_for_the_estimate = 0.6;
// A PhaseSearch sends wide probes four times as often. Once it has beams, it leaves some blocks a
// second pilot inside: under a free common phase, one alone shows little of the fading.
constexpr double wide_memory_in_search = 4.0 * wide_memory, most_probes_beside_beams = 0.57;

} // namespace

SubspaceProbe::SubspaceProbe(const Basis& basis, double power, bool learning, Vector phasors)
    : antennas_(basis.antennas()), outside_rank_(antennas_ - basis.rank()), learning_(learning),
      beams_(std::move(phasors)), keeps_estimate_(!learning), level_(power),
      share_(beams_.shares_outside(basis.vectors())), sums_(RealVector::Zero(antennas_)),
      visits_(sums_), noises_(sums_), estimate_(Vector::Zero(antennas_))
{
}

void SubspaceProbe::serve(const PhaseSearch& search, const Vector& phasors)
{
    beams_.set_phasors(phasors);
    stage_ = search.stage();
    keeps_estimate_ = !search.suspects_phases();
    if (!keeps_estimate_)
        estimate_.setZero();
    if (PhaseSearch::wants_only_wide(stage_)) // what the beams held no longer counts
        sums_ = visits_ = RealVector::Zero(antennas_);
}

/// The mean of its probes, with the common level counted as half a probe.
double SubspaceProbe::beam_power(Index beam) const
{
    return (std::max(0.0, sums_(beam)) + 0.5 * level_) / (visits_(beam) + 0.5);
}

double SubspaceProbe::power_along(In direction)
{
    const RealVector weights = beams_.to_beams(direction).cwiseAbs2();
    double power = 0.0;
    for (Index beam = 0; beam < antennas_; ++beam)
        power += weights(beam) * beam_power(beam);
    return power;
}

/// So each beam is probed about as often as it is expected to have power.
RealVector SubspaceProbe::promises(const RealVector& ages) const
{
    const double bonus = probe_tuning(learning_).neighbour_bonus;
    RealVector promises = RealVector::Zero(antennas_);
    for (Index beam = 0, before = antennas_ - 1; beam < antennas_; before = beam++) {
        const Index after = beam + 1 < antennas_ ? beam + 1 : 0;
        const double inside_beside = 3.0 - share_(before) - share_(beam) - share_(after);
        const double beside = std::max(sums_(before), sums_(after)) / beam_memory;
        const double expected = beam_power(beam) + std::max(0.0, beside) +
                                (level_ + 0.1 * level_noise_) * (1.0 + bonus * inside_beside);
        // One loud probe may be noise, so it is repeated soon.
        const bool unconfirmed = visits_(beam) == 1.0 && sums_(beam) > 2.0 * noises_(beam) + level_;
        const double age = ages(beam);
        if (share_(beam) > least_outside)
            promises(beam) = expected * (unconfirmed && age > 24 ? antennas_ * age : age);
    }
    return promises;
}

double SubspaceProbe::outside_share(double level, double inside_power) const
{
    const double outside = std::max(0.0, level) * outside_rank_;
    return outside / (outside + inside_power);
}

/// A geometric mean is hardly raised by a few strong beams. For Gaussian samples it is under the
/// mean by Euler's constant.
double SubspaceProbe::diffuse_share(double inside_power) const
{
    constexpr double euler = 0.5772;
    const double typical = std::max(0.0, level_noise_ * std::expm1(log_narrow_ + euler));
    return outside_share(level_, inside_power) * std::min(1.0, typical / level_);
}

double SubspaceProbe::probe_rate(Index count, double inside_power) const
{
    const double sure_level = level_ - 1.2 * level_noise_ / std::sqrt(wide_memory);
    const double excess = std::max(0.0, outside_share(sure_level, inside_power) - tolerated_share);
    double most = count > 1 ? std::floor(count * 0.7) : 0.5;
    if (stage_ > PhaseSearch::Stage::blind)
        most = std::min(most, most_probes_beside_beams * count);
    const ProbeTuning tuning = probe_tuning(learning_);
    const double idle = tuning.idle_rate * std::min(1.0, count / 3.0);
    return std::min(idle + tuning.rate_per_share * excess * count / 3.0, most);
}

void SubspaceProbe::advance(Block blocks, const Fading& fading)
{
    constexpr Block lag = 16; // about the time between two renewals
    const double decay =
        std::pow(std::min(1.0, std::abs(fading.correlation(lag))), 1.0 * blocks / lag);
    estimate_ *= std::polar(decay, blocks * std::arg(fading.correlation(1)));
}

void SubspaceProbe::rescale(Complex gain)
{
    level_ *= std::norm(gain);
    sums_ *= std::norm(gain);
    estimate_ *= gain;
}

bool SubspaceProbe::observe(In outside, Complex sample, double noise)
{
    const Vector beams = beams_.to_beams(outside);
    const RealVector weights = beams.cwiseAbs2();
    const double energy = weights.sum(), received = (std::norm(sample) - noise) / energy;
    Index peak = 0;
    const bool narrow = weights.maxCoeff(&peak) > 16.0 / (antennas_ + 100.0) * energy;
    if (narrow) {
        // A beam's own share may be too small to be the probe's peak.
        weights.cwiseQuotient(share_.cwiseMax(least_outside)).maxCoeff(&peak);
        const double kept = std::min(1.0, (beam_memory - 1.0) / visits_(peak));
        sums_(peak) = kept * sums_(peak) + received;
        visits_(peak) = kept * visits_(peak) + 1.0;
        noises_(peak) = noise / energy;
        narrow_reports_ = std::min(narrow_reports_ + 1.0, narrow_memory);
        const double log_power = std::log(std::max(std::norm(sample) / noise, 1e-6));
        log_narrow_ += (log_power - log_narrow_) / narrow_reports_;
    } else {
        const bool is_idle = stage_ == PhaseSearch::Stage::idle;
        level_reports_ =
            std::min(level_reports_ + 1.0, is_idle ? wide_memory : wide_memory_in_search);
        level_noise_ = noise / energy;
        level_ = std::max(level_ + (received - level_) / level_reports_, 0.01 * level_noise_);
    }
    if (keeps_estimate_) {
        const double power = narrow ? beam_power(peak) : level_;
        estimate_ += beams * ((sample - beams.dot(estimate_)) * power / (power * energy + noise));
    }
    return !narrow;
}

RealVector SubspaceProbe::sure_powers(double inside_power) const
{
    RealVector sure(antennas_);
    for (Index beam = 0; beam < antennas_; ++beam) {
        // What noise gives once in a thousand times, by the number of probes. To displace part of
        // a given model, a beam far from those inside must also stand out from the others.
        const double apart = std::min({share_((beam + antennas_ - 1) % antennas_), share_(beam),
                                       share_((beam + 1) % antennas_)});
        const double usual = noises_(beam) + (learning_ ? 0.0 : level_ * apart * apart);
        const double chance = visits_(beam) ? usual * (0.6 + 5.5 / visits_(beam)) : 0.0;
        const bool real = visits_(beam) && sums_(beam) > chance * visits_(beam);
        const bool matters = beam_power(beam) > least_share * inside_power;
        sure(beam) = real && matters ? optimism * beam_power(beam) : 0.0;
    }
    return sure;
}

std::vector<SubspaceProbe::Candidate> SubspaceProbe::propose(double inside_power)
{
    std::vector<Candidate> candidates;
    RealVector sure = sure_powers(inside_power);
    // Beams hold their power over time. The estimate is only this moment's, so it counts for less.
    Vector rest = estimate_;
    for (Index beam = 0; candidates.size() + 1 < most_probed_beams && sure.maxCoeff(&beam) > 0.0;) {
        candidates.push_back({beams_.beam(beam), sure(beam)});
        sure(beam) = 0.0;
        rest(beam) = 0.0;
    }
    const double need = std::min(1.0, outside_share(level_, inside_power) / share_for_the_estimate);
    const double power = rest.squaredNorm() * std::pow(need, 3);
    if (power > least_share * inside_power && power > level_noise_)
        candidates.push_back({beams_.from_beams(rest), power});
    return candidates;
}

void SubspaceProbe::follow(const Basis& basis, const RealVector& shares, double captured_power)
{
    for (Index beam = 0; beam < antennas_; ++beam) {
        if (shares(beam) < 0.8 * share_(beam)) // what was received there may be inside now
            sums_(beam) = visits_(beam) = 0.0;
    }
    share_ = shares;
    level_ = std::max(level_ - captured_power / outside_rank_, 0.5 * level_);
    Vector outside = beams_.from_beams(estimate_);
    basis.remove_from(outside);
    estimate_ = beams_.to_beams(outside);
}

} // namespace pilotloop
