"""That a dashboard can be read on a laptop: its labels, its lines and its colours."""

import importlib

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import pilotloop as pl
from gnuradio.pilotloop._blocks.emulation.emulated_link import EmulatedLink
from gnuradio.pilotloop._blocks.monitor import link_dashboard
from gnuradio.pilotloop._blocks.monitor.panels import USER_COLOURS, Panel
from helpers import ROOT
from links import compile_flowgraphs, running
from windows import SCREEN, in_a_window, legend_of, play, play_until, visible, words_in


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    return compile_flowgraphs(tmp_path_factory, [*ROOT.glob("examples/[279]_*.grc")])


def crowded_labels(window):
    """Axes whose numbers touch, labels that are cut off, and plots that overlap."""
    faults = []
    for axis in visible(window, "QwtScaleWidget"):
        # Qwt gives an axis up to nine numbers. Those of ours have up to four characters.
        metrics, is_upright = axis.fontMetrics(), axis.height() > axis.width()
        each = metrics.ascent() if is_upright else metrics.horizontalAdvance("-0.5")
        if max(axis.width(), axis.height()) < 9 * each:
            faults.append(f"an axis of {axis.size()}")
    for label in visible(window, "QLabel"):
        is_short = label.wordWrap() and label.heightForWidth(label.width()) > label.height()
        if is_short or label.visibleRegion().boundingRect() != label.rect():
            faults.append(label.text() or "the heat map")
    return faults


def open_example(name):
    graph = getattr(importlib.import_module(name), name)()
    importlib.import_module(name).snippets_main_after_init(graph)
    graph.resize(*SCREEN)
    graph.show()
    with running(graph):
        play_until(lambda: graph.link_dashboard._map.widget.isVisible())
        play(1.2)
    sink = graph.constellation
    dots = [sink.line_color(line) for line in range(graph.config.users)]
    return crowded_labels(graph), len(visible(graph, "QScrollBar")), legend_of(graph), dots


@pytest.mark.parametrize("name", ["dashboard", "wideband", "users"])
def test_an_example_fits_a_laptop_and_its_constellation_has_the_users_colours(compiled, name):
    from PyQt5.QtGui import QColor

    faults, scroll_bars, legend, dots = in_a_window(open_example, compiled, name)
    assert (faults, scroll_bars) == ([], 0)
    colours = {label: QColor(colour).name() for label, colour in legend if colour}
    own = [f"User {user}" for user in range(len(dots))] if name == "users" else ["Data beam"]
    assert [colours[label] for label in own] == dots


def watch_one_of_eight(sizes):
    from PyQt5 import Qt

    config = pl.link_config(users=8, antennas=16, block_length=40)
    link, dashboard = EmulatedLink(config), pl.link_dashboard(config, user=2)
    link.msg_connect(link.monitor, "view", dashboard, "view")
    (window := dashboard.qwidget()).resize(*SCREEN)
    window.show()
    with running(link):
        play_until(lambda: "User 2: SNR" in words_in(window))
    faults, columns = [], []
    for size in sizes:
        window.resize(Qt.QSize(*size))
        play(0.7)
        faults += crowded_labels(window)
        columns.append(
            len({tile.widget.x() for tile in dashboard._tiles if tile.widget.isVisible()})
        )
    return faults, columns, legend_of(window)


def test_plots_follow_the_windows_shape_and_a_user_has_one_colour_in_all(tmp_path):
    sizes = SCREEN, (600, 1000), (1900, 500)
    faults, columns, legend = in_a_window(watch_one_of_eight, tmp_path, sizes)
    assert (faults, columns) == ([], [3, 2, 4])
    colours = [colour.replace(" ", "") for colour in USER_COLOURS]
    owners = {f"User {user}": user for user in range(8)}
    owners |= dict.fromkeys(("Beam", "Data beam", "Locked", "Age"), 2)
    assert owners.keys() <= {label for label, _ in legend}
    for label, colour in legend:
        assert colour == colours[owners[label]] if label in owners else colour not in colours


def pixels_of_equal_traces(title, clicked):
    """How many pixels each line has, when all are the same."""
    from PyQt5 import Qt

    plots = link_dashboard._own_plots(2) + link_dashboard._shared_plots(2)
    plot = next(each for each in plots if each.title == title)
    graph, panel = gr.top_block(), Panel(plot)
    trace = (20 + 5 * np.sin(np.arange(256) / 20)).astype(np.float32)
    source, pace = blocks.vector_source_f(trace, True, 256), blocks.throttle(4 * 256, 200)
    graph.connect(source, pace)
    for at in range(len(plot.lines)):
        graph.connect(pace, (panel.sink, at))
    panel.widget.resize(500, 300)
    panel.widget.show()
    panel.refresh({line.trace: trace for line in plot.lines}, 0)
    colours = {label: Qt.QColor(colour).rgb() for label, colour in legend_of(panel.widget)}
    if clicked:
        panel._heading.linkActivated.emit(clicked)
    with running(graph):
        play(0.7)
    image = visible(panel.widget, "QwtPlotCanvas")[0].grab().toImage()
    pixels = [image.pixel(x, y) for x in range(100, 300) for y in range(5, image.height() - 5)]
    return {label: pixels.count(colour) for label, colour in colours.items()}


@pytest.mark.parametrize(
    "title", ["SNR", "Beam patterns", "Gain across the band", "Feedback", "Sum rate"]
)
def test_no_line_hides_another_that_it_equals(tmp_path, title):
    pixels = in_a_window(pixels_of_equal_traces, tmp_path, title, None)
    assert len(pixels) > 1
    assert min(pixels.values()) > 100  # of 200 columns


def test_a_click_on_the_legend_hides_that_line(tmp_path):
    pixels = in_a_window(pixels_of_equal_traces, tmp_path, "SNR", "Predicted")
    assert [label for label, count in pixels.items() if count == 0] == ["Predicted"]


def open_in_a_small_window():
    from PyQt5 import Qt

    dashboard = pl.receiver_dashboard(pl.link_config(waveform=True))
    window = Qt.QScrollArea(widgetResizable=True)  # as Companion makes it
    window.setWidget(dashboard.qwidget())
    window.resize(400, 300)
    window.show()
    play(0.7)
    is_on_screen = window.screen().availableGeometry().contains(window.frameGeometry())
    grown = window.width()
    window.resize(400, 300)
    play(0.7)
    return grown, is_on_screen, window.width()


def test_a_small_window_grows_once_and_stays_on_the_screen(tmp_path):
    grown, is_on_screen, shrunk = in_a_window(open_in_a_small_window, tmp_path)
    assert (grown > 700, is_on_screen, shrunk) == (True, True, 400)


def fail_to_refresh():
    import logging.handlers

    logging.getLogger("pilotloop").addHandler(log := logging.handlers.BufferingHandler(100))
    dashboard = pl.link_dashboard(pl.link_config())
    dashboard.qwidget().show()
    dashboard._describe = lambda traces, age: 1 / 0
    play(1.2)
    return [record.getMessage() for record in log.buffer]


def test_a_fault_in_the_window_is_logged_once_and_does_not_end_the_program(tmp_path):
    (message,) = in_a_window(fail_to_refresh, tmp_path)
    assert message.startswith("link_dashboard failed to update its window: ZeroDivisionError")
