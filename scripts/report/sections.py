"""What the report says of each kind of result. A kind that it does not know gets plain tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from scfde.scripts.report.parts import Part, facts, grid, picture, records, settings_parts
from scfde.studies import plots
from scfde.studies.ber.tables import ber_tables
from scfde.studies.io.documents import grouped, reporting_damage

TITLES = {
    "sim": "Bit-exactness",
    "ber": "Studies",
    "detect": "Recordings",
    "wordlength": "Word lengths",
    "ranges": "Signal ranges",
    "sensitivity": "Sensitivity",
    "soak": "Long runs",
    "synth": "FPGA resources",
    "bitstream": "Bitstreams",
    "paper": "The paper's claims",
    "bench": "Speed",
}
RESOURCES = (
    *("algorithm", "device", "update_interval", "fmax_mhz", "mbit_per_s"),
    *("luts", "flip_flops", "multipliers", "block_rams"),
)
SHOWN_ELSEWHERE = ("format", "kind", "version", "settings", "formats", "learning", "histograms")


class Result(NamedTuple):
    """A saved document and its file."""

    path: Path
    content: dict[str, Any]


@dataclass
class Section:
    """One study, a comparison of studies, or all results of another kind.

    `passed` is None unless the kind is a check.
    """

    title: str
    summary: str = ""
    passed: bool | None = None
    parts: list[Part] = field(default_factory=list)


def sections(results: Sequence[Result]) -> list[Section]:
    """A section for each study and for each comparison of studies, and one for each other kind."""
    made: list[Section] = []
    by_kind = grouped(results, lambda result: result.content["kind"])
    for kind in filter(by_kind.__contains__, dict.fromkeys([*TITLES, *by_kind])):
        group = by_kind[kind]
        if kind == "ber":
            made += _studies(group)
            continue
        details: list[Part] = []
        for result in group:
            with reporting_damage(result.path):
                details += [_heading(result), *_plain(result.content), *_details(result.content)]
        with reporting_damage(*(result.path for result in group)):
            section = _overview(kind, [result.content for result in group])
        section.parts += details
        made.append(section)
    return made


def _studies(group: Sequence[Result]) -> Iterator[Section]:
    names, own = _short_names([result.path for result in group]), []
    for name, result in zip(names, group, strict=True):
        with reporting_damage(result.path):
            own.append(_study(name, result))
    for indices in plots.chart.comparable([result.content for result in group]):
        together, labels = [group[n].content for n in indices], [names[n] for n in indices]
        summary = plots.chart.chart(together, y=("ber", "sinr"), names=labels).summary
        figure = plots.curves.ber_figure(*together, y=("ber", "sinr"), names=labels)
        parts = [picture(figure, summary)]
        yield Section(f"Compared: {', '.join(labels)}", summary, parts=parts)
    yield from own


def _study(name: str, result: Result) -> Section:
    content = result.content
    shown = plots.chart.chart([content])
    parts = [_heading(result)]
    if shown.x != "blocks":  # Otherwise its learning curves are all that it has.
        parts.append(picture(plots.curves.ber_figure(content), shown.summary))
    if any(plots.chart.channel_points(content)):
        figure = plots.curves.ber_figure(content, y="distribution")
        parts.append(replace(picture(figure, "The SINR of each channel"), closed=True))
    parts += [*map(grid, ber_tables(content)), *_details(content)]
    return Section(f"Study: {name}", shown.summary, parts=parts)


def _short_names(paths: Sequence[Path]) -> list[str]:
    """The name of each study's folder or file, with as much of its path as tells them apart."""
    places = [path.resolve() for path in paths]
    places = [path.parent if path.name == "ber.json" else path for path in places]
    for depth in range(1, max(len(place.parts) for place in places) + 1):
        names = ["/".join(place.parts[-depth:]) for place in places]
        if len(set(names)) == len(names):
            break
    return names


def _overview(kind: str, group: Sequence[Mapping[str, Any]]) -> Section:
    section = Section(TITLES.get(kind, _capital(kind)))
    if kind == "sim":
        rows = [record for content in group for record in content.get("records", [])]
        words, wrong = (sum(row[name] for row in rows) for name in ("words_compared", "mismatches"))
        section.passed = words > 0 and not wrong
        section.summary = f"RTL against the bit-true model: {wrong:,} of {words:,} words differ"
    elif kind == "synth":
        section.parts.append(records([{n: c.get(n) for n in RESOURCES} for c in group]))
    return section


def _heading(result: Result) -> Part:
    return Part("heading", str(result.path), note=f"scfde {result.content.get('version', '')}")


def _plain(content: Mapping[str, Any]) -> Iterator[Part]:
    if scalars := _scalars(content):
        yield facts(scalars)
    yield from (table for table in _tables(content) if table.header)


def _details(content: Mapping[str, Any]) -> Iterator[Part]:
    kind = content["kind"]
    if content.get("learning"):
        summary = plots.chart.chart([content], x="time").summary
        yield picture(plots.curves.ber_figure(content, x="time"), summary)
    if histograms := [h for h in content.get("histograms", []) if any(h["counts"])]:
        figure = plots.detector.histogram_figure(histograms)
        yield replace(picture(figure, "Histograms of soft symbols"), closed=True)
    formats = content.get("formats") or []
    for one in formats if isinstance(formats, list) else [formats]:
        yield from _formats(one, content.get("records", []) if kind == "ranges" else [], kind)
    if isinstance(content.get("settings"), dict):
        yield from settings_parts(content["settings"])


def _tables(content: Mapping[str, Any]) -> Iterator[Part]:
    for name, value in content.items():
        if name in SHOWN_ELSEWHERE or not value:
            continue
        title = "" if name == "records" else _capital(name.replace("_", " "))
        if isinstance(value, list) and all(isinstance(row, dict) for row in value):
            yield records(value, title)
        elif isinstance(value, dict) and all(isinstance(row, dict) for row in value.values()):
            yield records([{"": key} | row for key, row in value.items()], title)
        elif isinstance(value, dict):
            yield records([value], title)


def _formats(
    formats: Mapping[str, Any], ranges: Sequence[Mapping[str, Any]], kind: str
) -> Iterator[Part]:
    signals, title = formats["signals"], f"Formats of {formats['algorithm']}"
    if kind in ("wordlength", "ranges"):
        yield picture(plots.words.formats_figure(signals, ranges), title)
    table = records([{"signal": name} | row for name, row in signals.items()], title)
    yield replace(table, closed=True)


def _scalars(content: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in content.items()
        if name not in SHOWN_ELSEWHERE and isinstance(value, str | int | float)
    }


def _capital(words: str) -> str:
    return words[:1].upper() + words[1:]
