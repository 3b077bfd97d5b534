"""What a figure of saved studies shows: its points, panels, x-axis, curves and title."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from scfde.fixedpoint.formats import Formats
from scfde.model.algorithms import HARDWARE_ALGORITHMS
from scfde.model.errors import InputError, unknown
from scfde.model.modulation import Modulation
from scfde.studies.io.config import FIELDS, canonical, setting_values, split
from scfde.studies.io.documents import grouped, shown_settings, text
from scfde.studies.io.fields import PANELS, ResultField, Row
from scfde.studies.plots.labels import DEFAULTS, axis_label, title, value_label

# What a study stores among its settings, and that changes no measured value.
NOT_SETTINGS = (
    *("realizations", "test", "min_errors", "precision", "max_bits", "max_seconds"),
    *("semi_analytic", "learning", "timeline", "per_channel", "each_user", "board"),
)
SEMI_NAMES = ("ber", "ber_low", "ber_high", "sinr_db", "sinr_low", "sinr_high")

# The x-axes that are no settings, and on which a curve has many points.
DENSE = ("blocks", "channel_sinr_db")
# Unless they are given, these settings follow others.
_SIZES = ("spreading", "block_size", "codes")
FOLLOWERS = {
    "users": _SIZES,
    "taps": (*_SIZES, "prefix", "channel"),
    "train": ("train_interval", "update_interval"),
}
# The settings that matter to one panel alone, whose label names them.
ABOUT = {panel.about for panel in PANELS.values()} - {""}
# Studies share a figure unasked if they differ in so few settings, and give so few curves.
MAX_MERGED_SETTINGS, MAX_MERGED_CURVES = 2, 12
X_ALIASES = {"time": "blocks", "ebn0": "ebn0_db"}


class PlotPoint(NamedTuple):
    """The settings of a point, its measured values, and the number of its study."""

    settings: dict[str, Any]
    values: Row
    study: int = 0


def record_points(result: Row) -> Iterator[PlotPoint]:
    """A point for what each record counted, and one for what it computed from the weights."""
    for record in result["records"]:
        settings = _settings(result, record)
        if record["bits"] or record.get("packets"):
            yield PlotPoint(settings, record)
        if "semi_ber" in record:
            semi = {name: record.get(f"semi_{name}") for name in SEMI_NAMES}
            rest = {"realizations": record["realizations"]} if record["bits"] else record
            yield PlotPoint(settings | {"method": "semi-analytic"}, {**rest, **semi})


def time_points(result: Row) -> Iterator[PlotPoint]:
    """A point for each window of each learning curve."""
    for curve in result.get("learning", []):
        if result["kind"] == "ber":
            record = result["records"][curve["record"]]
            settings, shared = _settings(result, record), {"realizations": record["realizations"]}
        else:  # `scfde sim` labels its curves "algorithm, engine".
            algorithm, _, engine = curve["label"].partition(", ")
            settings, shared = {"algorithm": algorithm, "engine": engine}, {}
        for index, blocks in enumerate(curve["blocks"]):
            ber, sinr_db = curve["ber"][index] if "ber" in curve else None, curve["sinr_db"][index]
            if sinr_db is not None and sinr_db < -100:
                sinr_db = None  # The output before the first update is all zero.
            values = {"ber": ber, "sinr_db": sinr_db}
            yield PlotPoint(settings | {"blocks": blocks}, shared | values)


def required_points(result: Row) -> Iterator[PlotPoint]:
    """A point for the SNR that each curve needs."""
    draws, *others = {record["realizations"] for record in result["records"]}
    shared = {} if others else {"realizations": draws}
    for entry in result.get("required_snr", []):
        settings = _settings(result, entry)
        del settings["snr_db"]
        method = "semi-analytic" if entry["rate"] == "semi_ber" else "counted"
        yield PlotPoint(settings | {"method": method}, {**entry, **shared})


def channel_points(result: Row) -> Iterator[PlotPoint]:
    """A point for each channel of each record: its SINR, and the share that is no better."""
    for entry in result.get("channels", []):
        settings = _settings(result, result["records"][entry["record"]])
        if "sinr_db" not in entry:
            settings["method"] = "semi-analytic"
        every = entry.get("sinr_db") or entry["semi_sinr_db"]
        sinrs = sorted(sinr_db for sinr_db in every if sinr_db is not None)
        # A channel whose packet was lost has no SINR, and ranks below all others.
        for rank, sinr_db in enumerate(sinrs[:1] + sinrs, len(every) - len(sinrs)):
            values = {"share": rank / len(every), "realizations": len(every)}
            yield PlotPoint(settings | {"channel_sinr_db": sinr_db}, values)


SOURCES = {"records": record_points, "required_snr": required_points, "channels": channel_points}


def distinct(values: Iterable[Any]) -> list[Any]:
    """Each value once, lists too. Numbers are sorted, and the rest keep their order."""
    once = list({repr(v) if isinstance(v, list) else v: v for v in values}.values())
    return sorted(once) if all(map(is_number, once)) else once


def values_of(points: Sequence[PlotPoint]) -> dict[str, list[Any]]:
    """The values that each setting takes."""
    names = dict.fromkeys(name for point in points for name in point.settings)
    return {name: distinct(point.settings.get(name) for point in points) for name in names}


def is_number(value: Any) -> bool:
    """Whether `value` has a place on a numeric axis."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def _settings(result: Row, row: Row) -> dict[str, Any]:
    """All settings of one row. One that an older release did not have was at its default."""
    stored = shown_settings(result)
    settings = {"algorithm": None, "engine": None} | DEFAULTS | stored
    settings |= {name: row[name] for name in result["swept"]}
    if "formats" not in settings and settings["engine"] != "float":
        used = [f for f in result.get("formats", []) if f["algorithm"] == settings["algorithm"]]
        if not all(map(_is_default, used)):
            settings["formats"] = "custom"
    if settings["engine"] == "board" and stored.get("board") == "simulated":
        settings["engine"] = "simulated board"
    return {name: value for name, value in settings.items() if name not in NOT_SETTINGS}


