"""The OFDM modem between NumPy channels, with a stand-in for the filter's beam."""

import dataclasses
import functools
from fractions import Fraction

import numpy as np
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._air import air_interface
from gnuradio.pilotloop._link.link import resolved
from helpers import normal
from scipy import signal

QPSK = np.exp(1j * np.pi * (np.arange(4) + 0.5) / 2)


def frame_of(**settings):
    settings = {"subcarriers": 48, "antennas": 8, "sample_rate": 1e6} | settings
    return resolved(pl.link_config(waveform=True, **settings)).frame


def echoes(rng, antennas, powers):
    """(delays, antennas) with a mean gain of 1, from each delay's share of the power."""
    taps = np.zeros((max(powers) + 1, antennas), complex)
    for delay, power in powers.items():
        taps[delay] = np.sqrt(power) * np.exp(2j * np.pi * rng.random(antennas))
    return taps * np.sqrt(antennas / np.sum(abs(taps) ** 2))


def response(frame, taps):
    """(subcarriers, antennas), without the mean delay."""
    delays = np.arange(len(taps))
    delays = delays - np.average(delays, weights=np.sum(abs(taps) ** 2, axis=1))
    fft_size = frame.ofdm_layout.fft_size if frame.ofdm_layout else 1
    frequencies = (np.arange(frame.subcarriers) - (frame.subcarriers - 1) / 2) / fft_size
    return np.exp(-2j * np.pi * np.outer(frequencies, delays)) @ taps


def through(taps, stream):
    samples = np.zeros(len(stream), complex)
    for delay in np.flatnonzero(taps.any(axis=1)):
        samples[delay:] += (stream @ taps[delay].astype(np.complex64))[: len(stream) - delay]
    return samples


def _half_band(taps, edge):
    halved = np.zeros(taps)
    halved[::2], halved[taps // 2] = signal.remez((taps + 1) // 2, [0, edge], [1], fs=1), 1
    return halved


# A USRP's first filter has 47 taps, and a small radio's may have 15.
_CASCADES = [[_half_band(*first), *[_half_band(15, 0.25)] * 2] for first in [(47, 0.4), (15, 0.38)]]


def true_peak(samples):
    """The highest that any of four interpolators makes of them. Time is the first axis."""
    padded = np.pad(samples.T, [(0, 0)] * (samples.ndim - 1) + [(16, 16)])
    fine = [
        signal.resample_poly(padded, 8, 1, axis=-1),
        signal.resample(padded, 8 * padded.shape[-1], axis=-1),
    ]
    for cascade in _CASCADES:
        fine.append(functools.reduce(lambda x, taps: signal.upfirdn(taps, x, 2), cascade, padded))
    return max(abs(each).max() for each in fine)


def tone(sent, level_db, frequency):
    size = sent.frame.amplitude * np.sqrt(sent.frame.antennas) * 10 ** (level_db / 20)
    return size * np.exp(2j * np.pi * frequency * np.arange(sent.samples.shape[-1]))


@dataclasses.dataclass
class Sent:
    frame: object
    samples: np.ndarray  # as they arrive, with no noise
    data: list
    pilots: list  # as they should be heard, but for a common phase and slope
    snr: float  # of the data, as the mean over the subcarriers
    equalised_snr: float  # the same after a perfect equaliser, which lifts the weak ones' noise
    items: np.ndarray  # as they leave the antennas


def send(frame, taps, blocks, *, snr_db=10.0, steered=True, data=None, first=0, epoch=7, seed=0):
    """With `steered` the beam is matched, and otherwise it is new in every block."""
    rng = np.random.default_rng(seed)
    modulator, channel = air_interface(frame).modulator(), response(frame, taps)
    snr, antennas = 10 ** (snr_db / 10), frame.antennas
    items = np.zeros((blocks + 1, frame.frame_items, antennas), np.complex64)
    sent, pilots, snrs = [], [], []
    for block in range(blocks):
        beams = channel.conj() if steered else np.tile(normal(rng, antennas), (len(channel), 1))
        beams = beams / np.linalg.norm(beams, axis=1, keepdims=True)
        gains = snr * abs(np.sum(beams * channel, axis=1)) ** 2
        combs = np.tile(normal(rng, frame.pilots, 4, antennas), (1, len(channel), 1))
        combs = combs[:, : len(channel)].reshape(-1, antennas) * np.sqrt(snr / antennas)
        left = modulator.open(epoch, first + block, combs)
        pilots.append(np.sum(left * np.tile(channel, (frame.pilots, 1)), axis=1))
        symbols = rng.choice(QPSK, frame.data_symbols) if data is None else data(block)
        sent.append(np.asarray(symbols, np.complex64))
        snrs.append(gains * modulator.close([(beams, snr, steered * gains.mean(), sent[-1])]))
        modulator.render(0, items[block, : modulator.frame_items])
    stream = items.reshape(-1, antennas)
    return Sent(
        frame,
        through(taps, stream),
        sent,
        pilots,
        np.mean(snrs),
        1 / np.mean(1 / np.array(snrs)),
        stream,
    )


def send_to_users(frame, taps, blocks, *, snr_db=10.0, powers=None, counts=None):
    """A Sent for each user, with a row for each of its antennas. taps[user][antenna] is as above.

    The beams are matched to each user's first antenna, and so leak. `powers` and `counts` give
    each user's share and data symbols in a block. The SNRs are those of the last block, after
    maximum-ratio combining and with the leakage.
    """
    rng, snr = np.random.default_rng(0), 10 ** (snr_db / 10)
    modulator, users = air_interface(frame).modulator(), range(frame.users)
    channels = np.array([[response(frame, each) for each in own] for own in taps])
    matched = channels[:, 0].conj() / np.linalg.norm(channels[:, 0], axis=-1, keepdims=True)
    items = np.zeros((blocks + 1, frame.frame_items, frame.antennas), np.complex64)
    data, pilots = [], []
    for block in range(blocks):
        shares = powers(block) if powers else np.full(frame.users, 1 / frame.users)
        beams = matched * np.sqrt(shares)[:, None, None]
        sounding = normal(rng, frame.subcarriers, frame.antennas) * np.sqrt(snr / frame.antennas)
        pilots.append(np.sum(modulator.open(7, block, sounding) * channels, axis=-1))
        sizes = counts(block) if counts else [frame.data_symbols] * frame.users
        data.append([rng.choice(QPSK, size).astype(np.complex64) for size in sizes])
        kept = modulator.close([(beams[u], snr, snr, data[-1][u]) for u in users])
        modulator.render(0, items[block])
    stream, sent = items.reshape(-1, frame.antennas), []
    for user in users:
        gains = np.einsum("rkn,vkn->vkr", channels[user], beams) * np.sqrt(kept * snr)
        wanted = np.sum(abs(gains[user]) ** 2, axis=-1) + 1e-30
        combined = abs(np.sum(gains * gains[user].conj(), axis=-1)) ** 2 / wanted
        rest = 1 + np.delete(combined, user, axis=0).sum(axis=0)
        samples = np.array([through(each, stream) for each in taps[user]])
        own = [each[user] for each in data], [each[user] for each in pilots]
        snrs = wanted.mean() / rest.mean(), 1 / np.mean(rest / wanted)
        sent.append(Sent(frame, samples, *own, *snrs, stream))
    return sent


def _padded(samples, before, after):
    return np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(before, after)])


