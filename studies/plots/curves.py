"""Error rates, SINR and the other results of saved studies, against a setting or against time."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullLocator
from matplotlib.transforms import offset_copy

from scfde.model.arrays import Real
from scfde.model.errors import unknown
from scfde.model.io.files import remove
from scfde.studies.io.fields import ResultField, Row
from scfde.studies.plots.chart import DENSE, Chart, PlotPoint, chart, distinct, is_number
from scfde.studies.plots.labels import value_label
from scfde.studies.plots.looks import GREY, Look, curve_looks, legend_entries
from scfde.studies.plots.style import Sheet, literal, save, styled

INTERVALS = ("bars", "bands", "none")
SMALLEST_RATE = 1e-16
# Curves coincide where they are closer than this share of a panel's height.
CLOSE = 0.009
MAX_COMPARED = 64
OFF_THE_AXES = 200  # dB, where an open interval is taken to end
MARKERS_ALONG = 8
ARROW = [(0, 0), (0, -1), (-0.22, -0.65), (0, -1), (0.22, -0.65), (0, -1), (0, 0)]


@styled
def ber_figure(
    *results: Row,
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    only: Mapping[str, Any] | None = None,
    width: str | float | None = None,
    title: str | None = None,
    intervals: str = "bars",
    names: Sequence[str] = (),
) -> Figure:
    """The figure of "ber" documents, with the arguments of `Results.plot` and of `chart`."""
    if intervals not in INTERVALS:
        raise unknown("kind of interval", intervals, INTERVALS)
    shown = chart(results, x, y, only, names)
    sheet, along = Sheet(len(shown.panels), width), _XAxis(shown)
    data = [[along.trace(n, panel) for n in range(len(shown.curves))] for panel in shown.panels]
    for axes, panel, traces in zip(sheet.panels, shown.panels, data, strict=True):
        along.scale(axes)
        sheet.y_label(axes, shown.label(panel))
        if panel.log:
            _scale_rates(axes, traces)
    covered = [0] * len(shown.curves) if along.names else _covered(shown.panels, data)
    looks = [
        look | along.look(n) for n, look in enumerate(curve_looks(shown, covered, sheet.scale))
    ]
    notes: dict[str, Artist] = {}
    for axes, panel, traces in zip(sheet.panels, shown.panels, data, strict=True):
        for index, (trace, look) in enumerate(zip(traces, looks, strict=True)):
            # Each curve's bars stand a little to the side, so that they hide no other's.
            aside = 0 if along.names else (index - (len(looks) - 1) / 2) * min(1.3, 7 / len(looks))
            notes |= _draw_intervals(axes, panel, trace, look, intervals, aside * sheet.scale)
            notes |= _draw_curve(axes, panel, trace, look)
        notes |= _draw_events(axes, shown)
    for label, note in notes.items():
        note.set_label(label)
    sheet.title(shown.title if title is None else title)
    sheet.legend(legend_entries(shown, looks, sheet.scale), list(notes.values()))
    return sheet.figure


def save_learning(result: Row, folder: Path) -> list[Path]:
    """Write learning.png, or delete a stale one if there are no curves. Returns what it wrote."""
    path = folder / "learning.png"
    if not result["learning"]:
        remove(path)
        return []
    save(ber_figure(result, x="blocks"), path)
    return [path]


class _XAxis:
    """Where the points of a chart lie. Names, and a lone number, get a tick each."""

    def __init__(self, shown: Chart) -> None:
        self._chart, self._name = shown, shown.x
        self._values = distinct(p.settings.get(shown.x) for curve in shown.curves for p in curve)
        numeric = shown.x in DENSE or (self._values[1:] and all(map(is_number, self._values)))
        self.names = [] if numeric else [value_label(shown.x, value) for value in self._values]

    def trace(self, index: int, panel: ResultField) -> Real:
        """The rows x, y, low and high of one curve, with NaN for what it does not have."""
        curve = sorted(self._chart.curves[index], key=self._place)
        rows = [(self._place(p), p.values.get(panel.name), *panel.limits(p.values)) for p in curve]
        trace = np.array(rows, dtype=float).T
        if self.names:
            trace[0] += 0.5 * ((index + 0.5) / len(self._chart.curves) - 0.5)
        return trace

    def look(self, index: int) -> Look:
        """What this axis changes in the look of a curve. No line joins names."""
        if self.names:
            return {"linestyle": "none"}
        if self._name not in DENSE:
            return {}
        step = max(1, len(self._chart.curves[index]) // MARKERS_ALONG)
        spaced: Look = {"markevery": (index * step // len(self._chart.curves), step)}
        return spaced if self._name == "blocks" else spaced | {"drawstyle": "steps-post"}

    def scale(self, axes: Axes) -> None:
        """Give `axes` this axis."""
        values, names = self._values, self.names
        axes.set_xlabel(literal(self._chart.x_label))
        if names:
            crowded = len(names) * max(map(len, names)) > 36
            slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
            axes.set_xticks(range(len(names)), list(map(literal, names)), **slant)
            axes.set_xlim(-0.5, len(names) - 0.5)
            axes.grid(axis="x", visible=False)
        elif self._name not in DENSE:
            if self._name == "forgetting" and values[-1] < 1 and values[0] > 0.5:
                axes.set_xscale("logit")
            elif 0 < 20 * values[0] < values[-1] and not self._name.endswith("_db"):
                axes.set_xscale("log")
            along = axes.xaxis.get_transform().transform(np.array(values, dtype=float))
            if np.diff(along).min() > np.ptp(along) / 12:
                axes.set_xticks(
                    values, [f"{v:.{3 if self._name == 'ebn0_db' else 6}g}" for v in values]
                )
                axes.xaxis.set_minor_locator(NullLocator())

    def _place(self, point: PlotPoint) -> float:
        value = point.settings.get(self._name)
        return float(self._values.index(value) if self.names else point.settings[self._name])


def _draw_curve(axes: Axes, panel: ResultField, trace: Real, look: Look) -> dict[str, Artist]:
    x, y, _, high = trace
    axes.plot(x, np.where(y > 0, y, np.nan) if panel.log else y, **look)
    if not (panel.log and (bounded := (y == 0) & (high > 0)).any()):
        return {}
    alone: Look = look | {"linestyle": "none"}
    arrow: Look = alone | {
        "marker": ARROW,
        "fillstyle": "none",
        "markersize": 28 * look["markeredgewidth"],
    }
    axes.plot(x[bounded], high[bounded], **alone)
    axes.plot(x[bounded], high[bounded], **arrow)
    return {"no errors: upper limit": Line2D([], [], ls="none", marker="$↓$", ms=7, mew=0, c=GREY)}


def _draw_intervals(
    axes: Axes, panel: ResultField, trace: Real, look: Look, kind: str, aside: float
) -> dict[str, Artist]:
    if kind == "none":
        return {}
    x, y, low, high = trace
    known = (high > low) & ((y > 0) if panel.log else np.isfinite(y))
    half_known = np.isfinite(y) & (np.isnan(low) != np.isnan(high)) & (not panel.log)
    ink, thin, label = look["markeredgecolor"], look["markeredgewidth"], "95 % interval"
    low = np.maximum(low, SMALLEST_RATE / 100) if panel.log else low
    shifted = offset_copy(axes.transData, axes.get_figure(), aside, units="points")  # type: ignore[arg-type]

    def bars(chosen: Any, style: Any) -> None:
        ends = np.column_stack([x, low, x, high])[chosen].reshape(-1, 2, 2)
        axes.update_datalim(ends[np.isfinite(ends[..., 1])])
        ends[..., 1] = np.where(np.isnan(ends[..., 1]), [-OFF_THE_AXES, OFF_THE_AXES], ends[..., 1])
        lines = LineCollection(list(ends), colors=ink, alpha=0.45, linewidths=thin, ls=style)
        lines.set(transform=shifted, zorder=1.5)
        axes.add_collection(lines, autolim=False)

    drawn: dict[str, Artist] = {}
    if kind == "bands" and look["linestyle"] != "none" and known.sum() > 1:
        axes.fill_between(x, low, high, known.tolist(), color=ink, alpha=0.14, linewidth=0)
        drawn[label] = Patch(color=GREY, alpha=0.2, linewidth=0)
    elif known.any():
        bars(known, "-")
        drawn[label] = Line2D([], [], ls="none", marker="|", ms=9, mew=thin, c=GREY, alpha=0.7)
    if half_known.any():
        bars(half_known, "--")
        drawn["interval past the sweep"] = Line2D([], [], ls="--", lw=thin, c=GREY, alpha=0.7)
    return drawn


def _draw_events(axes: Axes, shown: Chart) -> dict[str, Artist]:
    """Against time, where training ends and where users join."""
    if shown.x != "blocks":
        return {}
    notes: dict[str, Artist] = {}
    ends = [curve[-1].settings for curve in shown.curves]
    events = {
        ("end of training", "--"): [
            s["train"] for s in ends if s.get("train", math.inf) < s["blocks"]
        ],
        ("users join", ":"): [
            s["join_block"]
            for s in ends
            if s.get("joining_users") and s["join_block"] < s["blocks"]
        ],
    }
    for (label, dashes), blocks in events.items():
        for block in set(blocks):
            notes[label] = axes.axvline(block, color="#999999", ls=dashes, lw=0.8, zorder=1)
    return notes


def _covered(panels: Sequence[ResultField], data: Sequence[Sequence[Real]]) -> list[int]:
    """For each curve, how many layers of later ones lie on most of it, in any panel."""
    count = len(data[0])
    if count > MAX_COMPARED:
        return [0] * count
    hides = np.zeros((count, count), dtype=bool)
    for panel, traces in zip(panels, data, strict=True):
        heights = [
            np.log10(np.where(t[1] > 0, t[1], np.nan)) if panel.log else t[1] for t in traces
        ]
        finite = [height for each in heights for height in each if math.isfinite(height)]
        close = CLOSE * (max(finite, default=0) - min(finite, default=0))
        for lower, upper in itertools.combinations(range(count), 2):
            if not traces[lower][1].any():  # Such as the gain of a baseline over itself.
                continue
            above = np.interp(traces[lower][0], traces[upper][0], heights[upper], np.nan, np.nan)
            near = np.abs(above - heights[lower]) <= close
            hides[lower, upper] |= 2 * near.sum() > np.isfinite(heights[lower]).sum()
    depths = [0] * count
    for lower in reversed(range(count)):
        depths[lower] = max((depths[n] + 1 for n in np.flatnonzero(hides[lower])), default=0)
    return depths


def _scale_rates(axes: Axes, traces: Sequence[Real]) -> None:
    """Set limits that hold every estimate, and chase no interval that reaches down to nothing."""
    _, rates, _, highs = np.hstack(traces)
    shown = np.where(rates == 0, highs / 1.5, rates)
    bottom = max(min(shown[shown > 0], default=1e-6), SMALLEST_RATE)
    top = min(1.2, 1.5 * max([*highs[highs > 0], *rates[rates > 0], 3 * bottom]))
    axes.set(yscale="log", ylim=(bottom / 4, top))
    if top < 8 * bottom:  # Powers of ten alone would be too few.
        axes.yaxis.set_minor_locator(LogLocator(subs=(2, 5)))
        axes.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(9, 9)))