def _is_default(formats: Row) -> bool:
    if formats["algorithm"] not in HARDWARE_ALGORITHMS:
        return False
    shipped = Formats.default(formats["algorithm"])
    defaults = (shipped.with_carrier_loop(True, each).to_dict()["signals"] for each in Modulation)
    return any(formats["signals"].items() <= default.items() for default in defaults)


@dataclass(frozen=True)
class Chart:
    """`curves` differ in the settings `varied`, the algorithm first, and share those in `fixed`."""

    x: str
    panels: list[ResultField]
    curves: list[list[PlotPoint]]
    varied: dict[str, list[Any]]
    fixed: dict[str, Any]

    @property
    def title(self) -> str:
        """What all curves have in common."""
        return title({n: v for n, v in self.fixed.items() if n not in ABOUT})

    @property
    def summary(self) -> str:
        """What is shown, what varies and what does not, in one line."""
        shown = _listed([self.label(panel) for panel in self.panels])
        line = f"{shown[0].upper()}{shown[1:]} against {_listed([axis_label(self.x)])}"
        if self.varied:
            line += f", by {_listed([axis_label(name) for name in self.varied])}"
        return f"{line}; {self.title}"

    @property
    def x_label(self) -> str:
        """The label of the x-axis."""
        coded = self.x == "snr_db" and ("code" in self.varied or self.fixed.get("code"))
        return "Eb/N0 per channel bit (dB)" if coded else axis_label(self.x)

    def label(self, panel: ResultField) -> str:
        """The label of a panel's y-axis."""
        if panel.name == "snr_db" and self.fixed.get("code"):
            panel = panel._replace(label="Eb/N0 per channel bit for a coded BER of {} (dB)")
        if panel.about not in self.fixed:
            return panel.label.format(f"the {'baseline' if panel.about == 'baseline' else 'limit'}")
        return panel.label.format(value_label(panel.about, self.fixed[panel.about]))


