"""Results as rows of text, for the terminal and the report alike."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from scfde.model.settings import Settings
from scfde.studies.io.config import NOT_PARAMETERS
from scfde.studies.io.documents import conditions, shown_settings, text

Row = Mapping[str, Any]
Columns = dict[str, Callable[[Row], str]]
HEADINGS = {
    "snr_db": "SNR dB",
    "sinr_db": "SINR dB",
    "symbols_per_clock": "width",
    "ber": "BER",
    "coded_ber": "coded BER",
    "coded_bits": "decoded bits",
    "coded_errors": "errors",
    "packet_errors": "packet errors",
    "ber_float": "BER float",
    "ber_fixed": "BER fixed",
    "ber_rtl": "BER RTL",
    "fmax_mhz": "fmax MHz",
    "mbit_per_s": "Mbit/s",
    "luts": "LUTs",
    "flip_flops": "flip-flops",
    "block_rams": "block RAMs",
}


class TextTable(NamedTuple):
    """Cells under a header, and a line that says what they show."""

    header: list[str]
    rows: list[list[str]]
    title: str = ""


def ber_tables(result: Mapping[str, Any]) -> list[TextTable]:
    """The main table of a "ber" document, and one for each further question that it answers."""
    further = (_gains(result), _packets(result), _required(result))
    return [ber_table(result), *filter(None, further)]


def ber_table(result: Mapping[str, Any]) -> TextTable:
    """The main table of a "ber" document."""
    records, settings = result["records"], shown_settings(result)
    names = dict.fromkeys(["algorithm", "engine", "snr_db", "users", *result.get("swept", [])])
    columns = _fields(*names)
    columns["draws"] = _field("realizations")
    if any(record["bits"] for record in records):
        columns |= {
            "bits": _field("bits"),
            "errors": _field("errors"),
            "BER": lambda r: _counted(r, "ber"),
            "95 % interval": lambda r: _interval(r, "ber") if r["errors"] else "",
            "SINR dB": lambda r: _with_margin(r, "sinr"),
            "stopped by": _field("stopped"),
        }
    if any("semi_ber" in record for record in records):
        columns |= {
            "semi-analytic BER": lambda r: _rate(r["semi_ber"]),
            "its 95 % interval": lambda r: _interval(r, "semi_ber"),
            "its SINR dB": lambda r: _with_margin(r, "semi_sinr"),
        }
    if any("saturations" in record for record in records):
        columns |= _fields("saturations")
    for name in ("lost_lock", "diverged"):
        if any(record.get(name) for record in records):
            columns[heading(name)] = _field(name)
    title = [conditions(settings, skip=list(names)), *_unusual(settings, names)]
    return _table(columns, records, ", ".join(title))


def heading(name: str) -> str:
    """A field's name as words."""
    words = name.replace("_db", " dB").replace("_percent", " %").replace("_", " ")
    return HEADINGS.get(name, words)


def numeric_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[bool]:
    """For each column, whether its cells are numbers or blank."""

    def is_number(cell: str) -> bool:
        return cell in ("", "-", "–", "no errors") or cell.lstrip("<>≤≥+-−. ")[:1].isdigit()

    return [all(is_number(row[column]) for row in rows) for column in range(len(header))]


def _gains(result: Row) -> TextTable | None:
    settings, columns, title = result["settings"], _point(result), []
    records = result["records"]
    if "baseline" in settings:
        from scfde.studies.ber.comparisons import baseline_setting

        name, value = baseline_setting(records, settings["baseline"])
        title.append(f"gain in SINR over {settings['baseline']}, paired by channel")
        columns["gain dB"] = lambda r: "" if r[name] == value else _decibels(r["gain_db"], 3)
        columns["95 % interval"] = lambda r: "" if r[name] == value else _span(r, "gain", 3)
        if "outage_sinr" not in settings:
            records = [record for record in records if record[name] != value]
    if "outage_sinr" in settings:
        title.append(f"share of channels with an SINR below {settings['outage_sinr']:g} dB")
        columns["outage %"] = lambda r: f"{100 * r['outage']:.3g}"
        columns["its 95 % interval"] = lambda r: (
            f"{100 * r['outage_low']:.3g} to {100 * r['outage_high']:.3g}"
        )
    return _table(columns, records, f"The {', and the '.join(title)}") if title else None


