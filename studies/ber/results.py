"""The results of a study, and their files."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scfde.model.errors import InputError, ToolError, unknown
from scfde.model.io.files import all_or_none, remove
from scfde.studies import plots
from scfde.studies.ber.tables import ber_tables
from scfde.studies.io.documents import (
    document,
    load_document,
    plain,
    reporting_damage,
    save_csv,
    save_document,
)

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

# The settings that a record has a field for.
MAIN_SETTINGS = ("algorithm", "engine", "snr_db", "users", "train")
SEMI_FIELDS = ("semi_ber", "semi_ber_low", "semi_ber_high", "semi_sinr_db")
SIDE_TABLES = {
    "learning": "learning.csv",
    "channels": "ber-channels.csv",
    "required_snr": "ber-required-snr.csv",
}


@dataclass(frozen=True, kw_only=True)
class Record:
    """One point of a study.

    `ber_low` and `ber_high` are its 95 % interval. With no errors, `ber_high` is the result: an
    upper bound. `sinr_db` is the mean in dB over realisations. `stopped` names the rule that ended
    the point, and `swept` holds the other settings that differ within the study. The `semi_` fields
    are semi-analytic. What was not measured is NaN. `lost_lock` and `diverged` count the
    realisations in which the detector failed. On a bit-true engine, `saturations` counts the words
    that were clipped behind the converter.

    The fields from `sinr_low` on are None unless the `Plan` asks for them, and each `_low` and
    `_high` is a 95 % limit. `ebn0_db` is per information bit, and `snr_db` per channel bit. With
    `packets`, those that the core's timing loses count among the errors, `duty` is the payload's
    share of the time on the air, and the goodput counts the bits of packets without errors.

    With the front end, `packets_lost` also has those that it cut, and the `packets_missed` whose
    header it never read. They add nothing to the BER and the SINR. `rejected_alarms` led to no good
    header, and `false_packets` came out whole but were never sent.
    """

    algorithm: str
    engine: str
    snr_db: float
    users: int
    swept: dict[str, Any]
    codes: tuple[int, ...]
    train: int
    realizations: int
    test: int
    bits: int
    errors: int
    ber: float
    ber_low: float
    ber_high: float
    sinr_db: float
    stopped: str
    semi_ber: float = math.nan
    semi_ber_low: float = math.nan
    semi_ber_high: float = math.nan
    semi_sinr_db: float = math.nan
    lost_lock: int = 0
    diverged: int = 0
    saturations: int | None = None
    sinr_low: float | None = None
    sinr_high: float | None = None
    semi_sinr_low: float | None = None
    semi_sinr_high: float | None = None
    gain_db: float | None = None
    gain_low: float | None = None
    gain_high: float | None = None
    outage: float | None = None
    outage_low: float | None = None
    outage_high: float | None = None
    ebn0_db: float | None = None
    coded_bits: int | None = None
    coded_errors: int | None = None
    coded_ber: float | None = None
    coded_ber_low: float | None = None
    coded_ber_high: float | None = None
    packets: int | None = None
    packet_errors: int | None = None
    per: float | None = None
    per_low: float | None = None
    per_high: float | None = None
    packets_lost: int | None = None
    packets_missed: int | None = None
    rejected_alarms: int | None = None
    false_packets: int | None = None
    gap_blocks: int | None = None
    duty: float | None = None
    goodput_mbit_s: float | None = None
    goodput_mbit_s_low: float | None = None
    goodput_mbit_s_high: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The record as one flat row."""
        row: dict[str, Any] = {}
        for name, value in asdict(self).items():
            if name == "swept":
                row |= value
            elif name == "gap_blocks" and value is not None:
                row[name] = value  # The setting may have left it open.
            elif value is not None and not (name in SEMI_FIELDS and math.isnan(self.semi_ber)):
                row.setdefault(name, value)
        return row | {"upper_bound": self.bits > 0 and not self.errors}


