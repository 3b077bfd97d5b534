"""Saved studies as points that can be drawn, each with all its settings."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from scfde.fixedpoint.formats import Formats
from scfde.model.algorithms import HARDWARE_ALGORITHMS
from scfde.studies.io.documents import shown_settings
from scfde.studies.plots.labels import DEFAULTS

Row = Mapping[str, Any]
# What a study stores among its settings, and that changes no measured value.
NOT_SETTINGS = (
    *("realizations", "test", "min_errors", "precision", "max_bits", "max_seconds"),
    *("semi_analytic", "learning", "timeline", "per_channel", "each_user", "board"),
)
SEMI_NAMES = ("ber", "ber_low", "ber_high", "sinr_db", "sinr_low", "sinr_high")


class PlotPoint(NamedTuple):
    """The settings of a point, its measured values, and the number of its study."""

    settings: dict[str, Any]
    values: Row
    study: int = 0


def record_points(result: Row) -> Iterator[PlotPoint]:
    """A point for what each record counted, and one for what it computed from the weights."""
    for record in result["records"]:
        settings = _settings(result, record)
        if record["bits"]:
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
        sinrs = sorted(entry.get("sinr_db") or entry["semi_sinr_db"])
        for rank, sinr_db in [(0, sinrs[0]), *enumerate(sinrs, 1)]:
            values = {"share": rank / len(sinrs), "realizations": len(sinrs)}
            yield PlotPoint(settings | {"channel_sinr_db": sinr_db}, values)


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
    default = Formats.default(formats["algorithm"]).with_carrier_loop(True).to_dict()["signals"]
    return all(default.get(name) == entry for name, entry in formats["signals"].items())
