#include "arrays.h"

#include <pilotloop/sim/monitor.h>

namespace pilotloop::bindings {
namespace {

using TaggedStart = std::tuple<Index, std::int64_t, std::int64_t, Array>;

double from_decibels(double value) { return std::pow(10.0, value / 10.0); }

/// Keeps the newest block that was scored, since its vectors are seldom asked for.
struct BoundMonitor : Monitor {
    using Monitor::Monitor;
    std::vector<ScoredBlock> newest; // of each user

    py::list as_rows(std::vector<ScoredBlock> scored)
    {
        py::list rows;
        for (const ScoredBlock& block : scored) {
            const FrameReport& frame = block.frame;
            const UserScore& on_truth = block.on_truth;
            rows.append(py::make_tuple(
                frame.epoch, frame.block, frame.sent_at, int(frame.late), int(frame.behind_clock),
                int(block.missed), frame.lost_feedback, frame.rejected_feedback, frame.feedback_age,
                frame.late_feedback, int(frame.locked),
                frame.locked ? frame.innovation : block.unknown, frame.user, block.streams,
                py::make_tuple(frame.traffic.scheme, frame.traffic.delivered_bytes,
                               frame.traffic.delivered_packets, frame.traffic.lost_packets),
                py::make_tuple(on_truth.rate, on_truth.perfect_rate),
                py::make_tuple(from_decibels(frame.reported.snr_db),
                               from_decibels(frame.reported.array_gain_db),
                               from_decibels(frame.reported.level_dbfs)),
                py::make_tuple(block.predicted_snr, on_truth.beam_snr, on_truth.perfect_snr,
                               on_truth.nmse, block.signal, block.distortion, block.bit_errors,
                               block.bits)));
        }
        for (ScoredBlock& block : scored)
            keep(std::move(block));
        return rows;
    }

    void keep(ScoredBlock&& block)
    {
        constexpr Block longest_turn = 100; // for which a user's last beam stands in for none
        newest.resize(block.frame.users);
        ScoredBlock& kept = newest[block.frame.user];
        if (!block.is_passed_over() || kept.streams == 0 || kept.frame.epoch != block.frame.epoch ||
            block.frame.block > kept.frame.block + longest_turn)
            kept = std::move(block);
    }

    void receive(const SampleBuffer& symbols, const std::vector<TaggedStart>& starts, Index user)
    {
        Index done = 0;
        for (const auto& [position, epoch, block, gains] : starts) {
            if (position < done || position > symbols.size())
                throw py::value_error("the starts must be in order, and within the symbols");
            add_symbols(user, symbols.data() + done, symbols.data() + position);
            start_block(user, epoch, block, flattened(gains));
            done = position;
        }
        add_symbols(user, symbols.data() + done, symbols.data() + symbols.size());
    }

    /// The weights have a stream for each receive antenna, with zeros in those not used.
    py::tuple newest_vectors(Index user)
    {
        ScoredBlock& block = newest.at(user);
        const Matrix& pilots = newest.front().frame.pilots;
        block.channel.resize(block.frame.estimate.size());
        block.frame.weights.conservativeResizeLike(Vector::Zero(block.frame.estimate.size()));
        return py::make_tuple(
            Array(block.channel.size(), block.channel.data()), to_flat_array(block.frame.weights),
            Array(pilots.size(), pilots.data()), to_flat_array(block.frame.estimate));
    }
};

/// Arrays over the memory that GNU Radio offers a block.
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
                         bool count_bits, bool any_phase, Index users, Index receive_antennas) {
            return BoundMonitor({antennas, subcarriers, most_waiting, with_data, count_bits,
                                 any_phase, users, receive_antennas});
        }))
        .def("add_frames", &Monitor::add_frames)
        .def("add_truths", &Monitor::add_truths)
        .def("add_symbols", &BoundMonitor::receive)
        .def("score_ready",
             [](BoundMonitor& monitor) {
                 return monitor.as_rows(without_gil([&] { return monitor.score_ready(); }));
             })
        .def("score_rest",
             [](BoundMonitor& monitor, std::int64_t last_block) {
                 return monitor.as_rows(monitor.score_rest(last_block));
             })
        .def("newest_vectors", &BoundMonitor::newest_vectors);
}

} // namespace pilotloop::bindings
