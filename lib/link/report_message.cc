#include <pilotloop/link/report_message.h>

#include <algorithm>

namespace pilotloop {
namespace {

std::size_t samples_to_hold(std::size_t bytes)
{
    return (bytes + sizeof(Sample) - 1) / sizeof(Sample);
}

template <class Archive> void visit_fields(Archive& archive, SentFrame& frame)
{
    archive(static_cast<FrameReport&>(frame), frame.weights.size, frame.estimate.size,
            frame.pilots.size, frame.symbols.size);
}

template <class Archive> void visit_fields(Archive& archive, TruthReport& truth)
{
    archive(truth.epoch, truth.block, truth.channel.size);
}

std::array<SampleView*, 4> views_of(SentFrame& frame)
{
    return {&frame.weights, &frame.estimate, &frame.pilots, &frame.symbols};
}

std::array<SampleView*, 1> views_of(TruthReport& truth) { return {&truth.channel}; }

template <class Report> std::vector<Report> read_in_place(const ReportMessage& message)
{
    static const Index room_of_fields = [] {
        Writer writer;
        Report any;
        visit_fields(writer, any);
        return samples_to_hold(writer.bytes().size());
    }();
    std::string_view rest = message.bytes;
    if (reinterpret_cast<std::uintptr_t>(rest.data()) % alignof(Sample))
        throw std::invalid_argument("its samples are not aligned");
    const auto take = [&rest](Index count) {
        if (count < 0 || count > Index(rest.size() / sizeof(Sample)))
            throw std::invalid_argument("it is cut short");
        const std::string_view taken = rest.substr(0, count * sizeof(Sample));
        rest.remove_prefix(taken.size());
        return taken;
    };
    std::vector<Report> reports;
    do {
        Report& report = reports.emplace_back();
        Reader fields(take(room_of_fields));
        visit_fields(fields, report);
        for (SampleView* view : views_of(report))
            view->data = reinterpret_cast<const Sample*>(take(view->size).data());
        report.owner = message.owner;
    } while (!rest.empty());
    return reports;
}

} // namespace

std::vector<SentFrame> read_frames(const ReportMessage& message)
{
    return read_in_place<SentFrame>(message);
}

std::vector<TruthReport> read_truths(const ReportMessage& message)
{
    return read_in_place<TruthReport>(message);
}

void FrameWriter::add(const FrameReport& report, const Vector& weights, const Vector& estimate,
                      const Matrix& pilots, const std::vector<Sample>& symbols)
{
    SentFrame frame{report,
                    {nullptr, weights.size()},
                    {nullptr, estimate.size()},
                    {nullptr, pilots.size()},
                    {nullptr, Index(symbols.size())},
                    nullptr};
    std::string& fields = fields_.bytes();
    fields.clear();
    visit_fields(fields_, frame);
    const std::size_t room = samples_to_hold(fields.size());
    fields.resize(room * sizeof(Sample));
    std::memcpy(static_cast<void*>(extend(room)), fields.data(), fields.size());
    add_rounded(weights.data(), weights.size());
    add_rounded(estimate.data(), estimate.size());
    add_rounded(pilots.data(), pilots.size());
    std::copy(symbols.begin(), symbols.end(), extend(symbols.size()));
}

std::string_view FrameWriter::bytes() const
{
    return {reinterpret_cast<const char*>(storage_.data()), filled_ * sizeof(Sample)};
}

Sample* FrameWriter::extend(std::size_t count)
{
    filled_ += count;
    storage_.resize(std::max(storage_.size(), filled_));
    return storage_.data() + filled_ - count;
}

void FrameWriter::add_rounded(const Complex* values, Index count)
{
    std::copy_n(reinterpret_cast<const double*>(values), 2 * count,
                reinterpret_cast<float*>(extend(count)));
}

} // namespace pilotloop