def chart(
    results: Sequence[Row],
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    only: Mapping[str, Any] | None = None,
    names: Sequence[str] = (),
) -> Chart:
    """The chart of "ber" documents. Their `names` tell apart those with the same settings."""
    x = x and X_ALIASES.get(canonical(x), canonical(x))
    asked = [] if y is None else [name.lower().replace("_", "-") for name in split("y", _list(y))]
    for name in asked:
        if name not in PANELS:
            raise unknown("quantity", name, PANELS)
    if x is None and not asked and not any(any(record_points(r)) for r in results):
        x = "blocks"  # A study that counted nothing has its learning curves.
    found = _selected(_gathered(results, asked, x), only or {})
    panels = [PANELS[name] for name in dict.fromkeys(asked)] or _usual_panels(found, x)
    for panel in panels:
        if not _has(found, panel):
            raise InputError(
                f"these results have no {panel.name} against {x or 'their settings'}; "
                f"run the study with {panel.needs}"
            )
    unused = ABOUT - {panel.about for panel in panels}
    found = [
        point._replace(settings={n: v for n, v in point.settings.items() if n not in unused})
        for point in found
        if any(_has([point], panel) for panel in panels)
    ]
    return _arranged(found, _axis(found, x), panels, names)


def _listed(axis_labels: Sequence[str]) -> str:
    """The labels without their units, as in "a, b and c"."""
    *first, last = (label.partition(" (")[0] for label in axis_labels)
    return f"{', '.join(first)} and {last}" if first else last


def _gathered(results: Sequence[Row], asked: Sequence[str], x: str | None) -> list[PlotPoint]:
    source, *others = {SOURCES[PANELS[name].table] for name in asked or ["ber"]}
    if others:
        raise InputError(f"{' and '.join(asked)} have different x-axes; draw them one at a time")
    needs = PANELS[asked[0] if asked else "ber"].needs
    if x == "blocks" and source is record_points:
        source, needs = time_points, "--learning or --timeline"
    found = []
    for study, result in enumerate(results):
        if not (own := [point._replace(study=study) for point in source(result)]):
            which = f"study {study + 1}" if len(results) > 1 else "the study"
            raise InputError(f"{which} has nothing for this figure; run it with {needs}")
        found += own
    if x == "ebn0_db":
        for point in found:
            if "snr_db" in point.settings:
                snr_db = point.settings.pop("snr_db")
                point.settings[x] = point.values.get(x, snr_db)
    return found


def _selected(found: list[PlotPoint], only: Mapping[str, Any]) -> list[PlotPoint]:
    for key, wanted in only.items():
        name, present = canonical(key), values_of(found)
        if name not in present:
            raise unknown("setting", key, present)
        kept = []
        for value in _parsed(name, _list(wanted)):
            same = [each for each in present[name] if _spelling(each) == _spelling(value)]
            if not same:
                choices = ", ".join(map(_spelling, present[name]))
                raise InputError(f"no point has {name} = {_spelling(value)}; choose from {choices}")
            kept += same
        found = [point for point in found if point.settings.get(name) in kept]
    return found


def _parsed(name: str, wanted: Any) -> list[Any]:
    if name in FIELDS:
        with suppress(InputError):  # A detector of the user's own goes by the name of its class.
            return setting_values(name, wanted)
    return split(name, wanted)


