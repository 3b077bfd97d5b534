"""The pieces of the page, as plain text. The template escapes all of it."""

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from scfde.model.settings import Settings
from scfde.scripts.console import numeric_columns
from scfde.studies.ber.tables import TextTable
from scfde.studies.io.config import FIELDS
from scfde.studies.io.documents import text
from scfde.studies.io.fields import result_field

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_OPEN_ROWS = 40
MAX_ITEMS = 16


@dataclass(frozen=True)
class Part:
    """A "heading", "picture", "table" or "facts". A `closed` one first shows just its title."""

    kind: str
    title: str = ""
    note: str = ""
    image: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    numeric: Sequence[bool] = ()
    closed: bool = False


def picture(figure: "Figure", caption: str) -> Part:
    """A figure as an image within the page."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return Part("picture", caption, image=base64.b64encode(svg.getvalue()).decode())


def grid(table: TextTable) -> Part:
    """A table, folded if it is long."""
    closed = len(table.rows) > MAX_OPEN_ROWS
    title = f"{table.title} ({len(table.rows):,} rows)".strip() if closed else table.title
    numeric = numeric_columns(table.header, table.rows)
    return Part(
        "table", title, header=table.header, rows=table.rows, numeric=numeric, closed=closed
    )


def records(rows: Sequence[Mapping[str, Any]], title: str = "") -> Part:
    """A table with a column for each key whose values fit in a cell."""
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = [key for key in keys if all(_fits(row.get(key)) for row in rows)]
    columns = [key for key in columns if any(row.get(key) is not None for row in rows)]
    fields = [result_field(key) for key in columns]
    cells = [[field.cell(row) for field in fields] for row in rows]
    return grid(TextTable([field.heading for field in fields], cells, title))


def facts(values: Mapping[str, Any], title: str = "") -> Part:
    """Names, each with its value."""
    rows = [(field.heading, field.cell(values)) for field in map(result_field, values)]
    return Part("facts", title, rows=rows)


def settings_parts(settings: Mapping[str, Any]) -> Iterator[Part]:
    """The settings that are not the defaults, and then all of them, folded."""
    defaults = Settings().to_dict()
    changed = [n for n, value in settings.items() if n in defaults and value != defaults[n]]
    if changed:
        rows = [(name, text(settings[name])) for name in changed]
        yield Part("facts", "Settings other than the defaults", rows=rows)
    cells = [
        [name, text(value), FIELDS[name].metadata["doc"] if name in FIELDS else ""]
        for name, value in settings.items()
    ]
    table = grid(TextTable(["setting", "value", "meaning"], cells))
    yield replace(table, title="All settings", closed=True)


def _fits(value: Any) -> bool:
    if isinstance(value, list):
        return len(value) <= MAX_ITEMS and all(map(_fits, value))
    return not isinstance(value, dict)
