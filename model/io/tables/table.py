"""A table in a text file: where its numbers start, which columns hold them, and their names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Set
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from scfde.model.io.tables.cells import number

INDEX = frozenset({"index", "idx", "n", "k", "no", "nr", "number", "row", "block"})
REAL, IMAGINARY = {"re", "real", "i", "inphase"}, {"im", "imag", "imaginary", "q", "quadrature"}
SECONDS = {
    name: scale
    for scale, names in {
        1.0: "s sec second seconds",
        1e-3: "ms msec millisecond milliseconds",
        1e-6: "us μs usec microsecond microseconds",
        1e-9: "ns nsec nanosecond nanoseconds",
        1e-12: "ps psec picosecond picoseconds",
    }.items()
    for name in names.split()
}
# What spreadsheets leave where a number should be.
MISSING = re.compile(r"|n/?a|null|none|-+|\?|#[A-Z/0]+[!?]?", re.IGNORECASE)
NEARLY_NUMBER = re.compile(r"[-+(]?\d[\d\s,]*(\.[\d,]*)?[-)]?\s?[^\W\d]{0,3}")

Row = list[str]


def words(name: str) -> frozenset[str]:
    """The words of a heading in lower case: `Delay (ns)`, `delayNs` and `DELAY_NS` agree."""
    plain = unicodedata.normalize("NFKC", name)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", plain).lower()
    return frozenset(re.findall(r"[^\W\d_]+|°", re.sub(r"\bin[- _]phase", "inphase", spaced)))


@dataclass(frozen=True)
class Table:
    """The numeric columns of a file.

    `values` is rows × columns, real or complex. `names` heads the columns and `labels` the rows;
    either is empty where the file has none. `notes` has the columns of text, and `start` is the
    number of the first line of values.
    """

    path: Path
    values: NDArray[Any]
    names: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    notes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    start: int = 1

    def find(self, meaning: Set[str]) -> list[int]:
        """The columns whose name has one of the words in `meaning`."""
        return [column for column, name in enumerate(self.names) if words(name) & meaning]

    def turned(self) -> "Table":
        """The transposed table."""
        return Table(self.path, self.values.T, self.labels, self.names, start=self.start)


@dataclass(frozen=True)
class TextLayout:
    """Data starts at row `first`; of its `width` cells, those in `columns` are numbers.

    `notes` has the heading of each column of text.
    """

    first: int
    width: int
    columns: tuple[int, ...]
    names: tuple[str, ...]
    notes: dict[int, str]


def find_layout(rows: list[Row], spaced: bool) -> TextLayout:
    """The layout of a table from its first rows, of which at least one holds a number.

    If cells are `spaced`, a line with more words than the table has columns is no heading.
    """
    shapes = [tuple(c for c, cell in enumerate(row) if number(cell) is not None) for row in rows]
    numeric = [i for i, shape in enumerate(shapes) if shape]
    data = [i for i in numeric if not _is_remark(rows[i]) and not _counts(rows[i])] or numeric
    votes = Counter(shapes[i] for i in data)
    columns = max(votes, key=lambda shape: votes[shape] * len(shape))
    first = next(i for i in data if shapes[i] == columns)
    width = max(len(rows[i]) for i in data if shapes[i] == columns)
    # A damaged first row is data, to be reported, and must not pass for a title.
    while first - 1 in data and not _is_heading(rows[first - 1], shapes[first - 1], columns):
        first -= 1
    # So is what looks like a remark, if it lies below the headings: it only lacks a number.
    is_headed = first > 1 and not shapes[first - 2] and len(rows[first - 2]) == width
    if columns[0] and is_headed and _is_remark(rows[first - 1]):
        first -= 1
    columns = tuple(sorted({*columns, *_misspelt([rows[i] for i in data if i >= first])}))
    width = max(width, columns[-1] + 1)
    names = _names([row for row in rows[:first] if not _is_remark(row)], width)
    if spaced and len(names) > width and not _is_part(names[width:]):
        names = []
    if width > 1 and _is_part(names[width:]):  # A heading over an empty column
        columns += tuple(range(width, len(names)))
    width = max(width, len(names))
    texts = sorted(set(range(width)) - set(columns))
    notes = {c: (names[c] if names else "") or f"column {c + 1}" for c in texts}
    if names and not names[0] and len(columns) > 1 and _counts([r[0] for r in rows[first:]], 2):
        columns = columns[1:]  # The row numbers that pandas and R write
    headings = tuple(names[c] for c in columns) if names else ()
    return TextLayout(first, width, columns, headings, notes)


def _misspelt(rows: list[Row]) -> list[int]:
    """Columns of cells like `(0.5)` or `3 mV`, which must be reported and not skipped as notes."""
    near = Counter(c for row in rows for c, cell in enumerate(row) if NEARLY_NUMBER.fullmatch(cell))
    return [column for column, count in near.items() if 2 * count > len(rows)]


def _is_remark(row: Row) -> bool:
    """A line such as `Sample rate, 8e9`."""
    cells = [cell for cell in row if cell]
    if len(cells) not in (2, 3) or not row[0] or MISSING.fullmatch(row[0]):
        return False
    values = [number(cell) is not None for cell in cells]
    return values[:2] == [False, True] and sum(values) == 1 and not re.search(r"\d", row[0])


def _counts(cells: Row, least: int = 4) -> bool:
    """Whether the cells only count from 0 or 1, as headings and row numbers may."""
    cells = cells[1:] if cells and number(cells[0]) is None else cells
    runs = ([str(start + i) for i in range(len(cells))] for start in (0, 1))
    return len(cells) >= least and cells in runs


def _is_heading(row: Row, shape: tuple[int, ...], columns: tuple[int, ...]) -> bool:
    return 2 * len(set(shape) & set(columns)) < len(columns) and len(shape) < len(row)


def _is_part(names: Row) -> bool:
    return any(re.search(r"\b(re|im|real|imag|i|q)\b", name.lower()) for name in names)


def _names(above: list[Row], width: int) -> Row:
    """The column names in the rows above the data, joined with a row of units if there is one."""
    if len(above) > 1 and len(above[-2]) >= width and _is_units(above[-1]):
        names, units = above[-2:]
        return [" ".join([name, *units[c : c + 1]]).strip() for c, name in enumerate(names)]
    return above[-1] if above and len(above[-1]) >= width else []


def _is_units(row: Row) -> bool:
    unit = r"[\[(].*[\])]|[munpµμ]?s(ec)?|[mµ]?V(olts?)?|dB|deg|rad|°|a\.?u\.?|lin(ear)?|-|"
    return sum(bool(re.fullmatch(unit, cell, re.IGNORECASE)) for cell in row) * 2 >= len(row)
