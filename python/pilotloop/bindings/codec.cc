#include "arrays.h"

#include <pilotloop/link/feedback_codec.h>

namespace pilotloop::bindings {

// The calls take microseconds, so they keep the GIL, which also guards the work arrays.
void bind_codec(py::module_& module)
{
    py::class_<FeedbackCodec>(module, "FeedbackCodec")
        .def(py::init<Index, Index>())
        .def("encode",
             [](FeedbackCodec& self, const Array& samples, double noise) {
                 return py::bytes(self.encode(columns(samples, "samples", self.samples(), 1),
                                              1.0 / std::sqrt(noise)));
             })
        .def("decode", [](FeedbackCodec& self, const py::bytes& data) {
            Array samples(self.samples());
            const double error = self.decode(std::string_view(data), writable(samples));
            return py::make_tuple(samples, 1.0 + error);
        });
}

} // namespace pilotloop::bindings
