#include "arrays.h"

#include <pilotloop/air/ofdm/demodulator.h>
#include <pilotloop/air/ofdm/modulator.h>

namespace pilotloop::bindings {

void bind_ofdm(py::module_& module)
{
    py::class_<OfdmLayout>(module, "OfdmLayout")
        .def(py::init<Index, Index, Index, Index, Index, Index, Index>())
        .def(py::pickle(
            [](const OfdmLayout& of) {
                return std::array{of.subcarriers, of.fft_size,      of.cyclic_prefix, of.pilots,
                                  of.references,  of.frame_samples, of.users};
            },
            [](const std::array<Index, 7>& sizes) {
                return std::make_from_tuple<OfdmLayout>(sizes);
            }))
        .def_static("default_fft_size", &OfdmLayout::default_fft_size)
        .def_readonly_static("most_data", &OfdmLayout::most_data)
        .def_readonly("fft_size", &OfdmLayout::fft_size)
        .def_readonly("cyclic_prefix", &OfdmLayout::cyclic_prefix)
        .def_readonly("symbols", &OfdmLayout::symbols)
        .def_property_readonly("common_symbols", &OfdmLayout::common_symbols)
        .def_property_readonly("first_pilot", &OfdmLayout::first_pilot)
        .def_property_readonly("overhead", &OfdmLayout::overhead)
        .def_property_readonly("data_elements", &OfdmLayout::data_elements);
    py::class_<OfdmFormat>(module, "OfdmFormat")
        .def(py::init([](const OfdmLayout& layout, const Array& scrambler,
                         const LinkIdentity& identity, Index user) {
            const In phasors = columns(scrambler, "scrambler", layout.subcarriers, layout.symbols);
            return OfdmFormat{layout, phasors.eigen().cast<Sample>(), identity, user};
        }));
    py::class_<OfdmModulator, Modulator, std::shared_ptr<OfdmModulator>>(module, "OfdmModulator")
        .def(py::init([](const std::vector<OfdmFormat>& formats, const Array& hops, double scale,
                         bool bursts) {
            return std::make_shared<OfdmModulator>(formats, columns(hops, "hops").eigen(), scale,
                                                   bursts);
        }))
        .def_readonly_static("burst_gap", &OfdmModulator::burst_gap);
    py::class_<OfdmDemodulator, Demodulator>(module, "OfdmDemodulator")
        .def(py::init<OfdmFormat, Index, double, std::optional<std::int64_t>>())
        .def("delay_profiles", [](const OfdmDemodulator& self) {
            const auto [unsteered, beam] = self.delay_profiles();
            return py::make_tuple(py::array_t<double>(unsteered.size(), unsteered.data()),
                                  py::array_t<double>(beam.size(), beam.data()));
        });
}

} // namespace pilotloop::bindings
