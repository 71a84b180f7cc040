#pragma once

#include <pilotloop/air/link_diagnosis.h>
#include <pilotloop/air/ofdm/correlator.h>
#include <pilotloop/air/ofdm/delay_profile.h>
#include <pilotloop/air/ofdm/signalling.h>

namespace pilotloop {

struct AntennaSync {
    Index antenna;
    ResourceGrid grid;
    Preamble preamble;
};

/// The symbols before the pilots, as they were received at one alignment.
struct SyncSymbols {
    Alignment at;
    std::vector<AntennaSync> antennas; ///< less the silent ones, but never empty
    FrameProfile profile;              ///< of the preamble
    FrameProfile beam_profile = {};    ///< of the reference symbols
};

struct OfdmFrame {
    Header header;     ///< the common one
    HeaderRoute route; ///< of that
    SyncSymbols sync;
    bool is_left_out = false; ///< the common header says that this user is not served
    /// This user's header and what it gives, unless it is left out or its beam is too weak.
    struct Own {
        Header header;
        OfdmAllocation allocation;
        Index count; ///< of data symbols
    };
    std::optional<Own> own = {};
    bool in_step = true; ///< it goes on from the frames before it
};

/// Finds an OFDM preamble with a header of our link behind it. Whatever else it finds goes only
/// to the diagnosis.
class OfdmAcquisition {
public:
    /// All three must outlive it.
    OfdmAcquisition(const OfdmFormat& format, const FftFrontEnd& front_end,
                    LinkDiagnosis& diagnosis, Index receive_antennas);

    SyncSymbols sync(const Streams& samples, const Alignment& at) const;
    /// The elements of the header on this route, each weighted by its gain over the noise.
    /// `known` is the profile of the frames before this one.
    Matrix header_elements(const SyncSymbols& sync, HeaderRoute route, DelayProfile known) const;
    /// The gains of this user's beam, from its reference symbol at one antenna.
    Vector own_gains(const Vector& reference, double noise) const;

    /// A frame at the alignment that is expected.
    std::optional<OfdmFrame> check(const Streams& samples, const Alignment& expected,
                                   const DelayProfile& known);
    /// A frame that starts within a frame's length of `from`, at any carrier offset that the
    /// samples hold. `origin` is as for the correlator.
    std::optional<OfdmFrame> search(const Streams& samples, double from, Index origin);
    /// The same at a known CFO, which needs a beam but no preamble.
    std::optional<OfdmFrame> reacquire(const Streams& samples, double from, Alignment at);
    /// After a search in vain: where the searches so far together show a preamble, if they do.
    std::optional<Alignment> faint_preamble(const Streams& samples);

    const SchmidlCoxCorrelator& correlator() const { return correlator_; }
    const OfdmSignalling& signalling() const { return signalling_; }
    const DelayTransform& delays() const { return delays_; }

private:
    SyncSymbols first_symbols(const Streams& samples, const Alignment& at, Index count) const;
    /// How sharp the profile is with the carrier so many pairs of subcarriers away, lowest first.
    /// At a wrong carrier the scrambler stays on, and leaves the profile as flat as noise's.
    RealVector sharpness(const Streams& samples, const Alignment& at) const;
    Alignment with_sharpest(Alignment at, const RealVector& sharpness) const;
    /// A frame of any link, from a rough alignment.
    std::optional<OfdmFrame> acquire(const Streams& samples, Alignment at) const;
    std::optional<OfdmFrame> decode(const SyncSymbols& sync, const DelayProfile& known) const;
    /// The header on this route, of any link, unless it is likely to be noise.
    std::optional<Header> read_header(const SyncSymbols& sync, HeaderRoute route,
                                      const DelayProfile& known) const;
    /// The common header that goes with this user's own, where it could not be decoded.
    Header common_header(const Header& own, const SyncSymbols& sync,
                         const DelayProfile& known) const;
    /// Whether a header that was decoded from these code symbols is unlikely to be noise.
    bool is_credible(const Header& header, const Vector& received, bool is_punctured) const;
    bool is_ours(const std::optional<Header>& header) const;
    std::optional<OfdmFrame> if_ours(std::optional<OfdmFrame> frame);
    bool holds_swapped_frame(const Streams& samples, double from) const;

    const OfdmFormat& format_;
    const OfdmLayout& layout_;
    const FftFrontEnd& front_end_;
    LinkDiagnosis& diagnosis_;
    const OfdmSignalling signalling_;
    const bool takes_streams_;
    const DelayTransform delays_;
    const Index widest_shift_; // in pairs of subcarriers
    SchmidlCoxCorrelator correlator_;
    const ReferenceCorrelator own_reference_, common_reference_;
    RealVector mean_sharpness_; // of the clearest faint preamble, around this frequency
    double faint_frequency_ = 0.0;
    std::optional<Header> last_header_;
    HeaderRoute last_route_ = HeaderRoute::spread;
};

} // namespace pilotloop
