// A "sounding" is S with one pilot a row: (pilots, rank).
#include "arrays.h"

#include <pilotloop/design/designer.h>
#include <pilotloop/tracking/evidence.h>

namespace pilotloop::bindings {
namespace {

using Soundings = std::vector<std::pair<Block, Array>>;

std::vector<InFlight> in_flight(const Tracker& tracker, const Soundings& soundings)
{
    std::vector<InFlight> list;
    list.reserve(soundings.size());
    for (const auto& [block, sounding] : soundings)
        list.push_back({block, columns(sounding, "pilots", tracker.dynamics().rank())});
    return list;
}

py::tuple mean_and_covariance(const Belief& belief, const Tracker& tracker)
{
    const Index rank = tracker.dynamics().rank();
    return py::make_tuple(to_flat_array(belief.mean.head(rank)),
                          to_array(belief.covariance.view().block(0, 0, rank, rank)));
}

/// U, which carries rows between the tracker's space and the antennas. The wire conjugates them.
struct Basis {
    Matrix vectors;

    Array to_wire(const Array& rows, double scale) const
    {
        const In inner = columns(rows, "rows", vectors.cols());
        Array wire = rows.ndim() == 1 ? Array(vectors.rows()) : Array({inner.cols, vectors.rows()});
        const Out out = writable(wire);
        multiply(vectors, inner, out, scale);
        out.eigen() = out.eigen().conjugate();
        return wire;
    }

