"""Plots of a detector's output: the views of a detector and a packet, and saved histograms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scfde.model.arrays import Complex
from scfde.studies.plots import labels
from scfde.studies.plots.style import COLOURS, Sheet, literal, new_figure, styled
from scfde.studies.trained import Received, Trained, TrainedRun

RANGE_DB = 45
MAX_DOTS = 6000
SENT = {1: ("+1 sent", COLOURS[0]), -1: ("−1 sent", COLOURS[1])}
MAX_HISTOGRAMS = 9
IMPLIED_BY_FRONT_END = ("packets", "carrier_loop", "buffer_blocks")


@styled
def detector_figure(
    seen: Trained, width: str | float | None = None, title: str | None = None
) -> Figure:
    """The channel's and the filter's responses, and the soft symbols in time and all together."""
    sheet = Sheet(4, width)
    impulse, spectrum, in_time, histogram = sheet.panels
    delays = (np.arange(len(seen.taps)) - seen.lead) * seen.settings.chip_ns
    impulse.vlines(delays, 0, np.abs(seen.taps), color=COLOURS[7], linewidth=1.5 * sheet.scale)
    end = seen.settings.prefix * seen.settings.chip_ns
    impulse.axvline(end, color="black", linestyle=":", linewidth=0.8, label="end of the prefix")
    impulse.set(title="Channel", xlabel="delay (ns)", ylabel="magnitude", ylim=(0, None))
    _draw_spectra(spectrum, seen, sheet.scale)
    _draw_in_time(in_time, seen)
    in_time.axvline(seen.train, color="black", ls="-.", linewidth=0.8, label="end of training")
    (_draw_histogram if seen.settings.modulation.is_real else _draw_constellation)(histogram, seen)
    histogram.set_title(f"After training: {_found(seen)}")
    return _finished(sheet, labels.title(seen.conditions) if title is None else title)


@styled
def packet_figure(
    seen: Received, width: str | float | None = None, title: str | None = None
) -> Figure:
    """The sync detector's metric, the channel and the drift against the truth, and the payload."""
    sheet = Sheet(4, width)
    metric, channel, drift, in_time = sheet.panels
    metric.plot(*seen.metric, color=COLOURS[2], linewidth=0.8 * sheet.scale, label="metric")
    metric.axhline(seen.threshold, color="black", linestyle=":", linewidth=0.8, label="threshold")
    metric.set(title="Sync detector", xlabel="chips from the packet's start", ylabel="metric")
    metric.set_ylim(0, None)
    lags, estimated, true = seen.channel
    delays = lags * seen.settings.chip_ns
    channel.vlines(delays, 0, true, color=COLOURS[7], linewidth=1.5 * sheet.scale, label="true")
    channel.plot(delays, estimated, "o", color=COLOURS[3], ms=2.5 * sheet.scale, label="estimated")
    source = "preamble" if seen.is_from_preamble else "sync word, smoothed"
    channel.set(title=f"Channel from the {source}", xlabel="delay (ns)", ylabel="magnitude")
    channel.set_ylim(0, None)
    frames, followed, early = seen.drift
    drift.plot(frames, early, color=COLOURS[7])
    drift.step(frames, followed, where="post", color=COLOURS[3])
    measured = "" if seen.crystal_ppm is None else f": {seen.crystal_ppm:+z.1f} ppm measured"
    drift.set(title=f"Drift{measured}", xlabel="frames behind the header", ylabel="chips early")
    if len(seen.soft):
        (_draw_in_time if seen.settings.modulation.is_real else _draw_constellation)(in_time, seen)
        in_time.set_title(f"{'Cut payload' if seen.counts.lost else 'Payload'}: {_found(seen)}")
    else:
        in_time.set_title(f"The packet was {'cut' if seen.counts.found else 'missed'}")
        for axes in (in_time,) if len(frames) else (in_time, drift):
            axes.set(xticks=[], yticks=[])
    shown = {name: v for name, v in seen.conditions.items() if name not in IMPLIED_BY_FRONT_END}
    return _finished(sheet, labels.title(shown) if title is None else title)


def _finished(sheet: Sheet, title: str) -> Figure:
    sheet.title(title)
    sheet.legend([each for axes in sheet.panels for each in axes.get_legend_handles_labels()[0]])
    return sheet.figure


