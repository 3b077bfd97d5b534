"""The document of a study as a data frame, and as a table in a notebook."""

from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any

from scfde.model.errors import ToolError, unknown
from scfde.studies.io.documents import text
from scfde.studies.plots import labels
from scfde.studies.plots.points import record_points, values_of

if TYPE_CHECKING:
    import pandas

Row = Mapping[str, Any]
TABLES = ("records", "learning", "channels", "required_snr")
MEASURED = (
    *("bits", "errors", "ber", "ber_low", "ber_high", "sinr_db", "semi_ber", "semi_sinr_db"),
    *("gain_db", "gain_low", "gain_high", "outage", "coded_ber", "per"),
)
MAX_ROWS = 100


def data_frame(result: Row, table: str) -> "pandas.DataFrame":
    """One of `TABLES`, with a column for every setting too."""
    if table not in TABLES:
        raise unknown("table", table, TABLES)
    try:
        import pandas
    except ImportError:
        raise ToolError("to_pandas needs pandas: pip install 'scfde[pandas]'") from None
    shared = {n: v for n, v in result["settings"].items() if n not in result["swept"]}
    rows = []
    for entry in result.get(table, []):
        if "record" not in entry:
            rows.append(entry)
            continue
        point = {name: result["records"][entry["record"]][name] for name in result["swept"]}
        lists = {name: values for name, values in entry.items() if isinstance(values, list)}
        # Among the settings, `channel` is the model or the file.
        columns = ["draw" if name == "channel" else name for name in lists]
        for values in zip(*lists.values(), strict=True):
            rows.append(point | dict(zip(columns, values, strict=True)))
    whole = (row | {n: v for n, v in shared.items() if n not in row} for row in rows)
    # Tuples, unlike lists, can be grouped by.
    frame = pandas.DataFrame(
        [{n: tuple(v) if isinstance(v, list) else v for n, v in row.items()} for row in whole]
    )
    unmeasured = [n for n in frame if n not in shared and frame[n].isna().all()]
    return frame.astype(dict.fromkeys(unmeasured, float))


def html_table(result: Row) -> str:
    """What tells the records apart and what they measured, under the settings that they share."""
    records = result["records"]
    names = [*result["swept"], *(n for n in MEASURED if any(r.get(n) is not None for r in records))]
    values = values_of(list(record_points(result)))
    caption = labels.title({name: each[0] for name, each in values.items() if len(each) == 1})
    if len(records) > MAX_ROWS:
        caption += f" (the first {MAX_ROWS} of {len(records):,} records)"
    head = "".join(f"<th>{escape(name)}</th>" for name in names)
    body = "".join(
        f"<tr>{''.join(f'<td>{escape(_cell(name, record))}</td>' for name in names)}</tr>"
        for record in records[:MAX_ROWS]
    )
    return (
        f"<table><caption>{escape(caption)}</caption>"
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    )


def _cell(name: str, record: Row) -> str:
    value = record.get(name)
    if value is None or name not in MEASURED or name in ("bits", "errors"):
        return text(value)
    if name in ("ber", "coded_ber", "per") and not value:
        return "no errors" if (high := record[f"{name}_high"]) is None else f"< {high:.1e}"
    return f"{value:.2e}" if "ber" in name or name == "per" else f"{value:.2f}"
