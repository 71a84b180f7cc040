// Calls that take the filter's lock first let go of the GIL, which a design in Python may need.
#include "controller.h"

#include <pilotloop/linalg/fft.h>
#include <pilotloop/link/load_shedder.h>

#include <numeric>

namespace pilotloop::bindings {
namespace {

Array pilots_for_loop(Controller& self, Block block, PilotDesign& design)
{
    Matrix wire;
    if (self.pilots(block, wire))
        return to_rows(wire);
    if (const Block newest = self.newest_sent(); block <= newest)
        throw py::value_error("block " + std::to_string(block) + " was skipped or is long past: " +
                              std::to_string(newest) + " is newer");
    without_gil([&] {
        self.catch_up(block - self.settings().delay - 1);
        self.design(block, design, wire);
        self.sent(block);
    });
    return to_rows(wire);
}

Beams steer_when_due(Controller& self, Block block)
{
    Beams beams;
    without_gil([&] {
        self.catch_up(block - self.settings().delay);
        self.steer(block, beams);
    });
    return beams;
}

/// The weights and the estimates have a row a user, and the other two an entry.
py::tuple beam_for_loop(Controller& self, Block block)
{
    const Beams beams = steer_when_due(self, block);
    const Index size = self.settings().streams * self.band().subcarriers() * self.antennas();
    Array weights({self.users(), size});
    writable(weights).eigen().setZero();
    Array estimates({self.users(), beams.front().estimate.size()});
    py::tuple snrs(self.users()), gains(self.users());
    for (Index user = 0; user < self.users(); ++user) {
        if (beams[user].weights.size() > size)
            throw py::value_error("a user has more streams than the controller was made for");
        writable(weights).eigen().col(user).head(beams[user].weights.size()) = beams[user].weights;
        writable(estimates).eigen().col(user) = beams[user].estimate;
        snrs[user] = beams[user].predicted_snr;
        gains[user] = beams[user].gain;
    }
    return py::make_tuple(weights, estimates, snrs, gains);
}

template <class Use> auto using_estimator(Controller& self, Index user, Use use)
{
    return without_gil([&] { return self.with_estimator(user, use); });
}

template <class Use> auto of_each_user(Controller& self, Use use)
{
    std::vector<decltype(using_estimator(self, 0, use))> results;
    for (Index user = 0; user < self.users(); ++user)
        results.push_back(using_estimator(self, user, use));
    return results;
}

py::tuple learned_dynamics(Controller& self, Index user)
{
    const auto [covariances, fading, taps, correlations] =
        using_estimator(self, user, [](Estimator& it) {
            const Subspace& subspace = it.subspace();
            std::vector<Matrix> all;
            for (const Tap& tap : it.taps()) {
                const Dynamics& now = tap.tracker.dynamics();
                all.push_back(subspace.basis()->covariance(
                    now.covariance(), subspace.outside_power() * (now.power() / it.power())));
            }
            return std::tuple(all, it.fading(), it.band().patterns(), it.doppler_correlations());
        });
    py::list arrays, lags;
    for (const Matrix& covariance : covariances)
        arrays.append(to_array(covariance));
    for (const Matrix& each : correlations)
        lags.append(to_rows(each));
    return py::make_tuple(arrays, fading, to_rows(taps), lags);
}

/// The diagonal of F U P U^H F^H, where F takes h to its directions as DopplerSpectra does.
/// P is square, or one column if it is diagonal.
RealVector direction_powers(const Basis& basis, const Matrix& inner, const Vector& phasors)
{
    const Index antennas = basis.antennas();
    const Fft fft(2 * antennas, Fft::forward);
    Samples padded = Samples::Zero(2 * antennas);
    const auto directions = [&](const Vector& channel) -> Vector {
        padded.head(antennas) = channel.cwiseProduct(phasors.conjugate()).cast<Sample>();
        return fft(padded).cast<Complex>();
    };
    RealVector powers = RealVector::Zero(2 * antennas);
    Vector u(antennas), up(antennas); // a column of U, and of U P
    for (Index k = 0; k < basis.rank(); ++k) {
        if (basis.vectors().size())
            u = basis.vectors().col(k);
        else
            u = Vector::Unit(antennas, k);
        if (inner.cols() == 1)
            up = inner(k) * u;
        else
            basis.to_antennas(inner.col(k), up);
        powers += directions(up).cwiseProduct(directions(u).conjugate()).real();
    }
    return powers / antennas;
}

/// The filters' Doppler correlations, weighted by their shares of the power. A filter that has none
/// counts with its covariance and the fading. The lock is held only to copy.
std::pair<Matrix, bool> summed_correlations(Controller& self, Index user)
{
    // The estimator copies every filter's spectra at once, at 6 kB for each filter and antenna.
    constexpr Index most_filters_times_antennas = 8192;
    std::vector<Matrix> spectra;
    std::vector<double> shares;
    Matrix rest;
    const auto [basis, phasors, fading, outside] = self.with_estimator(user, [&](Estimator& it) {
        const Taps& taps = it.taps();
        if (Index(taps.size()) * self.antennas() <= most_filters_times_antennas)
            spectra = it.doppler_correlations();
        const double unit = 1.0 / total_power(taps);
        double outside = 0.0;
        for (std::size_t filter = 0; filter < taps.size(); ++filter) {
            shares.push_back(unit * taps[filter].power());
            if (!spectra.empty() && !spectra[filter].col(0).isZero())
                continue;
            const Matrix& covariance = taps[filter].tracker.dynamics().covariance();
            if (rest.size())
                rest += unit * covariance;
            else
                rest = unit * covariance;
            outside += it.subspace().outside_power() * shares.back() / it.power();
        }
        return std::tuple(it.subspace().basis(), it.antenna_phasors(), it.fading(), outside);
    });
    Matrix sum = Matrix::Zero(2 * self.antennas(), DopplerSpectrum::model_lags);
    if (rest.size()) {
        rest.diagonal().array() -= outside; // as in Basis::covariance()
        const RealVector powers = direction_powers(*basis, rest, phasors).array() + outside;
        sum = powers * (self.antennas() * fading.correlations(sum.cols())).transpose();
    }
    for (std::size_t filter = 0; filter < spectra.size(); ++filter)
        sum += shares[filter] * spectra[filter];
    return {std::move(sum), !spectra.empty()};
}

} // namespace

void bind_controller(py::module_& module)
{
    py::enum_<Receipt>(module, "Receipt")
        .value("accepted", Receipt::accepted)
        .value("repeated_or_old", Receipt::repeated_or_old)
        .value("not_sent", Receipt::not_sent);

    // The tests give it made-up loads.
    py::class_<LoadShedder>(module, "LoadShedder")
        .def(py::init())
        .def_property_readonly("level", &LoadShedder::level)
        .def("review", [](LoadShedder& self, double busy, double filter, double design,
                          double other, double late,
                          bool lags) { self.review({busy, filter, design, other, late, lags}); });

    py::class_<Controller, std::shared_ptr<Controller>>(module, "Controller")
        .def(py::init([](std::vector<Estimator> users, Index pilots, Block delay, Index streams) {
            return std::make_shared<Controller>(ControllerSettings{pilots, delay, streams},
                                                std::move(users));
        }))
        .def("pilots", &pilots_for_loop)
        .def("sent",
             [](Controller& self, Block block, const Array& rows) {
                 const In wire = columns(rows, "pilots", self.antennas(), self.pilot_columns());
                 without_gil([&] {
                     self.use_oldest_reports();
                     self.sent(block, wire);
                 });
             })
        .def("observe",
             [](Controller& self, Block block, const Array& samples, std::optional<double> noise,
                Index user) {
                 const Report report = to_report(self, block, samples, noise, user);
                 if (self.observe(report) == Receipt::not_sent)
                     throw py::value_error("feedback for block " + std::to_string(block) +
                                           ", which has not been sent");
             })
        .def("beam", &beam_for_loop)
        .def("schedule",
             [](Controller& self, Block block) {
                 py::list users;
                 for (const Steering& user : steer_when_due(self, block))
                     users.append(
                         py::make_tuple(user.streams, to_flat_array(user.weights),
                                        std::vector(user.sinrs.begin(), user.sinrs.end())));
                 return users;
             })
        .def("set_demand",
             [](Controller& self, Index user, bool has_data, Index least, Index most, bool rates) {
                 const Index antennas = self.report_samples() / self.pilot_columns();
                 if (least < 1 || least > most || most > antennas)
                     throw py::value_error("streams must be from 1 to the receive antennas");
                 self.set_demand(user, {has_data, least, most,
                                        rates ? std::optional(RateForecast()) : std::nullopt});
             })
        .def("set_frames",
             [](Controller& self, Index blocks_a_slot, std::vector<Index> room) {
                 self.set_frames(
                     std::max<Index>(blocks_a_slot, 1), [room](const StreamCounts& streams) {
                         const std::size_t layers = std::reduce(streams.begin(), streams.end());
                         return layers <= room.size() ? room[layers - 1] : 0;
                     });
             })
        .def("estimate",
             [](Controller& self, Block block, Index user) {
                 Matrix mean, covariance;
                 without_gil([&] { self.estimate(block, user, mean, covariance); });
                 return py::make_tuple(to_rows(mean), to_array(covariance));
             })
        .def("set_beam", &Controller::set_beam, py::call_guard<py::gil_scoped_release>())
        .def("estimate_all_users", &Controller::estimate_all_users,
             py::call_guard<py::gil_scoped_release>())
        // The tests run real time's levels of effort in lock-step.
        .def(
            "set_effort", [](Controller& self, int level) { self.set_effort(Effort::at(level)); },
            py::call_guard<py::gil_scoped_release>())
        .def("shed",
             [](Controller& self, Block block, int level) {
                 if (!Effort::at(level).works_on(block) && self.shed(block))
                     self.sent(block);
                 return self.is_shed(block);
             })
        .def("dynamics", &learned_dynamics)
        .def("summed_correlations",
             [](Controller& self, Index user) {
                 const auto sum = without_gil([&] { return summed_correlations(self, user); });
                 return py::make_tuple(to_rows(sum.first), sum.second);
             })
        .def("antenna_phasors",
             [](Controller& self, Index user) {
                 return to_flat_array(using_estimator(
                     self, user, [](Estimator& it) -> Vector { return it.antenna_phasors(); }));
             })
        .def_property_readonly("innovations",
                               [](Controller& self) {
                                   return of_each_user(
                                       self, [](Estimator& it) { return it.model_fit().nis(); });
                               })
        .def_property_readonly("rejections",
                               [](Controller& self) {
                                   return of_each_user(
                                       self, [](Estimator& it) { return it.rejected_reports(); });
                               })
        .def_property_readonly("pilot_beams", &Controller::pilot_beams)
        .def_property_readonly("misfits", &Controller::misfits)
        .def_property_readonly("newest_sent", &Controller::newest_sent)
        .def_property_readonly("ignored_reports", &Controller::ignored_reports)
        .def("state", &to_bytes<Controller>)
        .def("restore", &from_bytes<Controller>);
}

Report to_report(const Controller& controller, Block block, const Array& samples,
                 std::optional<double> noise, Index user)
{
    if (user < 0 || user >= controller.users())
        throw py::value_error("there is no user " + std::to_string(user));
    if (noise && (!(*noise > 0.0) || std::isinf(*noise)))
        throw py::value_error("the noise variance must be positive and finite");
    return {block, columns(samples, "samples", controller.report_samples(), 1), noise, user};
}

} // namespace pilotloop::bindings