@dataclass(frozen=True)
class Results:
    """A record for each point, with the settings behind them.

    In `settings`, each name in `swept` has the list of its values. `learning` and `histograms` have
    an entry for each point that has one, which says in `record` which point that is. So has
    `channels`, with the values of each channel. `required_snr` has an entry for each curve.
    """

    settings: dict[str, Any]
    swept: list[str]
    records: list[Record]
    formats: list[dict[str, Any]] = field(default_factory=list)
    learning: list[dict[str, Any]] = field(default_factory=list)
    histograms: list[dict[str, Any]] = field(default_factory=list)
    channels: list[dict[str, Any]] = field(default_factory=list)
    required_snr: list[dict[str, Any]] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The JSON document of the study."""
        asked = {k: v for k, v in vars(self).items() if v or k not in ("channels", "required_snr")}
        return document("ber", seed=self.settings["seed"], **asked)

    def to_pandas(self, table: str = "records") -> "pandas.DataFrame":
        """The "records", "learning", "channels" or "required_snr", with all their settings."""
        if table not in ("records", *SIDE_TABLES):
            raise unknown("table", table, ("records", *SIDE_TABLES))
        try:
            import pandas
        except ImportError:
            raise ToolError("to_pandas needs pandas: pip install 'scfde[pandas]'") from None
        saved, rows = self.to_dict(), []
        for entry in saved.get(table, []):
            if "record" in entry:
                point = {name: saved["records"][entry["record"]][name] for name in self.swept}
                # Among the settings, `channel` is the model or the file.
                entry = {"draw" if name == "channel" else name: v for name, v in entry.items()}
                rows += [point | row for row in _unrolled(entry)]
            else:
                rows.append(entry)
        whole = self._with_settings(rows)
        # Tuples, unlike lists, can be grouped by.
        frame = pandas.DataFrame(
            [{n: tuple(v) if isinstance(v, list) else v for n, v in row.items()} for row in whole]
        )
        shared = self.settings.keys() - self.swept
        unmeasured = [name for name in frame if name not in shared and frame[name].isna().all()]
        return frame.astype(dict.fromkeys(unmeasured, float))

    def plot(
        self,
        *others: "Results",
        x: str | None = None,
        y: str | Sequence[str] | None = None,
        only: Mapping[str, Any] | None = None,
        width: str | float | None = None,
        title: str | None = None,
        intervals: str = "bars",
    ) -> "Figure":
        """A matplotlib figure of this study and any `others`, with the options of `scfde plot`.

        For example, `plot(x="users", y="ber", only={"snr_db": [8, 12]}, width="column")`.
        A `width` that is a number is in inches.
        """
        studies = [each.to_dict() for each in (self, *others)]
        return plots.curves.ber_figure(
            *studies, x=x, y=y, only=only, width=width, title=title, intervals=intervals
        )

    def _repr_html_(self) -> str:
        return "".join(table.to_html() for table in ber_tables(self.to_dict()))

    def _with_settings(self, rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
        """Each row, followed by the settings that all points share."""
        shared = {name: v for name, v in plain(self.settings).items() if name not in self.swept}
        return [row | {name: v for name, v in shared.items() if name not in row} for row in rows]

    @all_or_none()
    def save(self, folder: Path | str) -> None:
        """Write ber.json, and ber.csv, whose every row carries all settings and the version.

        Each of `SIDE_TABLES` that the study has goes into a CSV file of its own.
        """
        saved = self.to_dict()
        versions = {"version": saved["version"], "format": saved["format"]}
        rows = [row | versions for row in self._with_settings(saved["records"])]
        save_document(Path(folder) / "ber.json", saved)
        save_csv(Path(folder) / "ber.csv", rows)
        for name, file in SIDE_TABLES.items():
            path, entries = Path(folder) / file, getattr(self, name)
            if not entries:
                remove(path)
            elif name == "required_snr":
                save_csv(path, entries)
            else:
                save_csv(
                    path, [{"curve": e["label"]} | row for e in entries for row in _unrolled(e)]
                )


def load_results(path: Path | str) -> Results:
    """The results that `scfde ber`, `scfde hil` or `Results.save` wrote: ber.json or its folder."""
    file = result_file(path)
    content = load_document(file)
    if content is None or content["kind"] != "ber":
        held = f"a result of `scfde {content['kind']}`" if content else "no result of scfde"
        raise InputError(f"{file} is {held}; name the ber.json of a study")
    with reporting_damage(file):
        stored = {f.name: content[f.name] for f in fields(Results) if f.name in content}
        stored["records"] = [_record(row, content["swept"]) for row in content["records"]]
        if not stored["records"] or "seed" not in stored["settings"]:
            raise ValueError("it has no records or no seed")
        return Results(**stored)


def result_file(path: Path | str) -> Path:
    """The JSON file of the study at `path`."""
    path = Path(path)
    file = path / "ber.json" if path.is_dir() else path
    if file.suffix.lower() in (".csv", ".png"):
        raise InputError(f"{file} is not the whole result; name ber.json or its folder")
    if not file.is_file():
        inner = next(path.glob("*/ber.json"), None) if path.is_dir() else None
        advice = f"name one study, such as {inner.parent}" if inner else "run `scfde ber` first"
        raise InputError(f"{file} does not exist; {advice}")
    return file


def _record(row: Mapping[str, Any], swept: list[str]) -> Record:
    """JSON has null where a record has NaN."""
    known = (f.name for f in fields(Record) if f.name in row)
    values: dict[str, Any] = {name: math.nan if row[name] is None else row[name] for name in known}
    values["codes"] = tuple(row["codes"] or ())
    return Record(**values, swept={name: row[name] for name in swept if name not in MAIN_SETTINGS})


def _unrolled(curve: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A row for each place in the lists of a curve."""
    lists = {name: values for name, values in curve.items() if isinstance(values, list)}
    return [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
