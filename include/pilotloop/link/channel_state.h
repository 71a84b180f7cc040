#pragma once

#include <pilotloop/linalg/samples.h>
#include <pilotloop/precoding/precoder.h>

namespace pilotloop {

/// The transmitter's CSI and weights in one block, for all users. The sizes never change in a link.
struct ChannelState {
    /// The data has kept the share `kept` of its power. `stream_size` counts one stream's weights.
    ChannelState(Block block, const Beams& beams, double kept, Index stream_size,
                 Index most_streams);

    Block block;
    Block estimate_block; ///< an earlier one if the block holds that one's beams
    double data_snr;      ///< the power of all the data as it is sent, over the noise
    std::vector<std::int32_t> streams;
    /// Blocks since the newest one whose report is in the estimate, or -1 before the first.
    std::vector<std::int32_t> report_age;
    Samples estimate; ///< Steering::estimate of one user after another
    Samples weights;  ///< likewise, each filled up with zeros to the most streams
};

} // namespace pilotloop
