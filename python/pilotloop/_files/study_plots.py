"""The plots of `pilotloop compare`."""

from collections.abc import Mapping, Sequence
from typing import Any

from .plots import _COLOURS, _LABELS, _MARKERS, Curves, _canvas, _draw, _save, _write


def plot_designs(
    path: str, x_label: str, x: Sequence[Any], designs: Mapping[str, Curves], with_rate: bool
) -> None:
    panels = [name for name in _LABELS if with_rate or not name.endswith("rate")]
    figure, axes = _canvas(1, len(panels), (3.7 * len(panels), 4.1))
    for axis, panel in zip(axes, panels, strict=True):
        for at, curves in enumerate(designs.values()):
            spacing = max(1, len(x) // 6)
            style: dict[str, Any] = {
                "color": _COLOURS[at % len(_COLOURS)],
                "marker": _MARKERS[at % len(_MARKERS)],
            }
            _draw(
                axis,
                x,
                curves[panel],
                markersize=4,
                markevery=(at % spacing, spacing),
                **style,
            )
        if panel.endswith("snr_db"):
            perfect = next(iter(designs.values()))["perfect_snr_db"]
            _draw(axis, x, perfect, color="black", linestyle="--")
        axis.set(ylabel=_LABELS[panel])
        _write(axis.xaxis.label, x_label)
        if with_rate:
            axis.set_xticks(x)
    labels = [*designs, "perfect knowledge"]
    figure.get_layout_engine().set(rect=(0, 0, 1, 0.92))
    style = {"loc": "upper center", "ncols": 9, "frameon": False, "columnspacing": 1.2}
    legend = figure.legend(list(axes[1].lines), ["name"] * len(labels), **style)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        _write(text, label)
    _save(figure, path)
