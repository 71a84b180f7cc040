// The formats take their sizes from a link's settings, which are already checked.
#include "arrays.h"

#include <pilotloop/air/carrier/demodulator.h>
#include <pilotloop/air/carrier/modulator.h>
#include <pilotloop/air/symbols/demodulator.h>
#include <pilotloop/air/symbols/modulator.h>

namespace pilotloop::bindings {
namespace {

void require(bool holds, const char* complaint)
{
    if (!holds)
        throw py::value_error(complaint);
}

Array open_frame(Modulator& self, std::uint8_t epoch, std::int64_t block, const Array& pilots)
{
    require(block >= 0, "block must not be negative");
    Matrix sent = columns(pilots, "pilots", self.antennas()).eigen();
    self.open(epoch, block, sent);
    return to_rows(sent);
}

using UserPayload = std::tuple<Array, double, double, SampleArray>; // as in Payload

double close_frame(Modulator& self, const std::vector<UserPayload>& users,
                   const std::optional<std::vector<Index>>& given_streams, bool is_whole)
{
    const std::vector<Index> streams = given_streams.value_or(std::vector<Index>(self.users(), 1));
    require(static_cast<Index>(users.size()) == self.users() && users.size() == streams.size(),
            "each user needs a payload");
    const Index room = self.room(streams, is_whole);
    require(room > 0, "the frame cannot carry these streams");
    std::vector<Payload> payloads;
    for (const auto& [beam, data_snr, predicted_snr, data] : users) {
        const Index count = streams[payloads.size()];
        require(data.size() <= count * room, "the data does not fit in a frame");
        payloads.push_back({columns(beam, "beam", self.antennas()), data_snr, predicted_snr,
                            data.data(), data.size(), count, is_whole});
    }
    return self.close(payloads);
}

void render_frame(const Modulator& self, Index first, SampleBuffer& items)
{
    const Index antennas = self.antennas(), count = items.size() / antennas;
    require(items.ndim() == 2 && items.shape(1) == antennas,
            "items must have a column for each antenna");
    require(first >= 0 && first <= self.frame_items() - count,
            "the items are not all within the frame");
    self.render(first, {items.mutable_data(), antennas, count, antennas});
}

py::tuple demodulate(Demodulator& self, const SampleArray& items,
                     const std::vector<std::tuple<Index, int, std::int64_t>>& frame_tags,
                     const std::vector<std::tuple<Index, Index, Array, Index, Index>>& data_tags,
                     SampleBuffer& out)
{
    const Index antennas = self.receive_antennas();
    require(items.ndim() == 1 ? antennas == 1 : items.ndim() == 2 && items.shape(0) == antennas,
            "the items must have a row for each receive antenna");
    require(out.ndim() == 1, "the output must have one axis");
    Received received{items.data(), items.size() / antennas, {}, {}};
    for (const auto& [position, epoch, block] : frame_tags)
        received.frame_tags.push_back({position, epoch, block});
    for (const auto& [position, count, gains, streams, first_layer] : data_tags) {
        require(gains.size() > 0, "a data tag needs a gain");
        received.data_tags.push_back({position, count, flattened(gains), streams, first_layer});
    }
    std::vector<PilotReport> reports;
    std::vector<BlockStart> starts;
    Sample* const symbols = out.mutable_data();
    const Index room = out.size();
    const Index produced = without_gil([&] {
        reports = self.receive(received);
        return self.data().take(symbols, room, starts);
    });

    py::list reported, started;
    for (const PilotReport& report : reports) {
        py::object pilots = py::none();
        if (report.pilots.size() > 0)
            pilots = SampleArray(report.pilots.size(), report.pilots.data());
        const auto& [snr_db, array_gain_db, level_dbfs] = report.quality;
        const FramePowers& powers = report.powers;
        reported.append(py::make_tuple(report.epoch, report.block, pilots, report.noise_variance,
                                       snr_db, array_gain_db, level_dbfs, powers.beam,
                                       powers.antenna, powers.data.signal, powers.data.distortion));
    }
    for (const BlockStart& start : starts) {
        const Vector& gains = start.gains;
        const auto gain = gains.size() == 1 ? py::cast(gains(0)) : py::object(to_flat_array(gains));
        started.append(py::make_tuple(start.position, start.epoch, start.block, gain,
                                      py::make_tuple(start.count, start.streams, start.missed)));
    }
    return py::make_tuple(produced, reported, started);
}

} // namespace

void bind_air(py::module_& module)
{
    py::class_<FrameLayout>(module, "FrameLayout")
        .def(py::init([](Index antennas, Index pilots, const Array& references, Index data) {
            return FrameLayout{antennas, pilots, flattened(references), data};
        }));
    using Words = std::vector<std::uint16_t>;
    py::class_<LinkIdentity>(module, "LinkIdentity").def(py::init<Words, Words>());
    py::class_<CarrierFormat>(module, "CarrierFormat")
        .def(py::init([](const FrameLayout& layout, const Array& preamble,
                         const std::vector<int>& branches, const Array& scrambler, Index rate,
                         const LinkIdentity& identity) {
            return CarrierFormat{layout,
                                 {to_vector(preamble, "preamble", branches.size()), branches},
                                 to_vector(scrambler, "scrambler", coded_header_length(1)),
                                 Pulse(rate),
                                 identity};
        }));

    py::class_<Modulator, std::shared_ptr<Modulator>>(module, "Modulator")
        .def_property_readonly("frame_items", &Modulator::frame_items)
        .def("open", &open_frame)
        .def("room", &Modulator::room, py::arg("streams"), py::arg("is_whole") = false)
        .def("close", &close_frame, py::arg(), py::arg("streams") = py::none(),
             py::arg("is_whole") = false)
        .def("render", &render_frame, py::arg(), py::arg().noconvert());
    py::class_<SymbolModulator, Modulator, std::shared_ptr<SymbolModulator>>(module,
                                                                             "SymbolModulator")
        .def(py::init<std::vector<FrameLayout>, Index>());
    py::class_<CarrierModulator, Modulator, std::shared_ptr<CarrierModulator>>(module,
                                                                               "CarrierModulator")
        .def(
            py::init([](const CarrierFormat& format, const Array& hops, double scale, bool bursts) {
                return CarrierModulator(
                    format, columns(hops, "hops", format.layout.antennas).eigen(), scale, bursts);
            }));

    module.attr("METER_WINDOW") = LinkMeter::window;
    py::class_<Finding>(module, "Finding")
        .def_readonly("kind", &Finding::kind)
        .def_readonly("version", &Finding::version)
        .def_readonly("words", &Finding::words);
    py::class_<Demodulator>(module, "Demodulator")
        .def("receive", &demodulate, py::arg(), py::arg(), py::arg(), py::arg().noconvert())
        .def("has_data", [](Demodulator& self) { return !self.data().empty(); })
        .def("findings", &Demodulator::findings)
        .def("status", &Demodulator::status, py::call_guard<py::gil_scoped_release>());
    py::class_<SymbolDemodulator, Demodulator>(module, "SymbolDemodulator")
        .def(py::init<std::vector<FrameLayout>, Index, Index, bool>());
    py::class_<CarrierDemodulator, Demodulator>(module, "CarrierDemodulator")
        .def(py::init<CarrierFormat, double, std::optional<std::int64_t>>());
}

} // namespace pilotloop::bindings