def _draw_spectra(axes: Axes, seen: Trained, scale: float) -> None:
    settings = seen.settings
    gigahertz = np.fft.fftshift(np.fft.fftfreq(settings.block_chips, settings.chip_ns))
    curves: dict[tuple[str, str, str], Complex | None] = {
        ("channel", COLOURS[7], "-"): seen.channel_response,
        ("filter, with despreading", COLOURS[2], "-"): seen.filter_response,
        ("MMSE filter", "black", "--"): seen.mmse_response,
    }
    top = -np.inf
    for (label, colour, dashes), response in curves.items():
        if response is not None:
            level = 20 * np.log10(np.maximum(np.abs(np.fft.fftshift(response)), 1e-12))
            width = scale * (1.2 if dashes == "-" else 0.6)
            axes.plot(gigahertz, level, dashes, color=colour, linewidth=width, label=label)
            top = max(top, level.max())
    axes.set(title="Frequency responses", xlabel="offset from the carrier (GHz)")
    axes.set(ylabel="gain (dB)", ylim=(top - RANGE_DB, top + 3))


def _limit(seen: TrainedRun) -> float:
    return max(2.0, float(np.quantile(np.abs(seen.soft[seen.train :]), 0.9999)))


def _found(seen: TrainedRun) -> str:
    tally = seen.tally
    return f"{tally.errors:,} of {tally.bits:,} wrong, SINR {tally.sinr_db:.1f} dB"


def _draw_in_time(axes: Axes, seen: TrainedRun) -> None:
    soft, sent, limit = seen.soft.ravel(), seen.sent.ravel(), _limit(seen)
    picks = np.arange(0, soft.size, -(-soft.size // MAX_DOTS) | 1)
    for symbol, (label, colour) in SENT.items():
        own = picks[sent[picks] == symbol]
        blocks = own / seen.settings.block_bits
        axes.plot(blocks, soft[own], ".", color=colour, ms=1.6, mew=0, alpha=0.7, rasterized=True)
        if not seen.settings.modulation.is_real:  # There is no histogram to explain the colours.
            axes.plot([], [], "o", color=colour, label=label)
    axes.set(title="Soft symbols", xlabel=labels.axis_label("blocks"), ylabel="soft symbol")
    axes.set_ylim(-limit, limit)


def _draw_constellation(axes: Axes, seen: TrainedRun) -> None:
    modulation, limit = seen.settings.modulation, _limit(seen)
    soft, sent = (modulation.points(each[seen.train :]).ravel() for each in (seen.soft, seen.sent))
    wrong = soft[((soft.real < 0) != (sent.real < 0)) | ((soft.imag < 0) != (sent.imag < 0))]
    soft, wrong = (each[:: each.size // MAX_DOTS + 1] for each in (soft, wrong))
    axes.plot(soft.real, soft.imag, ".", color=COLOURS[7], ms=2, mew=0, alpha=0.7, rasterized=True)
    axes.plot(wrong.real, wrong.imag, "x", color="black", ms=3, mew=0.6, label="wrong symbol")
    axes.update_datalim([(-limit, -limit), (limit, limit)])
    axes.set(xlabel="I", ylabel="Q", aspect="equal", adjustable="datalim")


def _draw_histogram(axes: Axes, seen: TrainedRun) -> None:
    soft, sent, limit = seen.soft[seen.train :], seen.sent[seen.train :], _limit(seen)
    edges = np.linspace(-limit, limit, 81)
    for symbol, (label, colour) in SENT.items():
        counts, _ = np.histogram(np.clip(soft[sent == symbol], -limit, limit), edges)
        axes.stairs(counts, edges, fill=True, color=colour, alpha=0.65, label=label)
    axes.set(xlabel="soft symbol", ylabel="count")


@styled
def histogram_figure(histograms: Sequence[Mapping[str, Any]]) -> Figure:
    """Histograms, each with `label`, `edges` and `counts`. At most nine are shown."""
    picks = np.unique(np.linspace(0, len(histograms) - 1, MAX_HISTOGRAMS).round().astype(int))
    columns = min(3, len(picks))
    rows = -(-len(picks) // columns)
    figure, panels = new_figure(columns, rows, size=(1 + 3.5 * columns, 0.4 + 2.1 * rows))
    for axes, pick in zip(panels, picks, strict=False):
        histogram = histograms[pick]
        axes.stairs(histogram["counts"], histogram["edges"], fill=True, color=COLOURS[0])
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_title(literal(histogram["label"]), fontsize=9)
    for axes in panels[len(picks) :]:
        axes.remove()
    figure.supxlabel("soft symbol", fontsize=10)
    figure.supylabel("count", fontsize=10)
    return figure
