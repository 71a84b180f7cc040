// The OFDM frame, versions 1 and 2. docs/ofdm.md describes it, and recordings depend on all of it.
#pragma once

#include <pilotloop/air/alignment.h>
#include <pilotloop/air/link_identity.h>

namespace pilotloop {

/// A row for each subcarrier and a column for each OFDM symbol. An entry is a resource element.
using ResourceGrid = Eigen::MatrixXcf;

/// The parts come in this order: the preamble's two halves, one reference symbol, the header,
/// the pilots, the other reference symbols, and the data. Their lengths are in OFDM symbols.
///
/// With several users, that reference and header are common to all and follow nobody's beam. One
/// more of each comes before the pilots, which all users get at once along their own beams.
/// That is an ordinary frame with one stream a user. OfdmAllocation has the others.
struct OfdmLayout {
    static constexpr Index most_data = 0xFFFF; ///< symbols a frame, which the header must count
    static constexpr Index least_subcarriers = 8;
    /// The fewest elements in each half of the preamble, and in the header.
    static constexpr Index least_in_preamble = 48, least_in_header = 96;
    static constexpr Index least_silence = 32; ///< samples: a radio's filters hold some back

    /// The least that leaves a quarter of the band empty, and has no prime factor above 5.
    static Index default_fft_size(Index subcarriers);

    /// The frame may be too short to hold any data.
    OfdmLayout(Index subcarriers, Index fft_size, Index cyclic_prefix, Index pilots,
               Index references, Index frame_samples, Index users);

    Index subcarriers, fft_size, cyclic_prefix, pilots, references, frame_samples, users;
    Index repeats; ///< the length of each half of the preamble
    Index header_symbols;
    Index phase_pilots; ///< phase-tracking pilots in each symbol of data
    Index symbols;      ///< that are sent; silence fills the rest of the frame

    Index symbol_samples() const { return fft_size + cyclic_prefix; }
    Index first_reference() const { return 2 * repeats; }
    Index first_header() const { return first_reference() + 1; }
    Index common_symbols() const { return first_header() + header_symbols; }
    /// A single user's own reference and header are the common ones.
    Index own_reference() const { return users > 1 ? common_symbols() : first_reference(); }
    Index own_header() const { return own_reference() + 1; }
    /// Also the length of the preamble and headers: all that a receiver needs to find a frame.
    Index first_pilot() const { return own_header() + header_symbols; }
    Index first_data() const { return first_pilot() + pilots + references - 1; }
    /// What a frame with no padding needs besides its data.
    Index overhead() const { return first_data() + (least_silence - 1) / symbol_samples() + 1; }
    bool is_pilot(Index symbol) const
    {
        return symbol >= first_pilot() && symbol < first_pilot() + pilots;
    }

    Index data_elements() const { return (symbols - first_data()) * (subcarriers - phase_pilots); }

    /// A subcarrier's distance from the carrier, in spacings.
    double from_centre(Index subcarrier) const { return subcarrier - (subcarriers - 1) / 2.0; }
    /// Of the first subcarrier, in cycles a sample.
    double lowest_frequency() const { return from_centre(0) / fft_size; }
    /// The subcarrier of a phase-tracking pilot. They move, and so measure the whole band.
    Index phase_pilot(Index symbol, Index which) const;
    /// The gain of each of a symbol's places for data. As the phase-tracking pilots move, a place
    /// lies on either of two neighbouring subcarriers. The equaliser's noise goes as 1 / power, so
    /// the place has the harmonic mean of their powers. A plain mean would hide a null.
    /// `gains` has a column for each stream, and the streams take the result in turn.
    Vector data_gains(const Matrix& gains) const;
};

/// How a header is sent. The common one takes either of the first two, and the receiver tries both.
/// In a compact frame its beam is the sum of the served users'. In an ordinary frame of several
/// users it is always spread, and a third hopping beam stands in for the data's.
enum class HeaderRoute {
    beam,   ///< all along the data's beam
    spread, ///< a third along it, and a third along each of the preamble's beams
    own     ///< that of one user among several, which comes later and takes that user's beam
};

/// What both ends of an OFDM waveform agree on. Users differ only in the scramblers of their own
/// symbols.
struct OfdmFormat {
    OfdmLayout layout;
    ResourceGrid scrambler; ///< a phasor for every element; known elements are nothing else
    LinkIdentity identity;
    Index user;

    static constexpr int header_version = 2; ///< it has the fields of that single-carrier header
    /// Where a compact frame's header follows the beams, the elements that would otherwise hop
    /// still do, at this amplitude. It reaches the users who lie in those beams' nulls.
    static constexpr float hop_overlay = 0.3f;

    /// The header's elements, before the scrambler.
    ResourceGrid header_elements(const Header& fields) const;
    /// Adds up the elements that carry each of the code's symbols.
    Vector header_symbols(const Matrix& elements) const;
    /// Otherwise the element is sent along the preamble's beam for its subcarrier.
    bool follows_beam(HeaderRoute route, Index subcarrier, Index header_symbol) const
    {
        return route != HeaderRoute::spread || (subcarrier / 2 + header_symbol) % 3 == 0;
    }
};

} // namespace pilotloop