def resampled(samples, ppm):
    """As a receiver takes them whose clock is so much faster."""
    if not ppm:
        return samples
    step = Fraction(10**6 + ppm, 10**6)
    samples = _padded(samples, 0, -samples.shape[-1] % step.denominator)
    return signal.resample(samples, int(samples.shape[-1] * step), axis=-1)


def impair(sent, *, delay=0, cfo_hz=0.0, ppm=0, linewidth_hz=0.0, noise=1.0, seed=1):
    rng, frame = np.random.default_rng(seed), sent.frame
    samples = resampled(_padded(sent.samples, delay, 0), ppm)
    steps = rng.normal(size=samples.shape[-1])
    walk = steps * np.sqrt(2 * np.pi * linewidth_hz / frame.sample_rate)
    samples = samples * np.exp(1j * np.cumsum(walk + 2 * np.pi * cfo_hz / frame.sample_rate))
    return samples + noise * frame.sample_scale * normal(rng, *samples.shape)


@dataclasses.dataclass
class Heard:
    reports: list
    data: dict  # by block
    status: dict
    warnings: list
    tags: dict  # by block: the gains, and (symbols, streams, frames just missed)

    def snr_db(self, sent, skip=0):
        """Of the equalised data, for symbols of unit power."""
        errors = [data - sent.data[block] for block, data in self.data.items() if block >= skip]
        return -10 * np.log10(np.mean(abs(np.concatenate(errors)) ** 2))


def receive(frame, samples, chunk=None, **options):
    demodulator = air_interface(frame).demodulator(**options)
    samples = np.asarray(samples, np.complex64)
    count = samples.shape[-1]
    out = np.empty(samples.size, np.complex64)
    reports, starts, tags, done = [], [], {}, 0
    for first in range(0, count, chunk or count):
        heard = demodulator.receive(samples[..., first:][..., :chunk], out[done:])
        reports += heard.reports
        starts += [(done + start[0], start[2]) for start in heard.starts]
        tags |= {start[2]: start[3:] for start in heard.starts}
        done += heard.produced
    ends = [position for position, _ in starts[1:]] + [done]
    data = {block: out[at:end] for (at, block), end in zip(starts, ends, strict=False)}
    return Heard(reports, data, demodulator.status(), demodulator.warnings, tags)


