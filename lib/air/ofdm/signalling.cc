#include <pilotloop/air/ofdm/signalling.h>

namespace pilotloop {
namespace {

/// The first user's digit is the least significant.
std::uint16_t grant_of_digits(const std::vector<Index>& streams, Index radix)
{
    Index grant = 0;
    for (auto user = streams.rbegin(); user != streams.rend(); ++user)
        grant = grant * radix + std::min(*user, radix - 1);
    return grant;
}

} // namespace

OfdmSignalling::OfdmSignalling(const OfdmFormat& format) : format_(format)
{
    while (std::pow(radix_, format.layout.users) > 0x10000)
        --radix_;
}

Header OfdmSignalling::own_header(int epoch, std::int64_t block, const OfdmAllocation& allocation,
                                  Index count) const
{
    Header header =
        format_.identity.header(epoch, block, count, allocation.streams * allocation.room());
    header.key ^= key_mask(allocation.streams);
    return header;
}

Header OfdmSignalling::compact_header(int epoch, std::int64_t block,
                                      const std::vector<Index>& streams) const
{
    return format_.identity.grant_header(epoch, block, grant_of_digits(streams, radix_));
}

Header OfdmSignalling::common_header(int epoch, std::int64_t block,
                                     const std::vector<Index>& streams, bool all_full) const
{
    const auto [fewest, most] = std::minmax_element(streams.begin(), streams.end());
    if (*fewest == 0) {
        Header header = format_.identity.grant_header(epoch, block, grant_of_digits(streams, 2));
        header.fill = Fill::counted;
        return header;
    }
    if (!all_full || *fewest != *most)
        return format_.identity.header(epoch, block, 0, 1);
    Header header = format_.identity.header(epoch, block, 1, 1);
    header.key ^= key_mask(*most);
    return header;
}

Index OfdmSignalling::streams_in(const Header& header) const
{
    return streams_of_mask(header.key ^ format_.identity.key());
}

bool OfdmSignalling::has_link_word(const Header& header) const
{
    return header.fill != Fill::counted && format_.identity.grant_in(header) == 0;
}

bool OfdmSignalling::owns(const Header& header) const
{
    const Index streams = streams_in(header), users = format_.layout.users;
    if (header.fill == Fill::granted) // a link's only user is either left out or has its own header
        return streams == 1 &&
               format_.identity.grant_in(header) < (users > 1 ? std::pow(radix_, users) : 1);
    return streams > 0 && (header.fill == Fill::counted || has_link_word(header));
}

bool OfdmSignalling::leaves_out(const Header& common) const
{
    Index grant = format_.identity.grant_in(common);
    if (common.fill != Fill::granted)
        return format_.layout.users > 1 && common.fill == Fill::counted &&
               (grant >> format_.user & 1) == 0;
    for (Index user = 0; user < format_.user; ++user)
        grant /= radix_;
    return grant % radix_ == 0;
}

OfdmAllocation OfdmSignalling::allocation(const Header& header) const
{
    if (header.fill != Fill::granted)
        return OfdmAllocation::of(format_.layout, {streams_in(header)}, 0, false);
    std::vector<Index> streams;
    for (Index grant = format_.identity.grant_in(header); grant > 0; grant /= radix_)
        streams.push_back(grant % radix_);
    return OfdmAllocation::of(format_.layout, streams, format_.user, true);
}

} // namespace pilotloop
