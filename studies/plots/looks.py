"""The colour, line style and marker of each curve of a chart, and the legend that explains them."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_hex, to_rgba
from matplotlib.lines import Line2D

from scfde.studies.plots.chart import Chart
from scfde.studies.plots.labels import phrase, phrases
from scfde.studies.plots.style import COLOURS

Look = dict[str, Any]
# These algorithms look the same in every figure. The others take the places that are free.
PLACES = {"da-rls": 0, "da-cg": 1, "da-cg-geared": 2, "da-lms": 3, "mmse": 6, "sce-mmse": 7}
PLACES |= {"sce-rls": 5, "sce-cg": 4, "sce-lms": 8, "sce-cg-geared": 9}
PLACES |= {
    "wl-rls": 10,
    "wl-cg-geared": 11,
    "wl-cg": 12,
    "wl-lms": 13,
    "wl-mmse": 14,
    "mf-bound": 15,
}
PALETTE = (
    *COLOURS,
    "#882255",
    "#999933",
    "#332288",
    "#44AA99",
    "#8C510A",
    "#AA4499",
    "#4D4D4D",
    "#B2182B",
)
MARKERS = "os^v<>DphPXd*H8x"
DASHES = (
    "-",
    (0, (4, 2)),
    (0, (1, 1.5)),
    (0, (6, 1.5, 1, 1.5)),
    (0, (9, 3)),
    (0, (3, 1, 1, 1, 1, 1)),
)
# They go with the dashes, so that a point that stands alone can be told apart too.
FILLS = ("none", "full", "left", "bottom", "right", "top")
MAX_NESTED = 3
MAX_LISTED = 12
GREY = "#555555"


def curve_looks(chart: Chart, covered: Sequence[int], scale: float) -> list[Look]:
    """A look for each curve. Colour follows the first varied setting, and dashes the second.

    A curve that `covered` says lies under others is wider and paler, and its markers are larger.
    """
    looks = []
    for curve, depth in zip(chart.curves, covered, strict=True):
        look, depth = _look(chart, curve[0].settings, scale), min(depth, MAX_NESTED)
        if depth:
            look["color"] = to_rgba(look["color"], 0.4)
            look["linewidth"] *= (wider := 1.4 + 0.9 * depth)
            look["markersize"] *= 1 + 0.55 * depth
            if look["linestyle"] != "-":  # Dashes grow with the width, and should not.
                look["linestyle"] = 0, tuple(np.divide(look["linestyle"][1], wider))
        looks.append(look)
    return looks


def legend_entries(chart: Chart, looks: Sequence[Look], scale: float) -> list[Line2D]:
    """An entry for each curve or, if there are many, for each value of each varied setting."""
    if not chart.varied:
        return []
    if len(looks) <= MAX_LISTED or len(chart.varied) == 1:
        own = ({n: curve[0].settings.get(n) for n in chart.varied} for curve in chart.curves)
        return [
            Line2D([], [], label=phrases(s) or "default", **k)
            for s, k in zip(own, looks, strict=True)
        ]
    first, second, *rest = chart.varied
    marked = rest or [second if len(chart.varied[second]) > len(DASHES) else first]
    entries = []
    for names in filter(None, ([first], [second], rest)):
        examples = {
            repr([c[0].settings.get(n) for n in names]): c[0].settings for c in chart.curves
        }
        entries += [_key(chart, names, each, names == marked, scale) for each in examples.values()]
    if looks[0]["linestyle"] == "none":
        for entry in entries:
            entry.set(
                linestyle="none", marker="s" if entry.get_marker() == "none" else entry.get_marker()
            )
    return entries


def _key(chart: Chart, names: Sequence[str], settings: Look, marked: bool, scale: float) -> Line2D:
    """An entry that shows just the part of a look that these settings decide."""
    look, place = _look(chart, settings, scale), list(chart.varied).index(names[0])
    if place != 0:
        look |= {"color": GREY, "markeredgecolor": GREY, "markerfacecolor": GREY}
    if place != 1:
        look |= {"linestyle": "none" if place else "-", "fillstyle": "none"}
    if not marked:
        look["marker"] = "o" if place == 1 else "none"
    label = ", ".join(phrase(name, settings.get(name)) or "default" for name in names)
    return Line2D([], [], label=label, **look)


def _look(chart: Chart, settings: Look, scale: float) -> Look:
    indices = [values.index(settings.get(name)) for name, values in chart.varied.items()]
    counts = [len(values) for values in chart.varied.values()]
    if "algorithm" in chart.varied:
        colour = marker = _places(chart.varied["algorithm"])[indices[0]]
        dashes = indices[1] if indices[1:] else 0
    elif len(indices) > 1:
        colour, marker, dashes = indices[0], indices[0], indices[1]
    else:  # With one algorithm, colour has nothing else to say.
        colour = marker = indices[0] if indices else PLACES.get(settings["algorithm"], 0)
        dashes = indices[0] if indices else 0
    if len(indices) > 2:
        marker = int(np.ravel_multi_index(indices[2:], counts[2:]))
    elif len(indices) == 2 and counts[1] > len(DASHES):
        marker = indices[1]
    if counts and counts[0] > len(PALETTE):
        ink = to_hex(mpl.colormaps["turbo"](indices[0] / (counts[0] - 1)))
    else:
        ink = PALETTE[colour]
    return {
        "color": ink,
        "linestyle": DASHES[dashes % len(DASHES)],
        "linewidth": 1.0 * scale,
        "marker": MARKERS[marker % len(MARKERS)],
        "markersize": 3.6 * scale,
        "markeredgecolor": ink,
        "markeredgewidth": 0.7 * scale,
        "markerfacecolor": ink,
        "fillstyle": FILLS[indices[1] % len(FILLS)] if indices[1:] else "none",
    }


def _places(algorithms: Sequence[str]) -> list[int]:
    taken = [PLACES.get(name) for name in algorithms]
    free = (place for place in range(len(PALETTE) + len(taken)) if place not in taken)
    return [next(free) if place is None else place for place in taken]
