#include "controller.h"

#include <pilotloop/link/real_time.h>
#include <pilotloop/link/symbol_queue.h>
#include <pilotloop/link/transmitter.h>
#include <pybind11/functional.h>

namespace pilotloop::bindings {
namespace {

py::tuple produce_items(Transmitter& self, SampleBuffer& items)
{
    if (items.ndim() != 2 || items.shape(1) != self.antennas())
        throw py::value_error("the items must have one column an antenna");
    const Window<Sample> out(items.mutable_data(), items.shape(1), items.shape(0), items.shape(1));
    Production done = without_gil([&] { return self.produce(out); });
    py::object reports = py::none();
    if (!done.reports.empty())
        reports = py::memoryview::from_memory(done.reports.data(), done.reports.size());
    return py::make_tuple(done.items, done.late_blocks, done.idle_blocks, done.shed_blocks,
                          done.frames, done.payloads, py::bytes(done.pilots.bytes()), reports,
                          done.requests, done.stalls, std::move(done.channels));
}

/// Returns whether it was accepted.
bool observe_report(Pacing& self, Block block, Index user, const Array& samples,
                    std::optional<double> noise, std::array<std::optional<double>, 3> figures)
{
    const auto figure = [&](int at) { return figures[at].value_or(ReceiverFigures::unknown); };
    return self.observe(to_report(self.controller(), block, samples, noise, user),
                        {figure(0), figure(1), figure(2)}) == Receipt::accepted;
}

void bind_pacing(py::module_& module)
{
    const auto gil_free = py::call_guard<py::gil_scoped_release>();
    py::class_<Pacing, std::shared_ptr<Pacing>>(module, "Pacing")
        .def("observe", &observe_report)
        .def("give_up", &Pacing::give_up)
        .def("note_unusable", &Pacing::note_unusable, py::arg(), py::arg("user") = 0)
        .def("set_design", &Pacing::set_design)
        .def("set_clock", &Pacing::set_clock)
        .def("set_fallback", &Pacing::set_fallback)
        .def("serve_filter", &Pacing::serve_filter, gil_free)
        .def("serve_design", &Pacing::serve_design, gil_free)
        .def("stop", &Pacing::stop);

    py::class_<LockStep, Pacing, std::shared_ptr<LockStep>>(module, "LockStep")
        .def(py::init<std::shared_ptr<Controller>>(), py::arg().none(false));

    py::class_<PacerSettings>(module, "PacerSettings")
        .def(py::init<double, Block, Block, bool, std::optional<Block>>());
    // The tests run it against a made-up clock.
    py::class_<Pacer>(module, "Pacer")
        .def(py::init<PacerSettings>())
        .def("wait", &Pacer::wait)
        .def("due", &Pacer::due)
        .def("note_report", &Pacer::note_report)
        .def("air_time", &Pacer::air_time)
        .def("is_behind", &Pacer::is_behind);

    py::class_<RealTime, Pacing, std::shared_ptr<RealTime>>(module, "RealTime")
        .def(py::init<std::shared_ptr<Controller>, PacerSettings>(), py::arg().none(false),
             py::arg());
}

void bind_channel_state(py::module_& module)
{
    const auto copy_of = [](Samples ChannelState::* field) {
        return [field](const ChannelState& self) {
            return SampleArray((self.*field).size(), (self.*field).data());
        };
    };
    py::class_<ChannelState>(module, "ChannelState")
        .def_readonly("block", &ChannelState::block)
        .def_readonly("estimate_block", &ChannelState::estimate_block)
        .def_readonly("data_snr", &ChannelState::data_snr)
        .def_readonly("streams", &ChannelState::streams)
        .def_readonly("report_age", &ChannelState::report_age)
        .def_property_readonly("estimate", copy_of(&ChannelState::estimate))
        .def_property_readonly("weights", copy_of(&ChannelState::weights));
}

} // namespace

void bind_transmitter(py::module_& module)
{
    bind_pacing(module);
    bind_channel_state(module);
    py::enum_<DataSource::Obstacle>(module, "Obstacle")
        .value("no_lock", DataSource::Obstacle::no_lock)
        .value("no_acknowledgements", DataSource::Obstacle::no_acknowledgements)
        .value("no_decoding", DataSource::Obstacle::no_decoding);
    py::class_<DataSource, std::shared_ptr<DataSource>>(module, "DataSource")
        .def("reopen", &DataSource::reopen)
        .def("pause", [](DataSource& self) { self.set_supply(DataSource::Supply::paused); })
        .def("finish", [](DataSource& self) { self.set_supply(DataSource::Supply::finished); });
    using Progress = SymbolQueue::Progress;
    py::class_<Progress>(module, "Progress")
        .def(py::init())
        .def_readonly("taken", &Progress::taken)
        .def_readonly("settled", &Progress::settled)
        .def_readonly("blocks", &Progress::blocks)
        .def_readonly("weak", &Progress::weak);
    py::class_<SymbolQueue, DataSource, std::shared_ptr<SymbolQueue>>(module, "SymbolQueue")
        .def(py::init<std::size_t>())
        .def("open", &SymbolQueue::open)
        .def("close", &SymbolQueue::close)
        .def("carry_packets", &SymbolQueue::carry_packets)
        .def("progress", &SymbolQueue::progress)
        .def("push", [](SymbolQueue& self, const SampleBuffer& symbols) {
            return without_gil([&] { return self.push(symbols.data(), symbols.size()); });
        });

    py::class_<Transmitter>(module, "Transmitter")
        .def(py::init([](std::shared_ptr<Pacing> pacing, std::shared_ptr<Modulator> modulator,
                         const Transmitter::Sources& data, int epoch, std::optional<Block> blocks,
                         bool reports_frames, bool reports_pilots, bool tells_each_gain,
                         Block warmup, bool learns, Index most_streams, Block channel_every) {
            return Transmitter({epoch, blocks.value_or(-1), reports_frames, reports_pilots,
                                tells_each_gain, warmup, learns, most_streams, channel_every},
                               pacing, modulator, data);
        }))
        .def_property_readonly_static("blocks_to_end",
                                      [](py::object) { return Transmitter::blocks_to_end; })
        .def("produce", &produce_items, py::arg().noconvert())
        .def_property_readonly("is_finished", &Transmitter::is_finished)
        .def_property_readonly("awaits_feedback", &Transmitter::awaits_feedback)
        .def_property_readonly("block", &Transmitter::block)
        .def_property_readonly("blocks_behind_clock", &Transmitter::blocks_behind_clock);
}

} // namespace pilotloop::bindings
