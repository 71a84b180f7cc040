// Prints how often the first steps, and then the later ones, went to the heap.
#include <pilotloop/design/snr_design.h>
#include <pilotloop/precoding/precoder.h>
#include <pilotloop/precoding/scheduler.h>

#include <cstdio>
#include <utility>

namespace {
long allocations = 0;
}

extern "C" {
void* __real_malloc(size_t);
void* __real_calloc(size_t, size_t);
void* __real_realloc(void*, size_t);
void* __wrap_malloc(size_t size) { return ++allocations, __real_malloc(size); }
void* __wrap_calloc(size_t count, size_t size) { return ++allocations, __real_calloc(count, size); }
void* __wrap_realloc(void* old, size_t size) { return ++allocations, __real_realloc(old, size); }
}

using namespace pilotloop;

void count(Index order, Block delay, BeamRule rule, PilotDesign&& design, Index streams = 1)
{
    const Index rank = 40;
    Vector coefficients = Vector::Zero(order);
    coefficients(0) = 0.99;
    const Matrix variances = RealVector::LinSpaced(rank, 2.0, 0.1).cast<Complex>();
    EstimatorSettings settings = {false, true, 1.0, false, {}};
    settings.delay = delay;
    settings.receive_antennas = streams;
    if (order > 1) // as in a fitted model
        settings.doppler_correlations = {Matrix::Ones(2 * rank, DopplerSpectrum::model_lags)};
    Estimator estimator(Basis(rank), Band(Matrix(Matrix::Ones(1, 1)), 1),
                        {Dynamics(variances, Fading::from_coefficients(coefficients))},
                        Vector::Unit(rank, 0), settings);
    estimator.set_data_snr(10.0);
    Precoder precoder;
    precoder.set_rule(rule);
    std::vector<Matrix> pilots(delay + 1, Matrix::Ones(rank, 3));
    const auto pilots_of = [&](Block block) -> Matrix& { return pilots[block % pilots.size()]; };
    const Vector samples = Vector::LinSpaced(3 * streams, 1.0, 2.0);
    std::vector<InFlight> in_flight;
    in_flight.reserve(delay);
    const std::vector<Estimator*> users = {&estimator};
    const std::vector<ReceivePort> ports = {{&estimator.taps().front(), &in_flight, 0}};
    const std::vector<Demand> demands = {{true, streams, streams, RateForecast()}};
    Forecasts forecasts;
    Scheduler scheduler(1, delay);
    Beams beams;
    Pilots received;
    received.weights.setOnes(3);
    received.basis_version = 0;
    long warming_up = 0;
    allocations = 0;
    for (Block block = delay; block < delay + 500; ++block) {
        in_flight.clear();
        for (Block sent = block - delay; sent < block; ++sent)
            in_flight.push_back({sent, pilots_of(sent)});
        design.prepare({block, delay, users, ports});
        design.solve(pilots_of(block));
        received.sounding = pilots_of(block - delay);
        estimator.update(block - delay, received, samples, 1.0);
        forecasts.start(users, block);
        precoder.steer(forecasts, block, scheduler.choose(forecasts, demands, nullptr, rule),
                       demands, {block - delay, block - delay}, delay, beams);
        if (block == delay + 40) // the first updates, plans and forecasts size their buffers
            warming_up = std::exchange(allocations, 0);
    }
    std::printf("%ld %ld\n", warming_up, allocations);
}

int main()
{
    for (const Index order : {1, 3}) {
        for (const Block delay : {0, 4}) {
            count(order, delay, BeamRule::snr, SnrDesign({30.0, 1e-3, 1e3, 1}, false));
            count(order, delay, BeamRule::gain, SnrDesign({30.0, 1e-3, 1e3, 1}, true));
            for (const BeamRule rule : {BeamRule::snr, BeamRule::gain})
                count(order, delay, rule, SnrDesign({30.0, 1e-3, 1e3, 1}, true), 2);
        }
    }
}
