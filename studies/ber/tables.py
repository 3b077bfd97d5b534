"""A study as tables of text, for the terminal, the report and notebooks."""

from collections.abc import Callable, Collection, Sequence
from html import escape
from typing import NamedTuple

from scfde.model.settings import Settings
from scfde.studies.ber.comparisons import baseline_setting
from scfde.studies.io.config import NOT_PARAMETERS
from scfde.studies.io.documents import conditions, shown_settings, text
from scfde.studies.io.fields import FIELDS, PANELS, ResultField, Row, result_field

Column = tuple[str, Callable[[Row], str]]
MAX_HTML_ROWS = 100


class TextTable(NamedTuple):
    """Cells under a header, and a line that says what they show."""

    header: list[str]
    rows: list[list[str]]
    title: str = ""

    def to_html(self) -> str:
        """The table for a notebook, with its first rows only if it is long."""
        caption = self.title
        if len(self.rows) > MAX_HTML_ROWS:
            caption += f" (the first {MAX_HTML_ROWS} of {len(self.rows):,} rows)"
        head = "".join(f"<th>{escape(cell)}</th>" for cell in self.header)
        rows = ("".join(f"<td>{escape(c)}</td>" for c in row) for row in self.rows[:MAX_HTML_ROWS])
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return (
            f"<table><caption>{escape(caption)}</caption>"
            f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        )


def ber_tables(result: Row) -> list[TextTable]:
    """The main table of a "ber" document, and one for each further question that it answers."""
    further = (_gains(result), _packets(result), _goodput(result), _required(result))
    return [_rates(result), *filter(None, further)]


def _rates(result: Row) -> TextTable:
    records, settings = result["records"], shown_settings(result)
    names = dict.fromkeys(["algorithm", "engine", "snr_db", "users", *result.get("swept", [])])
    columns = [*_settings(*names), *_values("realizations")]
    if any(record["bits"] for record in records):
        columns += [*_values("bits", "errors"), *_with_interval(FIELDS["ber"])]
        columns += [_with_margin(FIELDS["sinr_db"]), *_values("stopped")]
    if any("semi_ber" in record for record in records):
        columns += [*_with_interval(FIELDS["semi_ber"]), _with_margin(FIELDS["semi_sinr_db"])]
    if any("saturations" in record for record in records):
        columns += _values("saturations")
    failures = ("lost_lock", "diverged")
    columns += _values(*(name for name in failures if any(r.get(name) for r in records)))
    title = [conditions(settings, skip=list(names)), *_unusual(settings, names)]
    if any(record["bits"] and record["ber_high"] is None for record in records):
        title.append("too few draws for intervals")
    return _table(columns, records, ", ".join(title))


def _gains(result: Row) -> TextTable | None:
    settings, records, columns, title = result["settings"], result["records"], _point(result), []
    if "baseline" in settings:
        title.append(f"gain in SINR over {settings['baseline']}, paired by channel")
        columns += _with_interval(FIELDS["gain_db"])
        name, value = baseline_setting(records, settings["baseline"])
        no_gain = dict.fromkeys(("gain_db", "gain_low", "gain_high"))
        if "outage_sinr" in settings:
            records = [record | no_gain if record[name] == value else record for record in records]
        else:
            records = [record for record in records if record[name] != value]
    if "outage_sinr" in settings:
        title.append(f"share of channels with an SINR below {settings['outage_sinr']:g} dB")
        columns += _with_interval(FIELDS["outage"])
    return _table(columns, records, f"The {', and the '.join(title)}") if title else None


def _packets(result: Row) -> TextTable | None:
    settings, columns, title = result["settings"], _point(result), []
    if "packet_bits" in settings:
        title.append(f"Packets of {settings['packet_bits']:,} bits")
    if "code" in settings:
        title.append(f"{'after' if title else 'After'} decoding {settings['code']}")
        columns += _values("ebn0_db", "coded_bits", "coded_errors")
        columns += _with_interval(FIELDS["coded_ber"])
    if "packet_bits" in settings:
        columns += [*_values("packets", "packet_errors"), *_with_interval(FIELDS["per"])]
    return _table(columns, result["records"], ", ".join(title)) if title else None


def _goodput(result: Row) -> TextTable | None:
    if not (records := [record for record in result["records"] if "duty" in record]):
        return None
    columns = [*_point(result, without="gap_blocks"), *_values("gap_blocks", "packets_lost")]
    if any("packets_missed" in record for record in records):
        columns += _values("packets_missed", "rejected_alarms", "false_packets")
    columns += [*_values("duty"), *_with_interval(FIELDS["goodput_mbit_s"])]
    return _table(columns, records, "The goodput from a source that cannot wait")


def _required(result: Row) -> TextTable | None:
    if not (entries := result.get("required_snr")):
        return None
    first = entries[0]
    columns = [*_point(result, without="snr_db"), *_with_interval(PANELS["required-snr"])]
    if "ebn0_db" in first:
        columns += _values("ebn0_db")
    if any("against" in entry for entry in entries):
        columns += [*_with_interval(FIELDS["loss_db"]), *_values("against")]
    if any(entry["note"] for entry in entries):
        columns += _values("note")
    rate = FIELDS[first["rate"]].heading
    return _table(columns, entries, f"The SNR needed for a {rate} of {first['target_ber']:g}")


def _point(result: Row, without: str = "") -> list[Column]:
    """The columns that tell a study's records apart."""
    swept = result.get("swept", [])
    first = ["algorithm", "engine"] if "engine" in swept else ["algorithm"]
    return _settings(*(n for n in dict.fromkeys([*first, "snr_db", *swept]) if n != without))


def _unusual(settings: Row, shown: Collection[str]) -> list[str]:
    """The settings, beyond the main ones, that are not at their defaults."""
    parameters = dict.fromkeys(name for name in settings if name not in NOT_PARAMETERS)
    return [
        f"{name} = {settings[name] if isinstance(settings[name], list) else text(settings[name])}"
        for name, default in (Settings().to_dict() | parameters).items()
        if name not in (*shown, "channel") and settings.get(name, default) != default
    ]


def _settings(*names: str) -> list[Column]:
    """A setting's column has the name by which it is set, unless the table has a heading for it."""
    fields = (FIELDS.get(name) or ResultField(name, name) for name in names)
    return [(field.heading, field.cell) for field in fields]


def _values(*names: str) -> list[Column]:
    return [(field.heading, field.cell) for field in map(result_field, names)]


def _with_interval(field: ResultField) -> list[Column]:
    return [(field.heading, field.cell), ("95 % interval", field.interval)]


def _with_margin(field: ResultField) -> Column:
    return field.heading, field.with_margin


def _table(columns: Sequence[Column], rows: Sequence[Row], title: str) -> TextTable:
    cells = [[cell(row) for _, cell in columns] for row in rows]
    return TextTable([heading for heading, _ in columns], cells, title)
