"""The dashboard's button for the beam, beside Companion's controls and a design trial."""

import importlib

import numpy as np
import pytest
import yaml
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from helpers import ROOT
from links import compile_flowgraphs, running
from windows import in_a_window, play, play_until, visible


def button_of(window):
    window.show()
    play_until(lambda: visible(window, "QPushButton"))
    return visible(window, "QPushButton")[0]


def watched(count=1, **settings):
    config = pl.link_config(antennas=8, **settings)
    link, dashboards = EmulatedLink(config), [pl.link_dashboard(config) for _ in range(count)]
    for dashboard in dashboards:
        link.msg_connect(link.monitor, "view", dashboard, "view")
        dashboard.qwidget()
    return link, config, *dashboards


def switch_off_and_on(settings):
    """The beam's distance from the perfect one, in dB, and the button's words."""
    link, _, dashboard = watched(**settings)
    scope, gaps = dashboard._scope, []
    with running(link):
        button = button_of(dashboard.qwidget())
        for _ in range(3):
            play(0.3)  # for the blocks in the buffers
            first, since = link.monitor.blocks, scope.traced_at
            play_until(lambda: link.monitor.blocks > first + 200 and scope.traced_at > since + 0.6)  # noqa: B023
            gap = scope.traces["perfect_snr"][-8:] - scope.traces["beam_snr"][-8:]
            gaps.append((float(np.median(gap)), button.text()))
            button.click()
    return gaps


@pytest.mark.parametrize("settings", [{}, {"waveform": True, "subcarriers": 16, "design": "mse"}])
def test_the_switch_takes_away_the_array_gain_and_gives_it_back(tmp_path, settings):
    gaps, words = zip(*in_a_window(switch_off_and_on, tmp_path, settings), strict=True)
    assert words == ("Beam on", "Beam off", "Beam on")
    assert max(gaps[::2]) < 1
    assert gaps[1] == pytest.approx(10 * np.log10(8), abs=1)


def use_companions_controls(steps):
    graph, seen = importlib.import_module("dashboard").dashboard(), []
    with running(graph):
        button = button_of(graph)
        for step, value in steps:
            button.click() if step == "click" else getattr(graph, f"set_{step}")(value)
            play(0)  # far less than the dashboard takes to refresh
            settings = graph.transmitter.engine.config.settings
            seen.append([settings.beam, settings.data_snr_db, button.isChecked()])
    return seen


def test_the_switch_agrees_with_a_slider_and_a_chooser_of_the_beam(tmp_path_factory, tmp_path):
    graph = yaml.safe_load((ROOT / "examples/2_dashboard.grc").read_text())
    config, design = graph["blocks"][:2]
    config["parameters"]["beam"] = "beam"
    beams = "['snr', 'gain', 'off']"
    chooser = {"options": beams, "labels": beams, "value": "snr", "gui_hint": ""}
    graph["blocks"].append(design | {"name": "beam", "parameters": design["parameters"] | chooser})
    (tmp_path / "chooser.grc").write_text(yaml.safe_dump(graph))
    steps = [
        (("click", None), ["off", 10, False]),
        (("snr", 20), ["off", 20, False]),
        (("click", None), ["snr", 20, True]),  # though this link's default is gain
        (("click", None), ["off", 20, False]),
        (("beam", "gain"), ["gain", 20, True]),
        (("beam", "snr"), ["snr", 20, True]),
        (("beam", "off"), ["off", 20, False]),
        (("click", None), ["snr", 20, True]),
        (("snr", 5), ["snr", 5, True]),
        (("click", None), ["off", 5, False]),
    ]
    actions, expected = zip(*steps, strict=True)
    folder = compile_flowgraphs(tmp_path_factory, [tmp_path / "chooser.grc"])
    assert in_a_window(use_companions_controls, folder, actions) == list(expected)


def use_two_dashboards_and_restart():
    link, config, *dashboards = watched(2, realtime=True, symbol_rate=2e3)
    seen = []

    def note():
        play(0.6)
        beam = link.transmitter.engine.config.settings.beam
        seen.append([beam, *(button.isChecked() for button in buttons)])

    with running(link):
        buttons = [button_of(dashboard.qwidget()) for dashboard in dashboards]
        buttons[0].click()
        note()
    with running(link):
        note()
        buttons[1].click()
        note()
        link.transmitter.set_config(config.adjusted(data_snr_db=3))
        note()
    return seen


def test_two_dashboards_agree_and_the_switch_outlasts_a_restart(tmp_path):
    off, on = ["off", False, False], ["snr", True, True]
    assert in_a_window(use_two_dashboards_and_restart, tmp_path) == [off, off, on, on]


def click_during_a_trial():
    link, config, dashboard = watched(waveform=True, realtime=True, delay=20, symbol_rate=125e3)
    trial = pl.design_trial(config, link.transmitter, ["mse"], rounds=2, report=False)
    link.msg_connect(link.monitor, "figures", trial, "figures")
    with running(link):
        button = button_of(dashboard.qwidget())
        button.click()
        during = trial.rounds, link.transmitter.engine.config.settings.beam
        play_until(button.isEnabled)
        button.click()
    return during, (trial.rounds, link.transmitter.engine.config.settings.beam)


def test_the_switch_waits_for_the_end_of_a_trial(tmp_path):
    during, after = in_a_window(click_during_a_trial, tmp_path)
    assert (during[0] < 2, during[1], after) == (True, "gain", [2, "off"])
