#pragma once

#include <pilotloop/linalg/fft.h>
#include <pilotloop/tracking/doppler/spectrum.h>

namespace pilotloop {

/// A DopplerSpectrum for each of some channels that share their antennas and their common phase.
///
/// A channel is a vector over the antennas, such as one tap. Its directions are the bins of a DFT
/// over the antennas' numbers, at twice their count. A path lies in a few of those and has one
/// Doppler shift, so a direction's spectrum is far narrower than the whole channel's.
/// `phasors` are those of the antennas, as in calibration.h.
class DopplerSpectra {
public:
    DopplerSpectra(Index antennas, Block horizon);

    Index directions() const { return 2 * antennas_; }
    /// Channels are divided by this. It is of about their size, and follows their common phase.
    Complex unit() const { return unit_; }
    void set_unit(Complex unit) { unit_ = unit; }

    /// Only the channels that have been started are read and forecast.
    bool has(Index channel) const { return channel < Index(spectra_.size()) && spectra_[channel]; }
    DopplerSpectrum& start(Index channel);
    void drop(Index channel) { spectra_[channel] = {}; }
    /// As DopplerSpectrum's, or zeros.
    Matrix correlations(Index channel) const;
    void break_off();

    /// Takes the next block, a column a channel. With `any_phase`, its common phase is taken to be
    /// the one that agrees best with the spectra.
    void add(In channels, const Vector& phasors, bool any_phase);
    /// Stands in for the block that is `ahead` of the newest, until that is added.
    void preview(Block ahead, In channels, const Vector& phasors);
    /// As DopplerSpectrum's, over the antennas and over unit(). It is 0 for the other channels.
    void forecast(Index which, Block ahead, const Vector& phasors, Out channels);

    template <class Archive> void visit(Archive& archive) { archive(unit_, spectra_); }

private:
    Index antennas_;
    Block horizon_;
    Fft forward_, backward_;
    Complex unit_ = 1.0;
    std::vector<DopplerSpectrum> spectra_;
    Samples padded_, transformed_, bins_;
    Vector factors_;
};

} // namespace pilotloop
