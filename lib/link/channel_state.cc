#include <pilotloop/link/channel_state.h>

#include <algorithm>

namespace pilotloop {

ChannelState::ChannelState(Block block, const Beams& beams, double kept, Index stream_size,
                           Index most_streams)
    : block(block), estimate_block(beams.front().block), data_snr(kept * beams.front().data_snr),
      estimate(beams.size() * beams.front().estimate.size()),
      weights(Samples::Zero(beams.size() * most_streams * stream_size))
{
    Index user = 0;
    for (const Steering& own : beams) {
        const Block newest = own.presence.newest_usable;
        streams.push_back(own.streams);
        report_age.push_back(newest < 0 ? -1 : std::min<Block>(block - newest, INT32_MAX));
        estimate.segment(user * own.estimate.size(), own.estimate.size()) =
            own.estimate.cast<Sample>();
        weights.segment(user++ * most_streams * stream_size, own.weights.size()) =
            own.weights.cast<Sample>();
    }
}

} // namespace pilotloop
