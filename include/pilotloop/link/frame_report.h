#pragma once

#include <pilotloop/linalg/matrix.h>

#include <cmath>
#include <cstdint>
#include <limits>

namespace pilotloop {

/// What a receiver has measured and sent back, in dB. NaN stands for what it has not.
struct ReceiverFigures {
    static constexpr double unknown = std::numeric_limits<double>::quiet_NaN();

    double snr_db = unknown, array_gain_db = unknown, level_dbfs = unknown;

    /// A receiver that has lost the frames may still report pilots, and then only its level.
    bool hears_no_frames() const
    {
        return !std::isnan(level_dbfs) && std::isnan(snr_db) && std::isnan(array_gain_db);
    }

    template <class Archive> void visit(Archive& archive)
    {
        archive(snr_db, array_gain_db, level_dbfs);
    }
};

/// How a user's acknowledged packets are faring. The counts are since its encoder was made.
struct Traffic {
    std::int64_t scheme = -1; ///< Scheme::number() of the last data, or -1 before any
    std::int64_t delivered_bytes = 0, delivered_packets = 0;
    std::int64_t lost_packets = 0; ///< given up or dropped

    template <class Archive> void visit(Archive& archive)
    {
        archive(scheme, delivered_bytes, delivered_packets, lost_packets);
    }
};

/// What went out to one user in one block, and what the transmitter expected of it.
struct FrameReport {
    std::int64_t epoch = 0, block = 0;
    std::int64_t user = 0, users = 1; ///< a block has a report for each, in order
    bool late = false;         ///< it left without its own pilots or beam, or behind the clock
    bool behind_clock = false; ///< it left too long after its air time
    double sent_at = 0.0;      ///< in seconds of std::chrono::steady_clock
    double predicted_snr = 0.0, data_snr = 0.0, innovation = 1.0;
    std::int64_t lost_feedback = 0, rejected_feedback = 0; ///< so far in the epoch
    std::int64_t feedback_age = 0;  ///< blocks since the newest one whose report is in the beam
    std::int64_t late_feedback = 0; ///< so far: reports that counted as lost, and then came
    bool locked = false;            ///< the receiver's reports are coming, and it hears the frames
    ReceiverFigures reported;       ///< by the newest of them that is due, while they come
    std::int64_t shed = 0;          ///< blocks so far in which the filter left work out, to keep up
    Traffic traffic;

    /// Hands each field to `archive`, which reads or writes it.
    template <class Archive> void visit(Archive& archive)
    {
        archive(epoch, block, user, users, late, behind_clock, sent_at, predicted_snr, data_snr,
                innovation, lost_feedback, rejected_feedback, feedback_age, late_feedback, locked,
                reported, shed, traffic);
    }
};

} // namespace pilotloop
