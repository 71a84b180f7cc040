"""Switching the beam off and on again while a link runs."""

import numpy as np
import pmt
import pytest
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from helpers import db, wait_until
from links import running
from packet_links import OFDM, PacketLink, at, numbered

OFF, ON, END = 500, 1000, 1400  # blocks
STILL = at(15) | {"time_correlation": 1, "delay": 4, "warmup": 100, "blocks": END + 10}
ECHOES = OFDM | {"echoes": "3:-3,7.5:-6"}


def switched(rng, settings):
    """The link, and by block the first user's array gain and the bytes that all have received."""

    def note(report):
        meta = pmt.to_python(pmt.car(report))
        gains[meta["block"]] = meta.get("array_gain_db")
        carried[meta["block"]] = sum(each.status()["bytes"] for each in link.decoders)
        if meta["block"] in (OFF, ON):
            beam = "off" if meta["block"] == OFF else None
            link.transmitter.set_config(link.config.adjusted(beam=beam))
        return [report]

    gains, carried = {}, {}
    first, *others = (numbered(rng, 2500, 200) for _ in range(settings.get("users", 1)))
    link = PacketLink(STILL | settings, packets=first, others=others, on_report=note)
    link.finish()
    assert link.heard == [
        sent[: len(got)] for sent, got in zip([first, *others], link.heard, strict=True)
    ]
    return gains, np.interp(np.arange(END + 1), list(carried), list(carried.values()))


@pytest.mark.parametrize(
    ("settings", "combining_db", "tolerance_db"),
    [
        ({"waveform": True}, 0, 0.3),
        (ECHOES, 0, 0.3),
        (ECHOES | {"receive_antennas": 2}, 3, 0.5),
        (ECHOES | {"users": 2}, 0, 0.5),
    ],
    ids=["single carrier", "ofdm", "streams", "users"],
)
def test_the_gain_goes_and_comes_back_and_the_rate_follows(
    rng, settings, combining_db, tolerance_db
):
    gains, carried = switched(rng, settings)
    assert gains[ON] == pytest.approx(combining_db, abs=tolerance_db)
    assert gains[ON + 210] == pytest.approx(gains[OFF], abs=0.5)
    before, off, after = (
        carried[first + 300] - carried[first] for first in (OFF - 300, ON - 300, ON + 30)
    )
    assert 0.3 * before < off < 0.8 * before
    assert after > 0.85 * before


@pytest.mark.parametrize("delay", [4, 8, 12])
def test_retransmissions_do_not_keep_meeting_a_beam_in_a_null(rng, delay):
    """On this channel one of the four beams is 15 dB under the others, and carries nothing."""
    settings = STILL | {"waveform": True, "beam": "off", "seed": 3, "delay": delay, "blocks": 1100}
    link = PacketLink(settings, packets=numbered(rng, 500, 200)).finish()
    assert len(link.arrived) > 60


def test_real_time_follows_the_switch():
    def gap_db(beam):
        link.transmitter.set_config(config.adjusted(beam=beam))
        first = len(rows) + 100
        wait_until(lambda: len(rows) > first + 160)
        powers = [[row["perfect_snr_db"], row["beam_snr_db"]] for row in rows[first : first + 160]]
        perfect, steered = np.mean(10 ** (np.array(powers) / 10), axis=0)
        return db(perfect / steered)

    rows = []
    config = pl.link_config(antennas=4, realtime=True, design="mse", time_correlation=1, **at(20))
    link = EmulatedLink(config, rows.append)
    with running(link):
        gaps = list(map(gap_db, ["gain", "off", "gain"]))
    assert gaps == pytest.approx([0, db(4), 0], abs=1)
