"""What pilotloop run prints and plots, and what its figures are held to."""

import textwrap
from collections import Counter
from typing import Any

from .._blocks.monitor import block_figures
from .._link.link import LinkConfig, resolved
from .._sim.figures import name_for_user
from . import options as shared
from .requirements import Requirement, parse_requirements

_LINES = (
    ("Predicted SNR", "predicted_snr_db", ".2f", " dB"),
    ("Measured SNR", "measured_snr_db", ".2f", " dB"),
    ("Reported SNR", "reported_snr_db", ".2f", " dB (these three: by the receiver itself)"),
    ("Array gain", "array_gain_db", ".2f", " dB"),
    ("Level", "level_dbfs", ".2f", " dBFS"),
    ("Beam SNR", "beam_snr_db", ".2f", " dB"),
    ("Perfect SNR", "perfect_snr_db", ".2f", " dB"),
    ("Beam gap", "beam_gap_db", ".2f", " dB"),
    ("NMSE", "nmse_db", ".2f", " dB"),
    ("Bit error rate", "ber", ".2g", ""),
    ("Innovation", "normalised_innovation", ".2f", " (1 when the model fits)"),
    ("Speed", "blocks_per_second", ".0f", " blocks/s"),
    ("Late blocks", "late_blocks", "d", ""),
    ("Behind clock", "behind_clock_blocks", "d", " (of the late ones)"),
    ("Shed blocks", "shed_blocks", "d", " (the filter left work out, to keep up)"),
    ("Lost feedback", "lost_feedback", "d", ""),
    ("Late feedback", "late_feedback", "d", " (of the lost)"),
    ("Wild feedback", "rejected_feedback", "d", " (rejected by the filter)"),
    ("Feedback age", "feedback_age", ".1f", " blocks (the delay, when on time)"),
    ("Locked blocks", "locked_blocks", "d", ""),
    ("Missed frames", "missed_frames", "d", ""),
)
_PACKET_LINES = (
    ("Packets sent", "sent_packets", "d", ""),
    ("Packets heard", "received_packets", "d", ""),
    ("Packet loss", "packet_loss", ".3g", ""),
    ("Goodput", "goodput_bps", ".0f", " bit/s"),
    ("Latency", "latency_ms", ".1f", " ms"),
    ("Worst latency", "worst_latency_ms", ".1f", " ms"),
    ("Segments", "segments", "d", ""),
    ("Sent again", "retransmissions", "d", " (of the segments)"),
)
_SUM_LINES = (
    ("Sum rate", "sum_rate", ".2f", " bit/s/Hz (the rest: over all the users)"),
    ("Perfect rate", "perfect_sum_rate", ".2f", " bit/s/Hz"),
)
_STREAM_LINES = (
    ("Rate", "rate", ".2f", " bit/s/Hz"),
    ("Perfect rate", "perfect_rate", ".2f", " bit/s/Hz"),
    ("Streams", "streams", ".2f", ""),
)
_USER_COLUMNS = (
    ("Rate", "rate", ".2f"),
    ("Perfect", "perfect_rate", ".2f"),
    ("Streams", "streams", ".2f"),
    ("Beam SNR", "beam_snr_db", ".2f"),
    ("Measured", "measured_snr_db", ".2f"),
    ("NMSE", "nmse_db", ".2f"),
    ("Lost", "lost_feedback", "d"),
    ("Missed", "missed_frames", "d"),
    ("Goodput", "goodput_bps", ".0f"),
)
_LATEST_FEEDBACK = 32  # blocks past the delay, in which a busy computer may bring none in real time


def title_of(config: LinkConfig) -> str:
    frame, loop = resolved(config).frame, resolved(config).loop
    counts = {
        "users": frame.users,
        "receive antennas": frame.receive_antennas,
        "streams": frame.streams,
        "subcarriers": frame.subcarriers,
    }
    more = "".join(f"{count} {name}, " for name, count in counts.items() if count > 1)
    return (
        f"{frame.antennas} antennas, {more}{frame.pilots} pilots in {frame.block_length} symbols, "
        f"design {loop.design}, delay {loop.delay}"
    )


def _lines(config: LinkConfig) -> tuple[tuple[str, str, str, str], ...]:
    packets = _PACKET_LINES if resolved(config).packets.packet_bytes else ()
    rates = _SUM_LINES if config.users > 1 else _STREAM_LINES
    return (rates if block_figures.has_rates(resolved(config).frame) else ()) + _LINES + packets


