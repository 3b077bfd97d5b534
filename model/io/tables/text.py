"""The one reader of numeric tables in text: CSV as people and instruments really save it."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scfde.model.errors import InputError
from scfde.model.io.tables.dialect import DecimalMarks, Dialect, number, sniff
from scfde.model.io.tables.guards import check_loadable, reading
from scfde.model.io.tables.layout import TextLayout, find_layout
from scfde.model.io.tables.table import Table
from scfde.model.io.text import open_text

SUFFIXES = (".csv", ".tsv", ".txt")
MAX_LINE_CHARACTERS = 1 << 26
HEAD_LINES = 400
BATCH_LINES = 1 << 15
BATCH_CHARACTERS = 1 << 21
# Comments, code fences, Excel's hint, the lines around a network analyser's data, and rows of bare
# separators. "#N/A" is a cell.
IGNORED = re.compile(
    r"""#(?![A-Z/0]+[!?]?(?:[,;\t]|$))|%|//|!|```|"?sep=|"""
    r"""[\s,;|"]*+(?:BEGIN \w+|END)?[\s,;|"]*$"""
)
CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
# Each byte as part of a cell (0), a separator (1) or the end of a line (2).
KINDS = bytes(2 if byte in b"\r\n" else byte in b",;|\t " for byte in range(256))

Line = tuple[int, str]


class TextSize(NamedTuple):
    """About how many lines and cells of a text are not empty."""

    lines: int
    cells: int


def extent(path: Path, max_bytes: int, max_cells: int) -> TextSize:
    """Size up a text without parsing it, and refuse one that is past either limit."""
    lines = cells = 0
    with reading(path, "text"), path.open("rb") as file:
        too_long = path.stat().st_size > max_bytes
        while not too_long and (block := file.read(BATCH_CHARACTERS)):
            kinds = np.frombuffer(block.translate(KINDS, b"\0"), np.uint8)
            cells += int(np.count_nonzero((kinds[:-1] == 0) & (kinds[1:] != 0)))
            lines += int(np.count_nonzero((kinds[:-1] != 2) & (kinds[1:] == 2)))
            too_long = cells > max_cells
    if too_long:
        raise InputError(
            f"{path} is past the limit of {max_bytes >> 20} MiB or {max_cells:,} cells for text; "
            "split it, or save it as .npy"
        )
    return TextSize(max(lines, 1), cells)


def read_table(path: Path | str, notes: bool = False) -> Table:
    """Read a whole table, whatever its separator, decimal mark, encoding and title rows.

    A cell that should be a finite number and is not raises an `InputError` naming its line.
    With `notes`, the columns of text are kept too.
    """
    parts: list[Table] = []
    size = 0
    for part in table_parts(Path(path), notes):
        size += part.values.size
        check_loadable(part.path, size)
        parts.append(part)
    labels = tuple(chain.from_iterable(part.labels for part in parts))
    texts = {n: tuple(chain.from_iterable(p.notes[n] for p in parts)) for n in parts[0].notes}
    values = np.concatenate([part.values for part in parts])
    return replace(parts[0], values=values, labels=labels, notes=texts)


def table_parts(path: Path, notes: bool = False) -> Iterator[Table]:
    """The table in `path`, some thousands of rows at a time."""
    with reading(path, "a table in text"):
        lines = text_lines(path)
        kept = ((at, line) for at, line in lines if not IGNORED.match(line))
        head = _take(kept, HEAD_LINES)
        dialect = sniff(path, [line for _, line in head])
        layout = find_layout([dialect.cells(line) for _, line in head], dialect.separator == " ")
        batch, marks = head[layout.first :], DecimalMarks(path, dialect)
        while batch:
            marks.check([line for _, line in batch], layout.columns)
            values = _plain(batch, dialect, layout)
            if values is None:
                values = np.array([_row(path, line, dialect, layout) for line in batch])
            labelled = layout.columns[0] > 0 and len(layout.columns) > 1
            wanted = layout.notes if notes else {}
            rows = [dialect.cells(line) for _, line in batch] if labelled or wanted else []
            labels = tuple(row[0] for row in rows) if labelled else ()
            texts = {n: tuple("".join(row[c : c + 1]) for row in rows) for c, n in wanted.items()}
            yield Table(path, values, layout.names, labels, texts, batch[0][0])
            batch = _take(kept, BATCH_LINES)


def text_lines(path: Path) -> Iterator[Line]:
    """The numbered lines of a text file, without NULs and byte order marks."""
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text; save the sheet as CSV")
    with open_text(path) as file:
        if 50 * len(CONTROL.findall(file.read(len(start)))) > len(start):
            raise InputError(f"{path} is binary, not text; save it as .npy, .mat or CSV")
        file.seek(0)
        for at, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
            if len(line) == MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{path}, line {at} is longer than the limit of 64 MiB; save one value per row"
                )
            yield at, line.replace("\0", "").strip(" \n\ufeff")


def _take(lines: Iterable[Line], count: int) -> list[Line]:
    taken, characters = [], 0
    for line in lines:
        taken.append(line)
        characters += len(line[1])
        if len(taken) == count or characters > BATCH_CHARACTERS:
            break
    return taken


def _plain(batch: list[Line], dialect: Dialect, layout: TextLayout) -> NDArray[Any] | None:
    """The rows by NumPy's parser, ten times faster, if they hold plain real numbers only."""
    separator = None if dialect.separator == " " else dialect.separator
    with suppress(ValueError):
        values = np.loadtxt(
            [line for _, line in batch], delimiter=separator, comments=None, ndmin=2
        )
        if values.shape[1] == layout.width and np.isfinite(values).all():
            return values[:, layout.columns]
    return None


def _row(path: Path, line: Line, dialect: Dialect, layout: TextLayout) -> list[complex]:
    at, cells = line[0], dialect.cells(line[1])
    extra = any(number(cell) is not None for cell in cells[layout.width :])
    if extra or len(cells) <= layout.columns[-1]:
        raise InputError(
            f"{path}, line {at} has {len(cells)} cell(s) where the table has {layout.width}; "
            "complete or remove the line"
        )
    row = []
    for column in layout.columns:
        value = number(cells[column])
        if value is None or not abs(value) < np.inf:
            raise InputError(
                f"{path}, line {at}, column {column + 1}: {cells[column][:30]!r} is not a finite "
                "number; write it like -1.5 or 1+2j"
            )
        row.append(value)
    return row
