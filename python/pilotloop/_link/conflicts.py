"""Refuses settings that are each within their limits, but at odds with one another."""

import math

from .._config.fields import numbers_in
from .._config.settings import FIELDS
from .._native import OfdmLayout
from .settings import LEAST_WAVEFORM_DELAY, WAVEFORM_BLOCK, Settings


def require_agreement(settings: Settings) -> None:
    _check_receivers(settings)
    _check_antennas(settings)
    length = settings.block_length
    if settings.data_symbols < 1:
        taken = length - settings.data_symbols // settings.subcarriers
        if settings.ofdm_layout:
            taken = settings.ofdm_layout.overhead
        raise ValueError(
            f"block_length {length} leaves no room for data: {settings.pilots} pilots "
            f"and the rest of the frame take {taken} symbols" + _why_so_short(settings)
        )
    if settings.gain == "reference" and not settings.reference_symbols:
        raise ValueError(
            "reference_symbols must be at least 1 when gain is reference, as it is with a "
            "waveform or phase tracking: leave reference_symbols out"
        )
    if settings.realtime and settings.delay <= settings.lead:
        raise ValueError(
            f"delay must be at least {settings.lead + 1} in real time, not {settings.delay}: "
            "feedback cannot steer a block that has already left"
        )
    if settings.timed_bursts and not settings.realtime:
        raise ValueError("timed_bursts needs realtime")
    if settings.waveform:
        _check_waveform(settings)
    if settings.ofdm and settings.data_symbols > OfdmLayout.most_data:
        raise ValueError(
            f"block_length {length} gives an OFDM frame {settings.data_symbols} data "
            f"symbols, and it can hold {OfdmLayout.most_data}: set a shorter one"
        )
    for name in ("fft_size", "cyclic_prefix"):
        if getattr(settings, name) is not None and not settings.ofdm:
            raise ValueError(f"{name} needs OFDM, which waveform and subcarriers select")
    for name, field in () if settings.waveform else FIELDS.items():
        if field.needs_waveform and getattr(settings, name) != field.default:
            raise ValueError(f"{name} needs waveform: symbol level has no radios and no samples")


def _check_antennas(settings: Settings) -> None:
    for name, field in FIELDS.items():
        given = getattr(settings, name)
        if field.per_antenna and given and len(numbers_in(given)) not in (1, settings.antennas):
            raise ValueError(
                f"{name} must have one number, or one for each of the {settings.antennas} "
                f"antennas, not {len(numbers_in(given))}"
            )


def _check_receivers(settings: Settings) -> None:
    users = settings.users
    for name in ("user_angles_deg", "user_speeds_kmh", "user_gains_db"):
        if (given := getattr(settings, name)) is not None and len(numbers_in(given)) != users:
            raise ValueError(f"{name} must have {users} numbers, one for each of the users")
    shares_references = settings.gain == "reference" and not settings.waveform
    layers = users * settings.fixed_streams
    if shares_references and 0 < settings.reference_symbols < layers:
        raise ValueError(
            f"reference_symbols must be at least {layers}, so that the references of "
            f"{layers} {'users' if layers == users else 'streams'} do not disturb one another"
        )
    for name in ("users", "receive_antennas"):
        if (count := getattr(settings, name)) == 1:
            continue
        if settings.waveform and not settings.ofdm:
            raise ValueError(
                f"{name} {count} does not work with the single-carrier waveform: set "
                "subcarriers, such as 48, for OFDM"
            )
        if settings.sounding:
            raise ValueError(
                f"{name} {count} does not work with sounding, which records the channel to "
                "one antenna of one receiver"
            )


def _why_so_short(settings: Settings) -> str:
    if settings.waveform and math.isclose(settings.block_duration, WAVEFORM_BLOCK, rel_tol=0.01):
        return f". That is 1 ms at sample_rate {settings.sample_rate:g}: set a longer block_length"
    if settings.reference_symbols and not settings.waveform:
        return ", with the references on which the receiver measures its gain: set a longer one"
    return ""


def _check_waveform(settings: Settings) -> None:
    tone, edge = settings.tone_hz, (settings.sample_rate or 0) / 2
    if settings.tone_db is not None and abs(tone) > edge:
        raise ValueError(f"tone_hz {tone:g} is outside the samples' band of ±{edge:g}")
    if settings.gain != "reference":
        raise ValueError("gain must be reference with a waveform, which carries no tags")
    if settings.delay < LEAST_WAVEFORM_DELAY + settings.lead:
        raise ValueError(
            f"delay must be at least {LEAST_WAVEFORM_DELAY + settings.lead} with a waveform, not "
            f"{settings.delay}: filters hold a frame's last symbols back until the next one comes"
        )