def _packets(result: Row) -> TextTable | None:
    settings, columns, title = result["settings"], _point(result), []
    if "packet_bits" in settings:
        title.append(f"Packets of {settings['packet_bits']:,} bits")
    if "code" in settings:
        title.append(f"{'after' if title else 'After'} decoding {settings['code']}")
        columns["Eb/N0 dB"] = lambda r: _decibels(r["ebn0_db"])
        columns |= _fields("coded_bits", "coded_errors")
        columns["coded BER"] = lambda r: _counted(r, "coded_ber")
        columns["95 % interval"] = lambda r: _interval(r, "coded_ber") if r["coded_ber"] else ""
    if "packet_bits" in settings:
        columns |= _fields("packets", "packet_errors")
        columns["PER"] = lambda r: _counted(r, "per")
        columns["its 95 % interval"] = lambda r: _interval(r, "per") if r["per"] else ""
    return _table(columns, result["records"], ", ".join(title)) if title else None


def _required(result: Row) -> TextTable | None:
    if not (entries := result.get("required_snr")):
        return None
    first, columns = entries[0], _point(result)
    columns.pop("SNR dB")
    columns["SNR dB"] = lambda r: _decibels(r["snr_db"])
    columns["95 % interval"] = lambda r: _span(r, "snr")
    if "ebn0_db" in first:
        columns["Eb/N0 dB"] = lambda r: _decibels(r["ebn0_db"])
    if any("against" in entry for entry in entries):
        columns["loss dB"] = lambda r: _decibels(r.get("loss_db"), 3)
        columns["its 95 % interval"] = lambda r: _span(r, "loss", 3)
        columns |= _fields("against")
    if any(entry["note"] for entry in entries):
        columns |= _fields("note")
    rate = "semi-analytic BER" if first["rate"] == "semi_ber" else heading(first["rate"])
    return _table(columns, entries, f"The SNR needed for a {rate} of {first['target_ber']:g}")


def _point(result: Row) -> Columns:
    """The columns that tell a study's records apart."""
    swept = result.get("swept", [])
    return _fields("algorithm", *["engine"] * ("engine" in swept), "snr_db", *swept)


def _table(columns: Columns, rows: Sequence[Row], title: str) -> TextTable:
    cells = [[column(row) for column in columns.values()] for row in rows]
    return TextTable(list(columns), cells, title)


def _unusual(settings: Row, shown: Collection[str]) -> list[str]:
    """The settings, beyond the main ones, that are not at their defaults."""
    parameters = dict.fromkeys(name for name in settings if name not in NOT_PARAMETERS)
    return [
        f"{name} = {settings[name] if isinstance(settings[name], list) else text(settings[name])}"
        for name, default in (Settings().to_dict() | parameters).items()
        if name not in (*shown, "channel") and settings.get(name, default) != default
    ]


def _fields(*names: str) -> Columns:
    return {HEADINGS.get(name, name): _field(name) for name in names}


def _field(name: str) -> Callable[[Row], str]:
    return lambda record: text(record.get(name))


def _rate(rate: float) -> str:
    return f"{rate:.2e}" if rate > 1e-300 else "< 1e-300"


def _counted(record: Row, name: str) -> str:
    if record[name]:
        return f"{record[name]:.2e}"
    return "no errors" if (high := record[f"{name}_high"]) is None else f"< {high:.1e}"


def _decibels(value: float | None, digits: int = 2) -> str:
    return "–" if value is None else f"{value:.{digits}f}"


def _with_margin(record: Row, stem: str) -> str:
    mean, high = record[f"{stem}_db"], record.get(f"{stem}_high")
    return _decibels(mean) + ("" if high is None else f" ± {high - mean:.2f}")


def _span(record: Row, stem: str, digits: int = 2) -> str:
    """An interval in dB, which may be open at either end."""
    low, high = (_decibels(record.get(f"{stem}_{end}"), digits) for end in ("low", "high"))
    if low == "–":
        return high if high == "–" else f"< {high}"
    return f"> {low}" if high == "–" else f"{low} to {high}"


def _interval(record: Row, name: str) -> str:
    low, high = record[f"{name}_low"], record[f"{name}_high"]
    return "–" if high is None else f"{low:.1e} to {high:.1e}"
