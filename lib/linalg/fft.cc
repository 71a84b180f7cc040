#include <pilotloop/linalg/fft.h>

#include <fftw3.h>
#include <mutex>
#include <stdexcept>

namespace pilotloop {
namespace {

fftwf_complex* for_fftw(const Sample* samples)
{
    return reinterpret_cast<fftwf_complex*>(const_cast<Sample*>(samples));
}

// GNU Radio's FFT blocks use the same planner, and leave it timings that differ from run to run.
// Those count only for plans with no more limits than theirs, hence the limit on memory.
constexpr unsigned repeatable_plan = FFTW_ESTIMATE | FFTW_CONSERVE_MEMORY;

} // namespace

Fft::Fft(Index size, Direction direction)
{
    static std::mutex planning;
    const std::lock_guard lock(planning);
    fftwf_make_planner_thread_safe();
    fftwf_init_threads();
    fftwf_plan_with_nthreads(1); // each of GNU Radio's blocks sets its own number in the same way
    const Samples in(size), out(size);
    plan_.reset(fftwf_plan_dft_1d(size, for_fftw(in.data()), for_fftw(out.data()), direction,
                                  repeatable_plan),
                fftwf_destroy_plan);
    if (!plan_)
        throw std::runtime_error("FFTW has no transform of size " + std::to_string(size));
}

void Fft::operator()(const Sample* in, Sample* out) const
{
    fftwf_execute_dft(plan_.get(), for_fftw(in), for_fftw(out));
}

Samples Fft::operator()(const Samples& in) const
{
    Samples out(in.size());
    (*this)(in.data(), out.data());
    return out;
}

} // namespace pilotloop
