"""The dashboard's picture of the learned power against angle and Doppler shift."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from gnuradio.pilotloop._blocks.monitor.angle_doppler import picture_of
from gnuradio.pilotloop._engine.controller import Controller
from gnuradio.pilotloop._link.link import resolved
from gnuradio.pilotloop._model.doppler import spectra_of
from gnuradio.pilotloop._sim.channels import Channel
from helpers import wait_until
from links import SmallBlocks, running

ONE_PATH = {"antennas": 16, "paths": 1, "spread_deg": 0, "speed_kmh": 30, "learn": True, "delay": 2}


def true_path(config, user=0):
    """Its angle and its shift, from the phases of the emulator's channel."""
    link = resolved(config)
    channel = Channel(link.channels[user], link.channel.seed)
    now, then = channel.at(0), channel.at(1)
    angle = np.degrees(np.arcsin(np.angle(np.vdot(now[:-1], now[1:])) / np.pi))
    return angle, np.angle(np.vdot(now, then)) / (2 * np.pi * link.timing.block_duration)


def peak_of(picture):
    place = np.unravel_index(picture.power_db.argmax(), picture.power_db.shape)
    up, across = (2 * np.array(place) + 1) / picture.power_db.shape - 1
    return 90 * across, picture.widest_hz * up


def watched(link, config, user=0):
    dashboard = pl.link_dashboard(config, user=user)
    link.msg_connect(link.monitor, "view", dashboard, "view")
    return dashboard._power


def next_picture(power):
    pictures = []
    wait_until(lambda: pictures.append(power.picture_if_due()) or pictures[-1])
    return pictures[-1]


def test_each_user_has_a_peak_at_its_paths_angle_and_shift():
    config = pl.link_config(**ONE_PATH, users=2, track_phase=False)
    link = EmulatedLink(config)
    powers = [watched(link, config, user) for user in range(2)]
    assert powers[0].picture_if_due() is None
    with running(link):
        wait_until(lambda: link.monitor.blocks > 600)
        peaks = [peak_of(next_picture(power)) for power in powers]
    paths = [true_path(config, user) for user in range(2)]
    assert np.abs(np.subtract(*paths)).min() > 5
    assert np.array(peaks) == pytest.approx(np.array(paths), abs=1.5)


def test_each_of_two_links_in_a_flowgraph_shows_its_own_transmitter():
    graph, angles = gr.top_block(), (-40, 25)
    configs = [pl.link_config(**ONE_PATH, angle_deg=angle) for angle in angles]
    links = [SmallBlocks(config, graph=graph) for config in configs]
    dashboards = [pl.link_dashboard(config) for config in configs]
    for link, dashboard in zip(links, dashboards, strict=True):
        graph.msg_connect(link.monitor, "view", dashboard, "view")
    with running(graph):
        wait_until(lambda: all(link.monitor.blocks > 300 for link in links))
        found = [peak_of(next_picture(each._power))[0] for each in dashboards]
    assert found == pytest.approx(angles, abs=1)


@pytest.mark.parametrize(
    "settings",
    [{}, {"learn": False}, {"subcarriers": 16}, {"rank": 4}, {"antenna_phases": True}],
    ids=str,
)
@pytest.mark.parametrize("blocks", [50, 400])
def test_the_cheap_sum_is_the_models_spectra_summed_over_the_taps(settings, blocks):
    config = pl.link_config(**ONE_PATH | {"paths": 3, "spread_deg": 40} | settings, blocks=blocks)
    link = SmallBlocks(config)
    controllers = []
    link.monitor._scorer._on_block = lambda _: controllers.append(link.beamformer.engine.epoch)
    pl.run(link, timeout=60)
    controller = controllers[0].controller
    assert_same_spectra(controller, controller.model)
    loop = resolved(pl.link_config(antennas=16, learn=False)).loop  # no predictor runs
    assert_same_spectra(Controller(controller.model, loop), controller.model)


def assert_same_spectra(controller, model):
    wanted = model.doppler_spectra.sum(axis=0)
    found = np.fft.fftshift(spectra_of(controller.doppler_correlations(0), wanted.shape[1]))
    assert np.abs(found / found.sum() - wanted / wanted.sum()).sum() < 0.01


@pytest.mark.parametrize(("antennas", "angle"), [(4, -20.5), (16, 50.5), (1024, 10.3)])
def test_no_path_falls_between_the_cells(antennas, angle):
    wave = np.exp(1j * np.pi * np.sin(np.radians(angle)) * np.arange(antennas))
    lags = np.exp(2j * np.pi * -120 * 1e-3 * np.arange(192))
    picture = picture_of(np.outer(lags, np.abs(np.fft.fft(wave, 2 * antennas)) ** 2), 1e-3)
    assert peak_of(picture) == pytest.approx((angle, -120), abs=0.7)
    assert 120 < picture.widest_hz < 300


PAINTED = """
import json, sys
from PyQt5 import Qt
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
application = Qt.QApplication([])
config = pl.link_config(**json.loads(sys.argv[1]))
link, dashboard = EmulatedLink(config), pl.link_dashboard(config)
link.msg_connect(link.monitor, "view", dashboard, "view")
window, label = dashboard.qwidget(), dashboard._map._screen
window.resize(900, 1000)
window.show()
assert not label.isVisible()
def play(milliseconds):
    Qt.QTimer.singleShot(milliseconds, application.quit)
    application.exec_()
link.start()
while link.monitor.blocks < 600 or not label.isVisible():
    play(100)
before = label.pixmap().cacheKey()
while label.pixmap().cacheKey() == before:
    play(100)
link.stop()
link.wait()
assert window.rect().contains(label.parentWidget().geometry())
image = window.grab(Qt.QRect(label.mapTo(window, Qt.QPoint()), label.size())).toImage()
rows = [[image.pixel(x, y) for x in range(image.width())] for y in range(image.height())]
print(json.dumps(rows))
"""


def test_the_window_paints_the_path_at_its_angle_and_on_its_side_of_zero():
    settings = ONE_PATH | {"angle_deg": -35, "track_phase": False}
    result = subprocess.run(
        [sys.executable, "-c", PAINTED, json.dumps(settings)],
        env=os.environ | {"QT_QPA_PLATFORM": "offscreen"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stderr
    pixels = np.array(json.loads(result.stdout.splitlines()[-1])) & 0xFFFFFF
    white = pixels == 0xFFFFFF  # the plot's floor
    rows, columns = (np.flatnonzero(white.mean(axis=axis) > 0.2) for axis in (1, 0))
    plot = pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    down, across = np.argwhere((plot >> 16 > 200) & (plot & 0xFF == 0)).mean(axis=0) / plot.shape
    angle, shift = true_path(pl.link_config(**settings))
    assert 180 * across - 90 == pytest.approx(angle, abs=1.5)
    assert np.sign(0.5 - down) == np.sign(shift)
