// How an OFDM frame's headers tell who is served, and with how many streams. Recordings depend on
// it.
#pragma once

#include <pilotloop/air/ofdm/allocation.h>

namespace pilotloop {

/// There are three means, and a frame of version 1 uses none of them:
/// - A header that counts data has its streams in a mask on its CRC.
/// - A compact frame has one header, of Fill::granted, whose grant has a digit for each user.
/// - An ordinary frame that leaves some users out has a common header of Fill::counted, whose grant
///   has a bit for each user.
class OfdmSignalling {
public:
    /// `format` must outlive it.
    explicit OfdmSignalling(const OfdmFormat& format);

    /// For one user, in a compact frame.
    Index most_granted() const { return radix_ - 1; }

    /// For `count` symbols of data in an ordinary frame.
    Header own_header(int epoch, std::int64_t block, const OfdmAllocation& allocation,
                      Index count) const;
    /// For a frame whose users have these counts of streams.
    Header compact_header(int epoch, std::int64_t block, const std::vector<Index>& streams) const;
    /// The common header of an ordinary frame of several users. `all_full` if all fill their room.
    Header common_header(int epoch, std::int64_t block, const std::vector<Index>& streams,
                         bool all_full) const;

    bool owns(const Header& header) const;
    /// Whether its word can be checked, as that of a count or a grant cannot.
    bool has_link_word(const Header& header) const;
    /// The rest take headers that the link owns.
    Index streams_in(const Header& header) const;
    /// Whether a common header says that this user is not served.
    bool leaves_out(const Header& common) const;
    /// This user's, by its own header or by a compact frame's that serves it.
    OfdmAllocation allocation(const Header& header) const;

private:
    const OfdmFormat& format_;
    Index radix_ = stream_limit + 1;
};

} // namespace pilotloop