    Array from_wire(const Array& rows, double scale) const
    {
        const Matrix wire = columns(rows, "pilots", vectors.rows()).eigen().conjugate();
        Array sounding({wire.cols(), vectors.cols()});
        adjoint_multiply(vectors, wire, writable(sounding), scale);
        return sounding;
    }
};

void bind_tracker(py::module_& module)
{
    py::class_<Dynamics, std::shared_ptr<Dynamics>>(module, "Dynamics")
        .def(py::init([](const Array& covariance, const Array& coefficients,
                         const Array& correlations, double innovation) {
            return std::make_shared<Dynamics>(
                to_matrix(covariance, "covariance"),
                columns(coefficients, "coefficients", any, 1).eigen().col(0),
                columns(correlations, "correlations", any, 1).eigen().col(0), innovation);
        }));

    py::class_<Tracker>(module, "Tracker")
        .def(py::init<std::shared_ptr<Dynamics>, double>(), py::arg().none(false), py::arg())
        .def_property_readonly("block", [](const Tracker& self) { return self.posterior().block; })
        .def_property_readonly("rank", [](const Tracker& self) { return self.dynamics().rank(); })
        .def("set_data_snr", &Tracker::set_data_snr)
        .def(
            "set_dynamics",
            [](Tracker& self, std::shared_ptr<Dynamics> dynamics) { self.set_dynamics(dynamics); },
            py::arg().none(false))
        .def("snapshot", &Tracker::snapshot)
        .def("reset", &Tracker::reset)
        .def("advance", &Tracker::advance)
        .def("update",
             [](Tracker& self, Block block, const Array& sounding, const Array& samples,
                double noise, bool track_phase) {
                 const In pilots = columns(sounding, "pilots", self.dynamics().rank());
                 const In heard = columns(samples, "samples", pilots.cols, 1);
                 if (!(noise > 0.0) || std::isinf(noise))
                     throw py::value_error("the noise variance must be positive and finite");
                 const Innovation result = without_gil(
                     [&] { return self.update(block, pilots, heard, noise, track_phase); });
                 return std::pair(result.normalised, result.turn);
             })
        .def("beam",
             [](Tracker& self, Block block) {
                 Array weights(self.dynamics().rank()), mean(self.dynamics().rank());
                 const Out to_weights = writable(weights), to_mean = writable(mean);
                 const Beam beam =
                     without_gil([&] { return self.beam(block, to_weights, to_mean); });
                 return py::make_tuple(weights, mean, beam.predicted_snr, beam.gain);
             })
        .def("forecast", [](Tracker& self, Block block) {
            return mean_and_covariance(*without_gil([&] { return &self.prior(block); }), self);
        });

    py::class_<Planner>(module, "Planner")
        .def(py::init())
        .def_property_readonly("blocks_counted", &Planner::blocks_counted)
        .def("forecast",
             [](Planner& self, const Tracker& tracker, Block block, const Soundings& soundings) {
                 const std::vector<InFlight> sent = in_flight(tracker, soundings);
                 const Belief* plan = without_gil([&] { return &self.plan(tracker, block, sent); });
                 return mean_and_covariance(*plan, tracker);
             });
}

void require_delay(Block delay)
{
    if (delay < 0)
        throw py::value_error("the delay must not be negative");
}

void bind_designer(py::module_& module)
{
    py::class_<Designer>(module, "Designer")
        .def(py::init<std::uint64_t>())
        .def_property_readonly("iterations", &Designer::iterations)
        .def("design",
             [](Designer& self, Tracker& tracker, Block block, Block delay,
                const Soundings& soundings, Index count, double power, bool look_ahead,
                double tolerance, double seconds) {
                 require_delay(delay);
                 if (count < 1 || !(power > 0.0) || std::isinf(power))
                     throw py::value_error("the pilot count and the power must be positive");
                 const std::vector<InFlight> sent = in_flight(tracker, soundings);
                 Array sounding({count, tracker.dynamics().rank()});
                 const Out pilots = writable(sounding);
                 without_gil([&] {
                     const Stopping stopping{tolerance, 0.0, 2000, Deadline(seconds)};
                     self.objective().prepare(tracker, block, delay, sent);
                     if (look_ahead)
                         self.objective().look_ahead();
                     self.design(pilots, power, stopping);
                 });
                 return sounding;
             })
        .def("matrices", [](Designer& self, Tracker& tracker, Block block, Block delay,
                            const Soundings& soundings) {
            require_delay(delay);
            const std::vector<InFlight> sent = in_flight(tracker, soundings);
            const Index rank = tracker.dynamics().rank();
            const Matrix identity = Matrix::Identity(rank, rank);
            Matrix images(rank, 2 * rank);
            without_gil([&] {
                self.objective().prepare(tracker, block, delay, sent);
                self.objective().apply(identity, images);
            });
            return py::make_tuple(to_array(images.leftCols(rank)),
                                  to_array(images.rightCols(rank)));
        });

    module.def("equalise_power", [](const Array& sounding) {
        const In pilots = columns(sounding, "pilots");
        Array level({pilots.cols, pilots.rows}, pilots.data);
        equalise_power(writable(level));
        return level;
    });
}

} // namespace

void bind_tracking(py::module_& module)
{
    py::class_<Basis>(module, "Basis")
        .def(py::init([](const Array& vectors) { return Basis{to_matrix(vectors, "basis")}; }))
        .def("to_wire", &Basis::to_wire)
        .def("from_wire", &Basis::from_wire);
    py::class_<Evidence>(module, "Evidence")
        .def(py::init([](const Array& soundings, const Array& samples, std::vector<Index> offsets,
                         const Array& covariance) {
            const In pilots = columns(soundings, "pilots");
            columns(covariance, "covariance", pilots.rows, pilots.rows);
            return Evidence(pilots, columns(samples, "samples", pilots.cols, 1), std::move(offsets),
                            to_matrix(covariance, "covariance"));
        }))
        .def("cost", [](const Evidence& self, const Array& correlations) {
            const In lags = columns(correlations, "correlations", any, 1);
            if (lags.rows < self.span())
                throw py::value_error("correlations must cover every lag of the evidence");
            return without_gil([&] { return self.cost(lags); });
        });
    bind_tracker(module);
    bind_designer(module);
}

} // namespace pilotloop::bindings
