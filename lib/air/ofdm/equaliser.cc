#include <pilotloop/air/ofdm/equaliser.h>

#include <pilotloop/air/ofdm/combining.h>
#include <pilotloop/air/sample_loops.h>

#include <cstring>

namespace pilotloop {
namespace {

using KnownPart = SymbolElements::Part;

// Under this ratio to the noise and the leakage, a beam would mislead the carrier and the clock.
constexpr double least_ratio_to_follow = 0.7;
constexpr std::size_t most_smoothers = 256; // many users have more grants than are worth keeping

/// The first symbol's gains, with what the others leave unexplained by them.
RoughGains against_first(const KnownElements& known, const ResourceGrid& grid)
{
    Misfit misfit;
    for (auto each = known.begin() + 1; each != known.end(); ++each)
        misfit.add(*each, known.front().symbol, &grid, 1);
    return {grid.col(known.front().symbol).cast<Complex>(), 1.0, misfit.energy,
            misfit.degrees_of_freedom};
}

template <class Predicate>
void drop_known(std::vector<KnownElements>& streams, Predicate is_dropped)
{
    for (KnownElements& known : streams)
        known.erase(std::remove_if(known.begin(), known.end(), is_dropped), known.end());
}

/// The phase is not measured in the references of the streams after the first. This rotates them
/// to agree with that stream's phase-tracking pilots, in whose symbols it is.
void align_references(const KnownElements& known, std::vector<ResourceGrid>& grids)
{
    for (const SymbolElements& reference : known) {
        if (reference.part == KnownPart::data)
            break;
        Complex product = 0.0;
        for (const auto& [symbol, part, subcarriers] : known) {
            if (part != KnownPart::data)
                continue;
            for (const ResourceGrid& grid : grids) {
                for (const Index k : subcarriers)
                    product +=
                        Complex(grid(k, symbol)) * std::conj(Complex(grid(k, reference.symbol)));
            }
        }
        for (ResourceGrid& grid : grids)
            grid.col(reference.symbol) *= Sample(std::polar(1.0, std::arg(product)));
    }
}

} // namespace

OfdmEqualiser::OfdmEqualiser(const OfdmFormat& format, const OfdmAcquisition& acquisition)
    : format_(format), layout_(format.layout), acquisition_(acquisition), maps_(layout_),
      tracker_(layout_), new_smoother_(layout_.subcarriers)
{
}

void OfdmEqualiser::choose_known(std::vector<ResourceGrid>& grids, const OfdmFrame& frame)
{
    const OfdmAllocation& allocation = frame.own->allocation;
    const bool has_header = frame.route == HeaderRoute::beam || allocation.has_leakage;
    if (has_header && allocation.header_symbols > 0)
        strip_header(grids, *frame.own);
    known_ = maps_.of(allocation).known;
    drop_known(known_, [&](const SymbolElements& each) {
        return each.symbol >= grids[0].cols() || (each.part == KnownPart::header && !has_header);
    });
}

void OfdmEqualiser::strip_header(std::vector<ResourceGrid>& grids, const OfdmFrame::Own& own) const
{
    const OfdmAllocation& allocation = own.allocation;
    const ResourceGrid header = format_.header_elements(own.header).conjugate();
    for (ResourceGrid& grid : grids) {
        auto elements = grid.middleCols(allocation.reference + 1, allocation.header_symbols);
        elements.array() *= header.leftCols(elements.cols()).array();
        if (allocation.kind != OfdmAllocation::Kind::alone)
            continue;
        const Samples overlay =
            Preamble(layout_, grid).gains.cast<Sample>() * OfdmFormat::hop_overlay;
        for (Index symbol = 0; symbol < elements.cols(); ++symbol) {
            for (Index k = 0; k < elements.rows(); ++k) {
                if (!format_.follows_beam(HeaderRoute::spread, k, symbol))
                    elements(k, symbol) -= overlay(k);
            }
        }
    }
}

Matrix OfdmEqualiser::combine(const std::vector<ResourceGrid>& grids,
                              const std::vector<Matrix>& channel, double noise)
{
    if (grids.size() * known_.size() == 1)
        return channel[0];
    Combiner combiner(channel, noise);
    combiner.apply(grids, known_[0].front().symbol, combined_);
    return std::move(combiner.gains);
}

bool OfdmEqualiser::follow_phase(std::vector<ResourceGrid>& grids, const OfdmAllocation& allocation,
                                 double noise, FrameTiming& timing)
{
    const KnownElements& known = known_[0];
    if (&combined(grids) != &grids) {
        // The antennas share their phase, which shows best in their sum.
        Matrix gains(layout_.subcarriers, grids.size());
        for (Index at = 0; at < gains.cols(); ++at) {
            const Vector reference = grids[at].col(known.front().symbol).cast<Complex>();
            gains.col(at) = acquisition_.own_gains(reference, noise);
        }
        combine(grids, {gains}, noise);
    }
    const ResourceGrid& sum = combined(grids)[0];
    if (allocation.has_leakage && known.size() > 1) {
        const RoughGains first = known[1].part == KnownPart::header
                                     ? rough_gains(known, sum, layout_.first_pilot())
                                     : against_first(known, sum);
        noise = std::max(noise, first.residual / first.degrees_of_freedom);
        if (first.power(noise) < least_ratio_to_follow * noise)
            return false;
    }
    tracker_.track(sum, known, noise, timing);
    for (ResourceGrid& each : grids)
        tracker_.correct(each);
    return true;
}

BeamEstimate OfdmEqualiser::estimate(std::vector<ResourceGrid>& grids, const OfdmFrame& frame,
                                     double noise, bool noise_has_jumped, FrameTiming& timing)
{
    BeamEstimate beam{{}, 0.0, noise, noise, false};
    if (!frame.own)
        return beam;
    const OfdmAllocation& allocation = frame.own->allocation;
    const Index antennas = grids.size(), streams = allocation.streams;
    choose_known(grids, frame);
    // Each stream's anchor has no misfit, and so stays.
    hit_ = HitSymbols(known_, grids, noise, noise_has_jumped);
    drop_known(known_, [&](const SymbolElements& each) { return hit_.has(each.symbol); });
    if (const auto clean = hit_.noise_without_preamble()) {
        beam.preamble_hit = true;
        beam.noise = noise = std::max(*clean, least_noise_variance);
    }
    beam.followed = follow_phase(grids, allocation, noise, timing);
    for (Index stream = 1; stream < streams; ++stream)
        align_references(known_[stream], grids);
    const double phases = beam.followed ? tracker_.fitted_elements() : 0.0;

    std::vector<RoughGains> roughs; // for each antenna, those of each stream
    Eigen::ArrayXd residuals = Eigen::ArrayXd::Zero(antennas);
    double freedom = -phases; // of the residuals
    for (Index at = 0; at < antennas; ++at) {
        for (const KnownElements& known : known_) {
            roughs.push_back(rough_gains(known, grids[at], grids[at].cols()));
            residuals(at) += roughs.back().residual;
            freedom += roughs.back().degrees_of_freedom;
        }
    }
    const double empty = layout_.repeats * layout_.subcarriers; // elements of the preamble
    if (layout_.users == 1) // otherwise the rest may have leakage, which the pilots do not
        beam.noise = (noise * empty * antennas + residuals.sum()) / (freedom + empty * antennas);
    // Only the elements along the beam show the data's own distortion, but they may be few.
    const auto disturbance = [&](double residual, double degrees_of_freedom) {
        const bool enough = degrees_of_freedom >= (allocation.has_leakage ? 1.0 : empty);
        return enough ? std::max(residual / degrees_of_freedom, beam.noise / 2) : beam.noise;
    };
    const Header& header = frame.own->header;
    const Index grant = header.fill == Fill::granted ? format_.identity.grant_in(header) : 0;
    if (smoothers_.size() > most_smoothers)
        smoothers_.clear();
    std::vector<Matrix> channel(streams, Matrix(layout_.subcarriers, antennas));
    for (Index at = 0; at < antennas; ++at) {
        const double variance = disturbance(residuals(at), freedom / antennas);
        for (Index stream = 0; stream < streams; ++stream) {
            const RoughGains& rough = roughs[at * streams + stream];
            const std::array<Index, 4> key{frame.sync.antennas[at].antenna, stream, streams, grant};
            GainSmoother& smoother = smoothers_.try_emplace(key, new_smoother_).first->second;
            // The known elements have the power of all the streams.
            channel[stream].col(at) =
                smoother.smoothed(rough.gains, variance / rough.averaged) / std::sqrt(streams);
            beam.power += rough.power(variance) / streams;
            beam.leverage += smoother.leverage() / (rough.averaged + 1.0) / roughs.size();
        }
    }
    const Index symbols = allocation.rows_for(frame.own->count) + 1 + allocation.header_symbols;
    beam.leverage += phases / (symbols * layout_.phase_pilots * streams);
    beam.disturbance = disturbance(residuals.mean(), freedom / antennas);
    beam.gains = combine(grids, channel, beam.disturbance);
    if (antennas > 1 && streams == 1) {
        // Leakage is alike at the antennas, so only their sum tells how much of it is left.
        const RoughGains sum = rough_gains(known_[0], combined_[0], grids[0].cols());
        beam.disturbance = disturbance(sum.residual, sum.degrees_of_freedom - phases);
    }
    return beam;
}

DataPowers OfdmEqualiser::data_powers(std::vector<ResourceGrid>& grids, const OfdmFrame::Own& own,
                                      const BeamEstimate& beam)
{
    const OfdmAllocation& allocation = own.allocation;
    const Index streams = allocation.streams, places = layout_.subcarriers - layout_.phase_pilots;
    const double power = streams == 1 ? beam.power : beam.gains.cwiseAbs2().mean();
    // Only the phase-tracking pilots show a gain that moves after the header.
    const double boost = std::sqrt(streams);
    double energy = 0.0, error = 0.0;
    Index rows = 0, count = 0;
    for (Index row = 0; row < allocation.rows_for(own.count); ++row) {
        const Index symbol = allocation.data_symbol(row);
        if (hit_.has(symbol))
            continue;
        ++rows;
        count += std::min(own.count - row * places * streams, places * streams);
        for (const ResourceGrid& sum : combined(grids))
            energy += energy_of(&sum(0, symbol), sum.rows());
    }
    const Index last = allocation.data_symbol(allocation.rows_for(own.count) - 1);
    for (Index sender = 0; sender < streams; ++sender) {
        for (const auto& [symbol, part, subcarriers] : known_[sender]) {
            if (part != KnownPart::data || symbol > last)
                continue;
            for (Index stream = 0; stream < streams; ++stream) {
                const auto elements = combined(grids)[stream].col(symbol);
                const double sent = stream == sender ? boost : 0.0;
                for (const Index k : subcarriers) {
                    energy -= std::norm(Complex(elements(k)));
                    error += std::norm(Complex(elements(k)) - sent * beam.gains(k, stream));
                }
            }
        }
    }
    if (count == 0)
        return {power, beam.disturbance};
    // The fit takes as much off the error of its own elements as it adds to that of the others.
    error *=
        (1.0 + beam.leverage) / (1.0 - beam.leverage) / (rows * streams * layout_.phase_pilots);
    // The data's power may not be the 1 of the known elements. Quiet data is distorted less than
    // they are, and what exceeds the noise is an error in the gain, which grows with that power.
    const double noise = std::min(beam.disturbance, 2.0 * error); // `error` may rest on few
    const double signal = (energy - rows * streams * places * noise) / count;
    const double size = (std::max(signal, 0.0) + noise) / (std::max(power, 0.0) + beam.disturbance);
    return {signal, error + (size - 1.0) * std::max(error - noise, 0.0)};
}

void OfdmEqualiser::equalise(std::vector<ResourceGrid>& grids, const OfdmFrame::Own& own,
                             const Matrix& gains, Sample* out)
{
    const OfdmAllocation& allocation = own.allocation;
    const std::vector<int>& positions = maps_.of(allocation).data;
    const Index streams = allocation.streams, count = own.count;
    for (Index stream = 0; stream < streams; ++stream) {
        ResourceGrid& sum = combined(grids)[stream];
        const Eigen::ArrayXd powers = gains.col(stream).array().abs2();
        const Samples inverse = (gains.col(stream).array().conjugate() *
                                 (powers + 1e-12 * powers.mean() + 1e-70).inverse())
                                    .cast<Sample>();
        for (Index symbol = allocation.data_symbol(0); symbol < sum.cols(); ++symbol)
            multiply_samples(&sum(0, symbol), inverse.data(), sum.rows(), &sum(0, symbol));
        const Sample* const elements = sum.data();
        const int* position = positions.data();
        for (Index n = stream; n < count; n += streams) // an assignment would move each part alone
            std::memcpy(out + n, elements + *position++, sizeof(Sample));
    }
}

} // namespace pilotloop
