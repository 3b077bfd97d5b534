"""Plots of word lengths: ranges, sensitivity, the bits of each signal, and cost against loss."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from scfde.fixedpoint.formats import Formats, Rounding
from scfde.fixedpoint.ranges import OCTAVES
from scfde.studies.plots.style import COLOURS, MARKERS, line, literal, new_figure, styled
from scfde.studies.wordlength import Reading, Survey
from scfde.studies.wordlength.ranges import whole_bits
from scfde.studies.wordlength.sensitivity import shortest

LEAST_LOSS_DB = 1e-4
PANELS_ACROSS = 6

Record = Mapping[str, Any]
TICKS_DB = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
# The ends of a curve lie beyond the losses that it spans, by up to this factor.
OVERHANG = 2.5
# Labels of losses within this factor would touch, so every other one is raised.
CROWDED = 1.3
LABEL: dict[str, Any] = {"textcoords": "offset points", "fontsize": 8, "ha": "center"}
ROWS = {
    "cost, thousands of LUTs": ("cost",),
    "LUTs and flip-flops, thousands": ("luts", "flip_flops"),
}


@styled
def ranges_figure(survey: Survey) -> Figure:
    """A histogram of magnitudes for each signal, under the span of its format."""
    ranges, suggested = survey.ranges, survey.whole_bits()
    figure, (axes,) = new_figure(size=(9, 1.8 + 0.28 * len(ranges)))
    shares = np.array([np.divide(seen.histogram, seen.count) for seen in ranges.values()])
    edges, rows = np.arange(OCTAVES[0] - 1, OCTAVES[-1] + 1), np.arange(len(ranges))
    mesh = axes.pcolormesh(
        edges, np.arange(len(ranges) + 1) - 0.5, shares, norm=LogNorm(1e-7, 3), cmap="Blues"
    )
    figure.colorbar(mesh, label="share of the values in an octave", aspect=40)
    lowest = np.array([-survey.formats[name].fraction for name in ranges])
    highest = np.array([whole_bits(survey.formats[name]) for name in ranges])
    outline: dict[str, Any] = {"fill": False, "edgecolor": "black", "height": 0.6}
    axes.barh(
        list(ranges), highest - lowest, left=lowest, label="last bit to full scale", **outline
    )
    tops = [suggested.get(name, math.nan) for name in ranges]
    axes.plot(tops, rows, "D", color=COLOURS[1], label="suggested full scale")
    axes.set_xlim(lowest.min() - 3, max(highest.max(), *suggested.values()) + 3)
    axes.set_ylim(len(ranges) - 0.5, -0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="log₂ of the magnitude", title=f"Ranges of {survey.formats.algorithm}")
    axes.grid(visible=False)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def needed_texts(needed: Mapping[str, float], readings: Sequence[Reading]) -> dict[str, str]:
    """The bits that each signal needs, marked where the widths tried give only a bound."""
    texts, least = {}, shortest(readings)
    for name, bits in needed.items():
        text = f"≤ {bits:.0f}" if bits == least[name].width else f"{bits:.1f}"
        texts[name] = text if math.isfinite(bits) else "more than were tried"
    return texts


@styled
def ranking_figure(
    needed: Mapping[str, float], texts: Mapping[str, str], formats: Formats, budget_db: float
) -> Figure:
    """The bits that each signal needs, the most sensitive on top, beside those that it has."""
    figure, (axes,) = new_figure(size=(7, 1.8 + 0.26 * len(needed)))
    lengths = [bits if math.isfinite(bits) else 0 for bits in needed.values()]
    bars = axes.barh(list(needed), lengths, color=COLOURS[5], label=f"needed for {budget_db:g} dB")
    for bar, name in zip(bars, needed, strict=True):
        axes.text(0.15, bar.get_center()[1], texts[name], va="center", fontsize=8)
    widths = [formats[name].width for name in needed]
    axes.plot(widths, list(needed), "D", color=COLOURS[1], label="in the formats")
    axes.set_ylim(len(needed) - 0.4, -0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(axis="y", visible=False)
    axes.set(xlabel="bits", title=f"Signals of {formats.algorithm}, by sensitivity")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


@styled
def sweeps_figure(readings: Sequence[Reading], signals: Sequence[str]) -> Figure:
    """For each signal, its loss and under that its BER, against its width and its rounding."""
    across = min(len(signals), PANELS_ACROSS)
    down = math.ceil(len(signals) / across)
    figure, panels = new_figure(across, 2 * down, (max(2.6 * across, 7), 0.8 + 3.8 * down))
    unused = set(panels)
    for n, name in enumerate(signals):
        first = n // across * 2 * across + n % across
        upper, lower = panels[first], panels[first + across]
        unused -= {upper, lower}
        _draw_sweep(upper, lower, [reading for reading in readings if reading.signal == name])
        _scale_sweep(upper, lower, readings)
        upper.set_title(name)
        if n % across == 0:
            upper.set_ylabel("loss, dB")
            lower.set_ylabel("BER")
    for panel in unused:
        panel.set_visible(False)
    handles = {
        label: handle
        for panel in panels
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=min(4 + across, 8))
    return figure


def _draw_sweep(upper: Axes, lower: Axes, readings: Sequence[Reading]) -> None:
    curve = [reading for reading in readings if reading.varied == "width"]
    widths = [reading.width for reading in curve]
    upper.semilogy(
        widths, [max(r.loss_db, LEAST_LOSS_DB) for r in curve], ".-", label="own rounding"
    )
    lower.plot(widths, [reading.ber for reading in curve], ".-")
    lower.axhline(readings[0].float_ber, color="black", linestyle=":", label="float")
    for reading in readings:
        if reading.varied == "rounding":
            n = 1 + list(Rounding).index(Rounding(reading.rounding))
            look: dict[str, Any] = {"color": COLOURS[n], "marker": MARKERS[n], "fillstyle": "none"}
            loss = max(reading.loss_db, LEAST_LOSS_DB)
            upper.plot(reading.width, loss, linestyle="", label=reading.rounding, **look)
            lower.plot(reading.width, reading.ber, **look)
    upper.sharex(lower)
    lower.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    lower.set_xlabel("bits")


def _scale_sweep(upper: Axes, lower: Axes, readings: Sequence[Reading]) -> None:
    """The same scales for every signal, which hold all of `readings`."""
    upper.set_ylim(LEAST_LOSS_DB / 2, 3 * max(1, *(reading.loss_db for reading in readings)))
    if bers := [ber for reading in readings for ber in (reading.ber, reading.float_ber) if ber]:
        low, high = min(bers) / 1.5, max(bers) * 1.5
        lower.set(yscale="log", ylim=(low, high))
        lower.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        lower.yaxis.set_major_formatter("{x:g}")
        lower.yaxis.set_minor_formatter(NullFormatter())


@styled
def formats_figure(
    signals: Mapping[str, Mapping[str, Any]], ranges: Sequence[Mapping[str, Any]] = ()
) -> Figure:
    """A bar over the bits of each of a formats file's `signals`, tables left out.

    Each of `ranges`, with `signal`, `min` and `max`, marks the largest magnitude that was seen.
    """
    words = {name: entry for name, entry in signals.items() if "fraction" in entry}
    figure, (axes,) = new_figure(size=(8, 1.2 + 0.26 * len(words)))
    widths = [entry["width"] for entry in words.values()]
    lowest = [-entry["fraction"] for entry in words.values()]
    bars = axes.barh(list(map(literal, words)), widths, left=lowest, color=COLOURS[5], height=0.7)
    axes.bar_label(bars, [f"{width} bits" for width in widths], padding=4, fontsize=8)
    peaks = [
        (math.log2(peak), list(words).index(row["signal"]))
        for row in ranges
        if row.get("signal") in words
        and (peak := max(abs(row.get("min") or 0), abs(row.get("max") or 0)))
    ]
    if peaks:
        axes.plot(*zip(*peaks, strict=True), "D", color=COLOURS[1], label="largest magnitude")
        figure.legend(loc="outside upper right")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.1, y=0.02)
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.set_xlabel("bit position: log₂ of its weight (0 is the binary point)")
    return figure


@styled
def tradeoff_figure(results: Sequence[Record]) -> Figure:
    """Cost and logic against loss, from the documents of `scfde wordlength --tradeoff`."""
    across = len(results)
    figure, panels = new_figure(across, len(ROWS), (max(5 * across, 7), 7))
    for row, (label, summed) in enumerate(ROWS.items()):
        first, *others = panels[row * across : (row + 1) * across]
        for axes in others:
            axes.sharey(first)
        for axes, result in zip((first, *others), results, strict=True):
            _draw(axes, result, summed)
        first.set(ylabel=label, ylim=(0, 1.08 * first.get_ylim()[1]))
    for upper, lower, result in zip(panels[:across], panels[-across:], results, strict=True):
        upper.set_title(f"{result['algorithm']} on {result['family']}")
        lower.set_xlabel("loss on unseen channels, dB")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def efficient(points: Sequence[Record]) -> list[Record]:
    """The points that no other beats in both cost and loss, by rising loss."""
    kept: list[Record] = []
    for point in sorted(points, key=lambda point: (point["loss_db"], point["cost"])):
        if not kept or point["cost"] < kept[-1]["cost"]:
            kept.append(point)
    return kept


def _draw(axes: Axes, result: Record, summed: Sequence[str]) -> None:
    def position(point: Record) -> tuple[float, float]:
        return point["loss_db"], sum(point[key] for key in summed) / 1000

    searched = efficient([*result["tradeoff"], result["modelled"]["searched"]])
    uniform = efficient(result["uniform_tradeoff"])
    dashed = line(1) | {"linestyle": "--", "fillstyle": "none"}
    axes.semilogx(*zip(*map(position, searched), strict=True), label="searched", **line(0))
    axes.semilogx(*zip(*map(position, uniform), strict=True), label="uniform, in bits", **dashed)
    last_low = 0.0
    for point in uniform:
        raised = point["loss_db"] < CROWDED * last_low
        last_low = last_low if raised else point["loss_db"]
        offset = (10, 17) if raised else (3, 6)
        leader = {"arrowstyle": "-", "color": "grey", "linewidth": 0.5} if raised else None
        axes.annotate(point["width"], position(point), offset, arrowprops=leader, **LABEL)
    axes.set_xticks(TICKS_DB, [f"{loss:g}" for loss in TICKS_DB])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlim(min(TICKS_DB) / OVERHANG, max(TICKS_DB) * OVERHANG)
