// The bytes of the messages to a monitor. A report is its fields, as linalg/archive.h writes them,
// and then its samples, which start at a multiple of 8 bytes and are read where they lie.
#pragma once

#include <pilotloop/linalg/archive.h>
#include <pilotloop/link/frame_report.h>

#include <memory>

namespace pilotloop {

struct ReportMessage {
    std::string_view bytes;
    std::shared_ptr<const void> owner; ///< keeps them alive
};

/// Samples within a message.
struct SampleView {
    const Sample* data = nullptr;
    Index size = 0;

    auto eigen() const { return Eigen::VectorXcf::Map(data, size); }
    Window<const Sample> columns(Index rows) const { return {data, rows, size / rows, rows}; }
};

/// A FrameReport as a monitor gets it.
struct SentFrame : FrameReport {
    SampleView weights, estimate; ///< as in Steering
    SampleView pilots;            ///< one after another; only in user 0's report
    SampleView symbols;
    std::shared_ptr<const void> owner;
};

struct TruthReport {
    std::int64_t epoch = 0, block = 0;
    SampleView channel;
    std::shared_ptr<const void> owner;
};

// These two throw std::invalid_argument unless the bytes are whole reports, and at least one.

std::vector<SentFrame> read_frames(const ReportMessage& message);
std::vector<TruthReport> read_truths(const ReportMessage& message);

/// Keeps its memory from one message to the next, since fresh pages cost more than the copy.
class FrameWriter {
public:
    void clear() { filled_ = 0; }
    void add(const FrameReport& report, const Vector& weights, const Vector& estimate,
             const Matrix& pilots, const std::vector<Sample>& symbols);
    /// Until the next call of add().
    std::string_view bytes() const;

private:
    Sample* extend(std::size_t count);
    void add_rounded(const Complex* values, Index count);

    Writer fields_;
    std::vector<Sample> storage_;
    std::size_t filled_ = 0;
};

} // namespace pilotloop
