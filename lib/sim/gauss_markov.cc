#include <pilotloop/sim/gauss_markov.h>

namespace pilotloop {

void GaussMarkov::step(const Fading& fading, In drive, Out channel)
{
    now_ = std::sqrt(fading.innovation()) * drive.eigen().col(0);
    for (Index lag = 0; lag < order(); ++lag)
        now_ += fading.coefficients()(lag) * past_.col(lag);
    for (Index lag = order() - 1; lag > 0; --lag)
        past_.col(lag) = past_.col(lag - 1);
    past_.col(0) = now_;
    now_.array() *= Vector::Map(amplitudes_.data(), now_.size()).array();
    basis_.to_antennas({now_.data(), basis_.rank(), echoes(), basis_.rank()}, channel);
}

} // namespace pilotloop
