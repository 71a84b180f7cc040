#pragma once

#include <pilotloop/air/modulator.h>
#include <pilotloop/air/ofdm/signalling.h>
#include <pilotloop/air/ofdm/true_peaks.h>
#include <pilotloop/linalg/row_fft.h>

namespace pilotloop {

/// An OFDM frame's samples for each antenna, within full scale even between the samples.
/// Pilots and beams have a column for each subcarrier, one pilot symbol after another.
class OfdmModulator final : public Modulator {
public:
    /// There is a format for each user.
    /// `hops` has pairs of beams of unit norm for the preamble, used in turn.
    /// `scale` leads from units of the noise to those of the converter.
    /// With `bursts`, a frame leaves out the end of its silence, which gives the radio a gap.
    OfdmModulator(const std::vector<OfdmFormat>& formats, const Matrix& hops, double scale,
                  bool bursts);

    Index antennas() const override { return hops_.rows(); }
    Index users() const override { return layout_.users; }
    Index data_symbols() const override { return layout_.data_elements(); }
    Index room(const std::vector<Index>& streams, bool is_whole) const override;
    Index frame_items() const override { return layout_.frame_samples - (bursts_ ? burst_gap : 0); }
    Index pilot_items() const override { return 0; }
    Index flush_items() const override { return bursts_ ? 0 : frame_items(); }

    void open(int epoch, std::int64_t block, Out pilots) override;
    double close(const std::vector<Payload>& payloads) override;
    void render(Index first, Window<Sample> items) const override;

    static constexpr Index burst_gap = 2; ///< samples

private:
    bool is_compact(const std::vector<Index>& streams, bool is_whole) const;
    /// Each user's count of streams. Throws if the payloads do not fit a frame.
    std::vector<Index> checked_streams(const std::vector<Payload>& payloads) const;
    /// Fills the streams of all who are served, and the common symbols. The elements along the
    /// beams are multiplied by `shrink`.
    void fill_frame(const std::vector<Payload>& payloads, const std::vector<Index>& streams,
                    float shrink);
    void add_streams(Index user, const Payload& payload, const OfdmAllocation& allocation,
                     float shrink);
    /// Each returns the largest power of any antenna's sample.
    float send_common(Index symbol, HeaderRoute route, float beam_level);
    float send_along_beams(Index symbol);
    float transform(Index symbol);
    auto beam_of(Index stream)
    {
        return beams_.middleCols(stream * layout_.subcarriers, layout_.subcarriers);
    }
    bool follows_beams(Index symbol) const;
    /// Hops 0 and 1 carry the preamble's halves. Hop 2, which is the next frame's hop 0, stands in
    /// for the data's beam where the common symbols follow none.
    auto hop(Index which) const { return hops_.col((2 * block_ + which) % hops_.cols()); }

    const OfdmFormat format_; // the first user's, for what is common
    const OfdmLayout& layout_;
    const Eigen::MatrixXcf hops_;
    const double scale_; // with the transform's own factor
    const bool bursts_;
    const OfdmSignalling signalling_;
    ResourceMaps maps_;
    RowFft fft_;
    TruePeaks peaks_;
    std::vector<ResourceGrid> scramblers_; // of each user
    Samples centring_; // phasors that move the band's centre to the carrier, for one period
    int epoch_ = 0;
    std::int64_t block_ = 0;
    // Of one stream after another, side by side. The frame uses the first so many.
    ResourceGrid grids_;
    Eigen::MatrixXcf beams_; // antennas x subcarriers
    Index streams_in_use_ = 0;
    bool is_compact_ = false;
    ResourceGrid common_;          // the preamble, the common reference and the common header
    Eigen::MatrixXcf common_beam_; // antennas x subcarriers, or empty if they follow none
    Eigen::MatrixXcf spectrum_;    // antennas x subcarriers, of one symbol
    Eigen::MatrixXcf bodies_;      // antennas x samples, with no prefixes and no gains
    Eigen::ArrayXf gains_;         // of each symbol
    Index symbols_in_use_ = 0;
};

} // namespace pilotloop