def skirts_db(samples, spacings, fft_size=64):
    """The spectrum so many subcarriers from the carrier, against the middle of the band."""
    frequencies, powers = signal.welch(
        samples, fft_size, nperseg=4 * fft_size, detrend=False, return_onesided=False
    )

    def at(place, width):
        return powers[abs(abs(frequencies) - place) <= width].mean()

    return [10 * np.log10(at(place, 0.25) / at(0, fft_size / 4)) for place in spacings]


@dataclasses.dataclass
class Served(Sent):
    sinrs: dict  # by block: (subcarriers, streams), after an MMSE receiver that knows the channel


def mmse_sinrs(wanted, leaked):
    """Both are (subcarriers, antennas, streams), in unit noise. Leakage is not rejected."""
    adjoint = wanted.conj().swapaxes(1, 2)
    weights = np.linalg.solve(adjoint @ wanted + np.eye(wanted.shape[2]), adjoint)
    powers = abs(weights @ np.concatenate([wanted, leaked], axis=2)) ** 2
    own = np.diagonal(powers, axis1=1, axis2=2)
    return own / (powers.sum(axis=2) - own + np.sum(abs(weights) ** 2, axis=2))


def stream_beams(channels, streams, mixing=0.0):
    """For each user, (streams, subcarriers, antennas). Zero forcing on the strongest modes.

    A user's receive combiners are the same on all subcarriers. With `mixing`, its streams arrive
    with that much of each other.
    """
    rows = []
    for channel, count in zip(channels, streams, strict=True):
        modes = np.linalg.svd(channel.reshape(len(channel), -1), full_matrices=False)[0][:, :count]
        rows.append(np.einsum("rs,rkn->ksn", modes.conj(), channel))
    beams = np.linalg.pinv(np.concatenate(rows, axis=1)).transpose(2, 0, 1)
    beams = np.split(beams, np.cumsum(streams)[:-1])
    beams = [own + mixing * 1j * np.roll(own, 1, axis=0) for own in beams]
    return [
        own / np.linalg.norm(own, axis=-1, keepdims=True) / sum(streams) ** 0.5 for own in beams
    ]


def serve(frame, taps, grants, *, snr_db=20.0, is_whole=True, counts=None, mixing=0.0):
    """A Served for each user. Each of `grants` has a block's counts of streams.

    taps[user][antenna] is as for send(), and `counts(block, user)` may cut a user's data short.
    """
    rng, snr = np.random.default_rng(0), 10 ** (snr_db / 10)
    modulator, users = air_interface(frame).modulator(), range(frame.users)
    channels = np.array([[response(frame, each) for each in own] for own in taps])
    items = np.zeros((len(grants) + 1, frame.frame_items, frame.antennas), np.complex64)
    sent = [Served(frame, None, [], [], 0, 0, 0, {}) for _ in users]
    all_beams = {
        grant: stream_beams(channels, grant, mixing) for grant in set(grants) if any(grant)
    }
    for block, grant in enumerate(grants):
        sounding = normal(rng, frame.pilots, 1, frame.subcarriers, frame.antennas)
        sounding *= np.sqrt(snr / frame.antennas)
        left = modulator.open(7, block, sounding.reshape(-1, frame.antennas))
        payloads, gains = [], {}
        for user, streams in enumerate(grant):
            heard = np.sum(left.reshape(sounding.shape) * channels[user], axis=-1)
            sent[user].pilots.append(heard.swapaxes(0, 1).reshape(len(channels[user]), -1))
            count = streams * modulator.room(grant, is_whole)
            count = min(count, counts(block, user)) if counts else count
            sent[user].data.append(rng.choice(QPSK, count).astype(np.complex64))
            beams, predicted = np.zeros((frame.subcarriers, frame.antennas)), 0.0
            if streams:
                beams = all_beams[grant][user].reshape(-1, frame.antennas)
                each = np.einsum("rkn,skn->krs", channels[user], np.concatenate(all_beams[grant]))
                is_own = np.repeat(users, grant) == user
                gains[user] = each[..., is_own] * snr**0.5, each[..., ~is_own] * snr**0.5
                predicted = mmse_sinrs(*gains[user]).mean()
            payloads.append((beams, snr, predicted, sent[user].data[-1]))
        kept = modulator.close(payloads, grant, is_whole)
        for user, (wanted, leaked) in gains.items():
            sent[user].sinrs[block] = mmse_sinrs(wanted * kept**0.5, leaked * kept**0.5)
        modulator.render(0, items[block])
    stream = items.reshape(-1, frame.antennas)
    for own, paths in zip(sent, taps, strict=True):
        own.samples = np.array([through(each, stream) for each in paths])
        own.items = stream
        if own.sinrs:
            sinrs = np.concatenate([each.ravel() for each in own.sinrs.values()])
            own.snr, own.equalised_snr = sinrs.mean(), 1 / np.mean(1 / sinrs)
    return sent
