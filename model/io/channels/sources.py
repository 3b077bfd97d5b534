"""The named arrays of a file, whatever its format. Nothing large is loaded yet."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle, islice, takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scfde.model.io.channels import instruments
from scfde.model.io.channels.measurement import MAX_LENGTH, RefusalError, check_size
from scfde.model.io.channels.names import GAINS, Role, meaning, numbers_in
from scfde.model.io.channels.reading import Array, FileReading, listed, matches
from scfde.model.io.tables import Table, text
from scfde.model.io.tables.arrays import NpzFile, map_npy
from scfde.model.io.tables.cells import number
from scfde.model.io.tables.matlab import MatFile

AXES = (Role.DELAY, Role.TIME, Role.FREQUENCY)
# What pandas, MATLAB, R and spreadsheets write where the user gave no name.
NO_NAME = re.compile(r"(?i)((var|v|x|col|column|field|unnamed)[ _:]*)?\d*")
REMARK = re.compile(
    r"\W*([^\W\d][^=:,;\t]*?)[\s\"]*[=:,;\t][\s\"]*(\d[\d.,]*(?:[eE][-+]?\d+)?)(.*)"
)
TOTAL = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|mean|average)\W*")
HEADING_SEPARATORS = (r"\s*[,;\t|]\s*", r"\s{2,}", r"\s+(?![(\[])")


def binary_arrays(reading: FileReading) -> list[Array] | None:
    """The arrays of a file that is no table in text."""
    path, suffix = reading.path, reading.path.suffix.lower()
    if instruments.TOUCHSTONE_SUFFIX.fullmatch(suffix):
        return instruments.touchstone_arrays(reading)
    if suffix == ".npy":
        arrays, others = [Array.of(reading, "", map_npy(path))], []
    elif suffix in (".npz", ".mat"):
        file = NpzFile(path) if suffix == ".npz" else MatFile(path)
        guarded = (v._replace(load=partial(file.load, name)) for name, v in file.variables.items())
        arrays, others = [Array(reading, variable) for variable in guarded], file.others
    else:
        return None
    if not any(array.size for array in arrays):
        held = listed([*others, *(f"an array of shape {a.shape}" for a in arrays)]) or "nothing"
        raise RefusalError(f"it holds {held}", "save the responses as a numeric array")
    return [array for array in arrays if array.size]


def table_arrays(reading: FileReading, extent: text.TextSize) -> list[Array]:
    """The columns of a table in text, and any tap rate that the lines above it state."""
    path, reading.is_text = reading.path, True
    check_size(longest=extent.cells / extent.lines)
    if extent.lines > MAX_LENGTH + text.HEAD_LINES:  # Only a column of realisations allows that.
        start = next(text.table_parts(path))
        headings = [*start.names, *start.notes, *reading.headings()]
        if all(meaning(reading.alias(name)).role != Role.GROUP for name in headings):
            check_size(longest=extent.lines)
    table = text.read_table(path)
    head = islice(text.text_lines(path), text.HEAD_LINES)
    above = [line for _, line in takewhile(lambda line: line[0] < table.start, head) if line]
    if any(map(instruments.TOUCHSTONE_OPTIONS.match, above)):
        raise RefusalError("it is a Touchstone file", "end its name in .s2p, for two ports")
    arrays = _columns(reading, table, above)
    if any(array.role in AXES for array in arrays):
        return arrays
    return arrays + _stated_rates(reading, above)


def _columns(reading: FileReading, table: Table, above: list[str]) -> list[Array]:
    if _is_labelled_by_rows(reading, table):
        table = table.turned()
    _check_notes(reading, table)
    labels = [_numbered(reading, name, cells) for name, cells in table.notes.items()]
    if reading.headings():
        return given_names(reading, table.values) + labels
    if all(map(NO_NAME.fullmatch, table.names)):
        table = replace(table, names=_heading_above(table, above))
    if not table.names:
        first, rest = table.values[0], table.values[1:]
        counting = len(first) > 1 and np.array_equal(first, np.arange(len(first)))
        if counting and len(rest) >= 8 and (rest != np.rint(rest.real)).all():
            raise RefusalError("its first row may only number the columns", "name them instead")
        return [Array.of(reading, "", table.values), *labels]
    return from_columns(reading, table.values, table.names) + labels


def from_columns(
    reading: FileReading, values: NDArray[Any], headings: Sequence[str]
) -> list[Array]:
    """One array for each set of like columns, such as h1, h2 and h3."""
    wanted = reading.settings.channel_variable
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for column, name in enumerate(headings):
        alias = reading.alias(name)
        ports = numbers_in(alias) if "sparameter" in meaning(alias).words else ()
        chosen = bool(wanted and matches(wanted, name))
        alike[chosen, re.sub(r"\d+", "0", alias.casefold()), ports].append(column)
    arrays = []
    for columns in alike.values():
        columns.sort(key=lambda column: numbers_in(headings[column]))  # CIR2 before CIR10
        titles = [headings[column] for column in columns]
        arrays.append(Array.of(reading, titles[0], values[:, columns], *titles))
    return arrays


def given_names(reading: FileReading, values: NDArray[Any]) -> list[Array]:
    """The columns under the names that the user gave, which repeat if there are more columns."""
    given = reading.headings()
    reading.heeded.add("headings")
    if values.ndim > 2 and values.shape[-1] == len(given):
        return [Array.of(reading, name, values[..., at]) for at, name in enumerate(given)]
    values = values.reshape(len(np.atleast_1d(values)), -1)
    rows, width = values.shape
    axis = reading.axis()
    if axis == -1 or (axis is None and rows == len(given) != width):
        values, width = values.T, rows
    if width % len(given):
        raise RefusalError(
            f"it has {width} columns of numbers, but --channel-columns names {len(given)}",
            "name each, with skip for those to leave out",
        )
    return from_columns(reading, values, list(islice(cycle(given), width)))


def _is_labelled_by_rows(reading: FileReading, table: Table) -> bool:
    """Whether the names of delays or gains start the rows, and head no column."""

    def is_named(name: str) -> bool:
        return not name[:1].isdigit() and meaning(reading.alias(name)).role in (*AXES, *GAINS)

    return any(map(is_named, table.labels[:64])) and not any(map(is_named, table.names))


def _check_notes(reading: FileReading, table: Table) -> None:
    for name, cells in table.notes.items():
        if meaning(reading.alias(name)).role in (Role.PHASE, Role.DELAY):
            raise RefusalError(f"the column {name!r} holds no numbers", "fill it or remove it")
        if TOTAL.fullmatch(cells[-1]) and cells[-1] not in cells[:-1] and len(cells) > 1:
            raise RefusalError(f"its last row is headed {cells[-1]!r}", "remove that row")


def _numbered(reading: FileReading, name: str, cells: tuple[str, ...]) -> Array:
    """A column of text, with a number for each distinct label."""
    numbers: dict[str, int] = {}
    labels = (unicodedata.normalize("NFKC", cell).casefold().rstrip(".") for cell in cells)
    found = [numbers.setdefault(label, len(numbers)) for label in labels]
    if "" in numbers:  # A spreadsheet's merged cells leave the label in their first row only.
        starts = np.where([bool(cell) for cell in cells], np.arange(len(cells)), 0)
        found = np.array(found)[np.maximum.accumulate(starts)].tolist()
    array = Array.of(reading, name, np.array(found)[:, None], name)
    array.is_text = True
    return array


def _heading_above(table: Table, above: list[str]) -> tuple[str, ...]:
    """Headings in a comment, as NumPy writes them, or with spaces both in and between them."""
    width = table.values.shape[1]
    for line in reversed(above[-3:]):
        line = re.sub(r"(?i)^[#%/\s]*(columns?\s*:\s*)?", "", line).strip()
        for separator in HEADING_SEPARATORS:
            cells = tuple(cell.strip('" ') for cell in re.split(separator, line))
            found = [meaning(cell) for cell in cells[: width + 1]]
            roles = {named.role for named in found} - {Role.TAP, Role.COUNTER, Role.GROUP}
            terse = width > 1 or not (found[0].unknown or REMARK.match(line))
            is_known = roles and not roles & {Role.UNKNOWN, Role.DIAGNOSTIC}
            if len(cells) == width and terse and is_known:
                return cells
        if meaning(line).words & {"db", "phase"}:
            raise RefusalError(
                f"the line {line[:60]!r} does not fit its {width} column(s)",
                "name them with --channel-columns",
            )
    return ()


def _stated_rates(reading: FileReading, above: list[str]) -> list[Array]:
    """Lines such as `Sample rate, 2e9` and `# ts = 0.5 ns`."""
    arrays = []
    for found in filter(None, map(REMARK.match, (line[:200] for line in above))):
        name = f"{found[1]} {found[3].strip(',; ')}".strip()
        name = re.sub(r"(?i)\b([kmg])Sa?(/s|ps)\b", r"\1Hz", name)
        value = number(found[2].rstrip(",."))
        if value is not None and meaning(name).role in (Role.RATE, Role.PERIOD):
            arrays.append(Array.of(reading, name, np.array(value)))
    return arrays