def _users_table(users: list[dict[str, Any]]) -> list[str]:
    columns = [each for each in _USER_COLUMNS if each[1] in users[0]]
    rows = [["User", *(label for label, _, _ in columns)]]
    for user, own in enumerate(users):
        rows.append([str(user), *(shared.shown(own[name], form) for _, name, form in columns)])
    return [f"  {first:<4}" + "".join(f"{cell:>9}" for cell in rest) for first, *rest in rows]


def _remarks(figures: dict[str, Any]) -> dict[str, str]:
    """What stands beside the figures that are withheld, or that cover only a part of the run."""
    remarks = {}
    if figures["predicted_snr_db"] is None:
        why = (
            "the model does not fit this link" if figures["locked_blocks"] else "there was no lock"
        )
        remarks["predicted_snr_db"] = f" (withheld: {why})"
    if figures["predicted_snr_db"] is None or figures["normalised_innovation"] is None:
        remarks["normalised_innovation"] = ""
    if figures["missed_frames"] and figures["measured_snr_db"] is not None:
        remarks["measured_snr_db"] = " dB (of the frames that arrived)"
    if figures["missed_frames"] and figures["ber"] is not None:
        remarks["ber"] = " (of the frames that arrived)"
    return remarks


def _schemes_in_words(segments: dict[str, int]) -> str:
    total, commonest = sum(segments.values()), Counter(segments).most_common()
    return ", ".join(f"{name}: {count / total:.1%}" for name, count in commonest)


def _lines_in_words(config: LinkConfig, figures: dict[str, Any]) -> list[str]:
    link = resolved(config)
    fitted = link.models if link.trace_rows()["fitted_rows"] else []
    facts = [("Schemes", _schemes_in_words(figures.get("schemes", {})))]
    facts += [("Trace", link.rows_in_words()), *(("Model", each.description) for each in fitted)]
    return [
        textwrap.fill(words, 100, initial_indent=f"  {label:<15}", subsequent_indent=" " * 17)
        for label, words in facts
        if words
    ]


def table(config: LinkConfig, figures: dict[str, Any]) -> list[str]:
    unmeasured = () if resolved(config).frame.waveform else block_figures.REPORTED_FIGURES
    remarks = _remarks(figures)
    lines = [f"{figures['blocks']} blocks: {title_of(config)}"] + [
        f"  {label:<15}{shared.shown(figures[name], form):>8}{remarks.get(name, unit)}"
        for label, name, form, unit in _lines(config)
        if name not in unmeasured
    ]
    lines += _lines_in_words(config, figures)
    return [*lines, "", *_users_table(figures["users"])] if config.users > 1 else lines


def _why_dead(config: LinkConfig, own: dict[str, Any]) -> str | None:
    link, scored = resolved(config), own["scored_blocks"]
    if scored and own["missed_frames"] == scored:
        gains = ", a higher entry in --user-gains-db" if config.users > 1 else ""
        return (
            f"the receiver heard no frame. Try a higher --data-snr-db and --pilot-snr-db{gains}, "
            "or less of any offset, echo, clipping or interference that is set"
        )
    patience = link.timing.delay + _LATEST_FEEDBACK * link.timing.realtime
    if scored and own["blocks"] > patience and not own["locked_blocks"]:
        cure = "a lower --feedback-loss" if link.channel.feedback_loss else "a longer --delay"
        return f"no feedback reached the transmitter, so nothing steered the beam. Try {cure}"
    return None


def dead_links(config: LinkConfig, figures: dict[str, Any]) -> list[str]:
    """A complaint for each user whose link never worked after the warm-up."""
    return [
        f"the link{f' of user {user}' if config.users > 1 else ''} is dead: {why}"
        for user, own in enumerate(figures.get("users", [figures]))
        if (why := _why_dead(config, own))
    ]


def requirements_of(texts: list[str], config: LinkConfig) -> list[Requirement]:
    names = ["blocks", "scored_blocks", *(line[1] for line in _lines(config))]
    names += ["streams"] if config.users > 1 else []
    own = [name.replace("sum_", "") for name in names]
    return parse_requirements(texts, names, config.users, own)


def by_name(figures: dict[str, Any]) -> dict[str, Any]:
    users = enumerate(figures.get("users", ()))
    return figures | {name_for_user(user, name): own[name] for user, own in users for name in own}
