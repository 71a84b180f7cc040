#include "arrays.h"

namespace pilotloop::bindings {
void bind_tracking(py::module_& module);
void bind_solvers(py::module_& module);
void bind_air(py::module_& module);
void bind_ofdm(py::module_& module);
void bind_designs(py::module_& module);
void bind_controller(py::module_& module);
void bind_transmitter(py::module_& module);
void bind_emulation(py::module_& module);
void bind_monitor(py::module_& module);
void bind_packets(py::module_& module);
void bind_codec(py::module_& module);
void bind_messages(py::module_& module);
void bind_feedback(py::module_& module);
} // namespace pilotloop::bindings

PYBIND11_MODULE(_native, module)
{
    module.doc() = "The native core of gr-pilotloop. Private: see _native.pyi.";
    module.def("instruction_sets", &pilotloop::instruction_sets);
    module.def("use_instruction_set", &pilotloop::use_instruction_set);
    // NumPy's own check lets go of the GIL, which costs a flowgraph far more than the check does.
    module.def("is_finite", &pilotloop::bindings::is_finite);
    pilotloop::bindings::bind_tracking(module);
    pilotloop::bindings::bind_solvers(module);
    pilotloop::bindings::bind_air(module);
    pilotloop::bindings::bind_ofdm(module);
    pilotloop::bindings::bind_designs(module);
    pilotloop::bindings::bind_controller(module);
    pilotloop::bindings::bind_transmitter(module);
    pilotloop::bindings::bind_emulation(module);
    pilotloop::bindings::bind_monitor(module);
    pilotloop::bindings::bind_packets(module);
    pilotloop::bindings::bind_codec(module);
    pilotloop::bindings::bind_messages(module);
    pilotloop::bindings::bind_feedback(module);
}
