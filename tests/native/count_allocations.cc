// Prints how often the first step, and then the later ones, went to the heap.
#include <pilotloop/design/designer.h>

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

void count(Index order, Block delay)
{
    const Index rank = 40;
    Vector coefficients = Vector::Zero(order), correlations(order);
    coefficients(0) = 0.99;
    for (Index lag = 0; lag < order; ++lag)
        correlations(lag) = std::pow(0.99, lag);
    const Matrix variances = RealVector::LinSpaced(rank, 2.0, 0.1).cast<Complex>();
    Tracker tracker(std::make_shared<Dynamics>(variances, coefficients, correlations, 0.02), 10.0);
    Designer designer(1);
    Matrix pilots = Matrix::Ones(rank, 3);
    Vector samples = Vector::Ones(3), weights(rank), mean(rank);
    std::vector<InFlight> in_flight(delay, {0, pilots});
    long warming_up = 0;
    allocations = 0;
    for (Block block = delay; block < delay + 50; ++block) {
        for (Block back = 0; back < delay; ++back)
            in_flight[back].block = block - delay + back;
        designer.objective().prepare(tracker, block, delay, in_flight);
        designer.design(pilots, 30.0, {1e-3, 0.0, 100, Deadline()});
        tracker.update(block - delay, pilots, samples, 1.0, true);
        tracker.beam(block, weights, mean);
        if (block == delay + 1)
            warming_up = std::exchange(allocations, 0);
    }
    std::printf("%ld %ld\n", warming_up, allocations);
}

int main()
{
    count(1, 0);
    count(1, 4);
    count(3, 0);
    count(3, 4);
}