def _spelling(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"({','.join(map(_spelling, value))})"
    return f"{value:.12g}" if is_number(value) else str(value).lower()


def _list(given: Any) -> Any:
    return list(given) if isinstance(given, tuple | range) else given


def _has(found: Sequence[PlotPoint], panel: ResultField) -> bool:
    return any(point.values.get(panel.name) is not None for point in found)


def _usual_panels(found: Sequence[PlotPoint], x: str | None) -> list[ResultField]:
    """The BER and the SINR, and whatever else the study was asked for."""
    usual = [q for q in PANELS.values() if q.table == "records" and _has(found, q)]
    if x == "blocks" and not any(point.values["ber"] for point in found):
        return [PANELS["sinr"]]
    return usual


def _axis(found: Sequence[PlotPoint], x: str | None) -> str:
    """By default, the numeric setting with most values, and the SNR in a tie."""
    values = values_of(found)
    dense = next((name for name in DENSE if name in values), None)
    if x is not None:
        if x not in values:
            raise unknown("x-axis", x, values)
        if dense not in (None, x):
            raise InputError("the x-axis of a distribution is the SINR; leave out x")
        return x
    # A setting that only follows the algorithm, as a rule's own parameter does, was not swept.
    within = [values_of(own) for own in grouped(found, lambda p: p.settings["algorithm"]).values()]
    swept = {name for each in within for name in each if len(each[name]) > 1} | {"algorithm"}
    varied = [n for n, each in values.items() if len(each) > 1 and n in swept and n != "method"]
    numeric = [name for name in varied if all(map(is_number, values[name])) and name != "seed"]
    if dense or numeric:
        return dense or max(numeric, key=lambda n: (len(values[n]), n == "snr_db", n != "train"))
    if "engine" in varied and "formats" in varied and len(values["formats"]) == 2:
        varied.remove("formats")  # Floating point has none, so they only follow the engine.
    # Colour and line style show the algorithm and the engine, if another setting takes the axis.
    varied.sort(key=lambda name: (name == "engine", name == "algorithm"))
    return next(iter(varied), "snr_db" if "snr_db" in values else "algorithm")


def _arranged(
    found: list[PlotPoint], x: str, panels: list[ResultField], names: Sequence[str]
) -> Chart:
    values = values_of(found)
    varied = {name: each for name, each in values.items() if len(each) > 1 and name != x}
    fixed = {name: each[0] for name, each in values.items() if len(each) == 1 and name != x}
    along = grouped(found, lambda point: text(point.settings.get(x)))
    for name, leaders in FOLLOWERS.items():
        if name in varied and x in leaders:
            each = [distinct(point.settings[name] for point in at) for at in along.values()]
            if all(len(one) == 1 for one in each):
                fixed[name] = varied.pop(name)
    if len(draws := distinct(point.values.get("realizations") for point in found)) == 1:
        fixed["realizations"] = draws[0]

    def key(point: PlotPoint) -> str:
        return repr([point.settings.get(name) for name in varied])

    places = grouped(found, lambda point: f"{key(point)} {point.settings.get(x)}")
    if any(len({point.study for point in place}) > 1 for place in places.values()):
        for point in found:
            point.settings["study"] = names[point.study] if names else f"study {point.study + 1}"
        varied["study"] = distinct(point.settings["study"] for point in found)
    order = sorted(varied, key=lambda name: (name != "algorithm", name == "method"))
    curves = list(grouped(found, key).values())
    curves.sort(key=lambda curve: [varied[n].index(curve[0].settings.get(n)) for n in order])
    return Chart(x, panels, curves, {name: varied[name] for name in order}, fixed)


def comparable(results: Sequence[Row]) -> list[list[int]]:
    """Groups of studies that share an x-axis, and differ in one or two settings."""
    charts = [chart([result]) for result in results]
    own = [values_of([point for curve in each.curves for point in curve]) for each in charts]

    def fit(group: list[int], most: int) -> bool:
        x = charts[group[0]].x
        if x in DENSE or any(charts[index].x != x for index in group):
            return False
        names = {name for index in group for name in own[index]} - {x, "method"}
        differing = {n for n in names if len({repr(own[index].get(n)) for index in group}) > 1}
        varied = differing.union(*(charts[index].varied for index in group)) - {"method"}
        few = sum(len(charts[index].curves) for index in group) <= MAX_MERGED_CURVES
        return few and 0 < len(differing) <= most and len(varied) <= MAX_MERGED_SETTINGS

    groups = [[index] for index in range(len(results))]
    for most in range(1, MAX_MERGED_SETTINGS + 1):  # The most alike get together first.
        merged: list[list[int]] = []
        for group in groups:
            if home := next((other for other in merged if fit(other + group, most)), None):
                home += group
            else:
                merged.append(group)
        groups = merged
    return [group for group in groups if len(group) > 1]
