#include "arrays.h"

#include <pilotloop/sim/monitor.h>

namespace pilotloop::bindings {
namespace {

using StartTuple = std::tuple<Index, std::int64_t, std::int64_t, Array>;

double from_decibels(double value) { return std::pow(10.0, value / 10.0); }

/// Keeps the newest block that was scored, since its vectors are seldom asked for.
struct BoundMonitor : Monitor {
    using Monitor::Monitor;
    ScoredBlock newest;

    py::list as_rows(std::vector<ScoredBlock> scored)
    {
        py::list rows;
        for (const ScoredBlock& block : scored) {
            const FrameReport& frame = block.frame;
            rows.append(py::make_tuple(
                frame.epoch, frame.block, frame.sent_at, int(frame.late), int(frame.behind_clock),
                int(block.missed), frame.lost_feedback, frame.rejected_feedback, frame.feedback_age,
                frame.late_feedback, int(frame.locked), frame.innovation,
                py::make_tuple(from_decibels(frame.reported.snr_db),
                               from_decibels(frame.reported.array_gain_db),
                               from_decibels(frame.reported.level_dbfs)),
                py::make_tuple(frame.predicted_snr, block.beam_snr, block.perfect_snr, block.nmse,
                               block.signal, block.distortion, block.bit_errors, block.bits)));
        }
        if (!scored.empty())
            newest = std::move(scored.back());
        return rows;
    }

    py::list score(const py::array_t<Sample, py::array::c_style>& symbols,
                   const std::vector<StartTuple>& tuples)
    {
        std::vector<HeardBlockStart> starts;
        for (const auto& [position, epoch, block, gains] : tuples)
            starts.push_back({position, epoch, block, Vector::Map(gains.data(), gains.size())});
        return as_rows(without_gil([&, data = symbols.data(), count = symbols.size()] {
            add_symbols(data, count, starts);
            return score_ready();
        }));
    }

    py::tuple newest_vectors()
    {
        const FrameReport& frame = newest.frame;
        newest.channel.resize(frame.weights.size());
        return py::make_tuple(
            Array(newest.channel.size(), newest.channel.data()), to_flat_array(frame.weights),
            Array(frame.pilots.size(), frame.pilots.data()), to_flat_array(frame.estimate));
    }
};

/// Arrays over the memory that GNU Radio offers a block, for _blocks/speedups.py.
py::list buffer_views(const py::list& capsules, const py::list& items, const py::list& counts)
{
    py::list views(capsules.size());
    for (std::size_t port = 0; port < capsules.size(); ++port) {
        const py::capsule capsule = capsules[port];
        views[port] = py::array(items[port].cast<py::dtype>(), {counts[port].cast<Index>()}, {},
                                capsule.get_pointer(), capsule);
    }
    return views;
}

} // namespace

void bind_monitor(py::module_& module)
{
    module.def("buffer_views", &buffer_views);
    py::class_<BoundMonitor>(module, "Monitor")
        .def(py::init([](Index antennas, Index subcarriers, Index most_waiting, bool with_data,
                         bool count_bits, bool any_phase) {
            if (std::min({antennas, subcarriers, most_waiting}) < 1)
                throw py::value_error("antennas, subcarriers and most_waiting must be positive");
            return BoundMonitor(
                {antennas, subcarriers, most_waiting, with_data, count_bits, any_phase});
        }))
        .def("add_frames", &Monitor::add_frames)
        .def("add_truths", &Monitor::add_truths)
        .def("is_full", &Monitor::is_full)
        .def("score", &BoundMonitor::score)
        .def("score_rest",
             [](BoundMonitor& monitor, std::int64_t last_block) {
                 return monitor.as_rows(monitor.score_rest(last_block));
             })
        .def("newest_vectors", &BoundMonitor::newest_vectors);
}

} // namespace pilotloop::bindings
