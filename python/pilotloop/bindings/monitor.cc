#include "arrays.h"

#include <pilotloop/sim/run_totals.h>

namespace pilotloop::bindings {
namespace {

using TaggedStart = std::tuple<Index, std::int64_t, std::int64_t, py::object>;

/// Holds the bytes for as long as a report points into them.
ReportMessage held_message(const py::buffer& bytes)
{
    const std::shared_ptr<py::buffer_info> memory(new py::buffer_info(bytes.request()),
                                                  [](py::buffer_info* held) {
                                                      const py::gil_scoped_acquire gil;
                                                      delete held;
                                                  });
    if (memory->ndim != 1 || memory->strides[0] != 1)
        throw py::value_error("a message is made of bytes in a row");
    return {{static_cast<const char*>(memory->ptr), std::size_t(memory->size)}, memory};
}

/// They become Python's rows only for those who look at each block.
struct ScoredBlocks {
    std::vector<ScoredBlock> blocks;

    py::tuple row(std::size_t index) const
    {
        const ScoredBlock& block = blocks.at(index);
        const FrameReport& frame = block.frame;
        const auto as_tuple = [](const auto& values) { return py::tuple(py::cast(values)); };
        return py::make_tuple(
            frame.epoch, frame.block, frame.sent_at, int(frame.late), int(frame.behind_clock),
            int(block.missed), frame.lost_feedback, frame.rejected_feedback, frame.feedback_age,
            frame.late_feedback, int(frame.locked), frame.locked ? frame.innovation : block.unknown,
            frame.user, block.streams,
            py::make_tuple(frame.traffic.scheme, frame.traffic.delivered_bytes,
                           frame.traffic.delivered_packets, frame.traffic.lost_packets),
            py::make_tuple(block.on_truth.rate, block.on_truth.perfect_rate),
            as_tuple(block.reported()), as_tuple(block.score()));
    }
};

/// Keeps the newest block that was scored, since its vectors are seldom asked for.
struct BoundMonitor : Monitor {
    using Monitor::Monitor;
    std::vector<ScoredBlock> newest; // of each user

    ScoredBlocks keep_newest(std::vector<ScoredBlock> scored)
    {
        constexpr Block longest_turn = 100; // for which a user's last beam stands in for none
        for (const ScoredBlock& block : scored) {
            newest.resize(block.frame.users);
            ScoredBlock& kept = newest[block.frame.user];
            if (!block.is_passed_over() || kept.streams == 0 ||
                kept.frame.epoch != block.frame.epoch ||
                block.frame.block > kept.frame.block + longest_turn)
                kept = block;
        }
        return {std::move(scored)};
    }

    void receive(const SampleBuffer& symbols, const std::vector<TaggedStart>& starts, Index user)
    {
        Index done = 0;
        for (const auto& [position, epoch, block, gains] : starts) {
            if (position < done || position > symbols.size())
                throw py::value_error("the starts must be in order, and within the symbols");
            add_symbols(user, symbols.data() + done, symbols.data() + position);
            start_block(user, epoch, block,
                        py::isinstance<py::array>(gains)
                            ? flattened(Array(gains))
                            : Vector(Vector::Constant(1, gains.cast<Complex>())));
            done = position;
        }
        add_symbols(user, symbols.data() + done, symbols.data() + symbols.size());
    }

    /// The weights have a stream for each receive antenna, with zeros in those not used.
    py::tuple newest_vectors(Index user) const
    {
        const ScoredBlock& block = newest.at(user);
        const auto padded = [](SampleView values, Index size) {
            Array array(size);
            std::fill(std::copy_n(values.data, values.size, array.mutable_data()),
                      array.mutable_data() + size, Complex());
            return array;
        };
        const SampleView pilots = newest.front().frame.pilots;
        const Index size = block.frame.estimate.size;
        return py::make_tuple(padded(block.truth.channel, size), padded(block.frame.weights, size),
                              padded(pilots, pilots.size), padded(block.frame.estimate, size));
    }
};

/// Each user's.
struct LinkTotals {
    std::vector<RunTotals> users;

    void add(const ScoredBlocks& scored, std::size_t first, std::size_t end)
    {
        for (std::size_t at = first; at < end; ++at)
            users.at(scored.blocks.at(at).frame.user).add(scored.blocks[at]);
    }

    py::dict of_user(Index user) const
    {
        using namespace py::literals;
        const RunTotals& own = users.at(user);
        return py::dict(
            "blocks"_a = own.blocks, "scored"_a = own.scored, "late"_a = own.late,
            "behind_clock"_a = own.behind_clock, "shed"_a = own.rise(&FrameReport::shed),
            "missed"_a = own.missed, "lost_feedback"_a = own.rise(&FrameReport::lost_feedback),
            "late_feedback"_a = own.rise(&FrameReport::late_feedback),
            "rejected_feedback"_a = own.rise(&FrameReport::rejected_feedback),
            "streams"_a = own.streams, "feedback_ages"_a = own.feedback_ages,
            "locked"_a = own.locked, "unlocked"_a = own.unlocked, "score"_a = own.score(),
            "rates"_a = own.rates.means(), "reported"_a = own.reported.means(),
            "reported_signal"_a = own.reported_signal,
            "reported_distortion"_a = own.reported_distortion,
            "has_uncounted_bits"_a = own.has_uncounted_bits,
            "blocks_per_second"_a = own.blocks_per_second, "is_locked"_a = own.newest.locked,
            "innovation"_a = own.newest.innovation);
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
        .def("add_frames", [](BoundMonitor& monitor,
                              const py::buffer& bytes) { monitor.add_frames(held_message(bytes)); })
        .def("add_truths", [](BoundMonitor& monitor,
                              const py::buffer& bytes) { monitor.add_truths(held_message(bytes)); })
        .def("add_symbols", &BoundMonitor::receive)
        .def("score_ready",
             [](BoundMonitor& monitor) {
                 return monitor.keep_newest(without_gil([&] { return monitor.score_ready(); }));
             })
        .def("score_rest",
             [](BoundMonitor& monitor, std::int64_t last_block) {
                 return monitor.keep_newest(monitor.score_rest(last_block));
             })
        .def("newest_vectors", &BoundMonitor::newest_vectors);
    py::class_<ScoredBlocks>(module, "ScoredBlocks")
        .def("__len__", [](const ScoredBlocks& scored) { return scored.blocks.size(); })
        .def("__getitem__", &ScoredBlocks::row);
    py::class_<LinkTotals>(module, "LinkTotals")
        .def(py::init([](std::size_t users, Block warmup, Block batch) {
            return LinkTotals{{users, RunTotals(warmup, batch)}};
        }))
        .def_property_readonly("blocks",
                               [](const LinkTotals& totals) { return totals.users.back().blocks; })
        .def("add", &LinkTotals::add)
        .def("of_user", &LinkTotals::of_user);
}

} // namespace pilotloop::bindings
