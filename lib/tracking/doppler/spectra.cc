#include <pilotloop/tracking/doppler/spectra.h>

#include <pilotloop/tracking/doppler/wiener.h>

namespace pilotloop {

DopplerSpectra::DopplerSpectra(Index antennas, Block horizon)
    : antennas_(antennas), horizon_(horizon), forward_(directions(), Fft::forward),
      backward_(directions(), Fft::backward), padded_(Samples::Zero(directions())),
      transformed_(directions())
{
}

DopplerSpectrum& DopplerSpectra::start(Index channel)
{
    spectra_.resize(std::max<std::size_t>(spectra_.size(), channel + 1));
    const Block turn = channel * (1 + directions() / wiener_lanes);
    return spectra_[channel] = DopplerSpectrum(directions(), horizon_, turn);
}

Matrix DopplerSpectra::correlations(Index channel) const
{
    return has(channel) ? spectra_[channel].correlations()
                        : Matrix::Zero(directions(), DopplerSpectrum::model_lags);
}

void DopplerSpectra::break_off()
{
    for (DopplerSpectrum& spectrum : spectra_)
        spectrum.break_off();
}

void DopplerSpectra::preview(Block ahead, In channels, const Vector& phasors)
{
    factors_ = phasors.conjugate() * (1.0 / (unit_ * std::sqrt(antennas_)));
    for (Index channel = 0; channel < channels.cols; ++channel) {
        if (!has(channel))
            continue;
        padded_.head(antennas_) =
            channels.eigen().col(channel).cwiseProduct(factors_).cast<Sample>();
        forward_(padded_.data(), spectra_[channel].block(ahead).data());
    }
}

/// A filter turns each block to agree with the one before. That lets the strongest path of the
/// moment set the common phase, which would smear the spectra of all the others.
void DopplerSpectra::add(In channels, const Vector& phasors, bool any_phase)
{
    preview(1, channels, phasors);
    Complex correlation = 0.0;
    for (const DopplerSpectrum& spectrum : spectra_) {
        if (spectrum && any_phase)
            correlation += spectrum.correlation_with_forecast(bins_);
    }
    const Complex phasor = phasor_of(correlation);
    unit_ *= phasor;
    for (DopplerSpectrum& spectrum : spectra_) {
        if (spectrum)
            spectrum.advance(Sample(std::conj(phasor)));
    }
}

void DopplerSpectra::forecast(Index which, Block ahead, const Vector& phasors, Out channels)
{
    factors_ = phasors * (std::sqrt(antennas_) / directions());
    channels.eigen().setZero();
    for (Index channel = 0; channel < channels.cols; ++channel) {
        if (!has(channel))
            continue;
        spectra_[channel].forecast(which, ahead, bins_);
        backward_(bins_.data(), transformed_.data());
        channels.eigen().col(channel) =
            transformed_.head(antennas_).cast<Complex>().cwiseProduct(factors_);
    }
}

} // namespace pilotloop
