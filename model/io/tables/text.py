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
from scfde.model.io.guards import check_loadable, reading
from scfde.model.io.tables.cells import DecimalMarks, find_separator, number, split
from scfde.model.io.tables.table import Table, TextLayout, find_layout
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


def read_table(path: Path) -> Table:
    """Read a whole table, whatever its separator, decimal mark, encoding and title rows.

    A cell that should be a finite number and is not raises an `InputError` naming its line.
    """
    return joined(table_parts(path))


def joined(parts: Iterable[Table]) -> Table:
    """One table from its consecutive parts, unless it is too large to hold."""
    held, size = [], 0
    for part in parts:
        size += part.values.size
        check_loadable(part.path, size)
        held.append(part)
    labels = tuple(chain.from_iterable(part.labels for part in held))
    notes = {n: tuple(chain.from_iterable(part.notes[n] for part in held)) for n in held[0].notes}
    values = np.concatenate([part.values for part in held])
    return replace(held[0], values=values, labels=labels, notes=notes)


def table_parts(path: Path) -> Iterator[Table]:
    """The table in `path`, some thousands of rows at a time."""
    with reading(path, "a table in text"):
        kept = ((at, line) for at, line in text_lines(path) if not IGNORED.match(line))
        head = _take(kept, HEAD_LINES)
        separator = find_separator(path, [line for _, line in head])
        layout = find_layout([split(line, separator) for _, line in head], separator == " ")
        is_labelled = layout.columns[0] > 0 and len(layout.columns) > 1
        batch, marks = head[layout.first :], DecimalMarks(path, separator)
        while batch:
            lines = [line for _, line in batch]
            marks.check(lines, layout.columns)
            values = _plain(lines, separator, layout)
            if values is None:
                values = np.array([_row(path, line, separator, layout) for line in batch])
            rows = [split(line, separator) for line in lines] if is_labelled or layout.notes else []
            labels = _column(rows, 0) if is_labelled else ()
            notes = {name: _column(rows, column) for column, name in layout.notes.items()}
            yield Table(path, values, layout.names, labels, notes, batch[0][0])
            batch = _take(kept, BATCH_LINES)


def _column(rows: list[list[str]], column: int) -> tuple[str, ...]:
    return tuple(row[column] if column < len(row) else "" for row in rows)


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


def _plain(lines: list[str], separator: str, layout: TextLayout) -> NDArray[Any] | None:
    """The rows by NumPy's parser, ten times faster, if they hold plain real numbers only."""
    delimiter = None if separator == " " else separator
    with suppress(ValueError):
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        if values.shape[1] == layout.width and np.isfinite(values).all():
            return values[:, layout.columns]
    return None


def _row(path: Path, line: Line, separator: str, layout: TextLayout) -> list[complex]:
    at, cells = line[0], split(line[1], separator)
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
