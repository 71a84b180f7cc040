#pragma once

#include <pilotloop/air/ofdm/equaliser.h>
#include <pilotloop/air/ofdm/header_combiner.h>
#include <pilotloop/air/ofdm/noise_balance.h>
#include <pilotloop/air/ofdm/tracking_loop.h>
#include <pilotloop/air/waveform_demodulator.h>

namespace pilotloop {

/// A frame whose header cannot be read loses its data. Its pilots are still reported while the
/// preambles go on and their numbers are known, which lets a link start that needs its beam.
class OfdmDemodulator final : public WaveformDemodulator {
public:
    /// `format` is this user's, and `first_block` is as for FrameCount.
    OfdmDemodulator(const OfdmFormat& format, Index receive_antennas, double sample_rate,
                    std::optional<std::int64_t> first_block);

    /// The power delay profiles along the preamble's beams and along the data's, in the bins of
    /// DelayTransform. Only the thread that calls receive() may ask.
    std::pair<RealVector, RealVector> delay_profiles() const
    {
        return {tracking_.profile().mean().power, tracking_.beam_profile().mean().power};
    }

private:
    using Lock = OfdmTrackingLoop::Lock;

    bool is_tracking() const override { return tracking_.lock() != Lock::none; }
    Index samples_needed(State state) const override;
    bool find(const Streams& raw, State state) override;
    PilotReport read(const Streams& raw) override;
    void miss(const Streams& raw, std::vector<PilotReport>& reports) override;

    std::optional<OfdmFrame> search(const Streams& samples);
    /// Returns whether they changed.
    bool learn_tones();
    void learn_tones_blindly(const Streams& raw);

    /// The first symbols at each antenna of `sync`, with their noises made equal.
    /// It also sets `guard_powers_`.
    std::vector<ResourceGrid> grids_of(const Streams& samples, const SyncSymbols& sync,
                                       Index count);
    Samples pilots_of(const std::vector<ResourceGrid>& grids, const SyncSymbols& sync) const;
    /// The pilots at the expected alignment, if a preamble is there and its number is known.
    std::optional<PilotReport> read_without_header(const Streams& samples, double level);
    void note_common(const Header& header);
    /// The power of the first reference symbol at all the antennas together, less their noise.
    /// Nothing if a burst has hit it.
    std::optional<double> reference_power(const SyncSymbols& sync, double noise) const;

    const OfdmFormat format_;
    const OfdmLayout& layout_;
    HeaderCombiner combiner_;
    const FftFrontEnd front_end_;
    OfdmAcquisition acquisition_;
    OfdmTrackingLoop tracking_;
    NoiseBalance balance_;
    OfdmEqualiser equaliser_;
    Eigen::ArrayXd guard_powers_;                   // of each symbol, as means over the antennas
    bool is_compact_ = false, is_left_out_ = false; // by the last common header
    OfdmFrame frame_ = {};                          // the last that was found
};

} // namespace pilotloop
