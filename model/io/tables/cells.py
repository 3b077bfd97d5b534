"""How a text file separates its cells and spells its numbers."""

import csv
import re
import unicodedata
from pathlib import Path

from scfde.model.errors import InputError

SEPARATORS = (";", "\t", ",", "|", " ")
SNIFFED_CHARACTERS = 2000
DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[ ']\d{3})+(?:[.,]\d+)?")
# Halves of a number that a comma has split: "0,05" and "-0,5" are no pairs of integers.
SPLIT_NUMBER = re.compile(r"(?:^|,)(?:-?\d+,0\d+|-0,[1-9]\d*)(?:,|$)")
# The unit in "Delay (ns)" is no cell of its own.
UNIT = re.compile(r"(?<=[^\W\d]) ([(\[][^\d\s]+[)\]])")


def number(cell: str) -> complex | None:
    """The value of `1.5`, `1,5`, `−2e3`, `1+2i`, `1 + -2*I` or `(1+2j)`; None for other text."""
    if "_" in cell:
        return None
    try:
        return float(cell)
    except ValueError:
        text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").lower()
    if not any(map(str.isdigit, text)):
        return None
    text = re.sub("[ ']", "", text) if SPACED.fullmatch(text) else text
    text = re.sub(r"\s*([-+])\s*", r"\1", DECIMAL_COMMA.sub(".", text)).replace("+-", "-")
    text, imaginary = re.subn(r"\s*\*?(?:im|[ij])(\)?)$", r"j\1", text)
    try:
        # Only a complex number may stand in brackets: to an accountant, (5) is −5.
        return complex(text) if imaginary else float(text)
    except ValueError:
        return None


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, unquoted and trimmed, without the empty ones at its end.

    A space as the `separator` stands for any run of white space.
    """
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    elif separator == " ":
        cells = UNIT.sub(r"\1", line).split()
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_separator(path: Path, lines: list[str]) -> str:
    """The separator that makes the most sense of a file's first `lines`."""
    lines = [line[:SNIFFED_CHARACTERS] for line in lines]
    # Columns of text can outnumber the numbers, so any separator that finds one beats none.
    fitting = [each for each in SEPARATORS if any(_numbers(line, each) for line in lines)]
    if not fitting:
        raise InputError(f"{path} has no rows of numbers; save the table as CSV")
    separator = max(fitting, key=lambda each: _score(lines, each))
    if separator == "," and _has_decimal_commas(path, lines):
        return ";"
    if separator == " " and all(map(_is_tabbed, lines[-20:])):
        return "\t"
    return separator


def _numbers(line: str, separator: str) -> int:
    return sum(number(cell) is not None for cell in split(line, separator))


def _score(lines: list[str], separator: str) -> tuple[bool, int]:
    """Whether most lines hold a number, and the numbers less the other cells in those lines."""
    rows = [split(line, separator) for line in lines if _numbers(line, separator)]
    votes = (-1 if number(cell) is None else 1 for row in rows for cell in row if cell)
    return len(rows) > len(lines) // 2, sum(votes)


def _is_tabbed(line: str) -> bool:
    """Whether tabs alone separate the cells, of which one may be a label such as `run 1`."""
    cells = split(line, "\t")
    crowded = (cell for cell in cells if " " in cell and number(cell.split()[0]) is not None)
    return len(cells) > 1 and all(cells) and not any(crowded) and _numbers(cells[0], " ") < 2


def _has_decimal_commas(path: Path, lines: list[str]) -> bool:
    """Tell one column with decimal commas from two of integers, where the digits show it."""
    rows = [line for line in lines if _numbers(line, ",")]
    example = next((row for row in rows if SPLIT_NUMBER.search(row)), None)
    if example is None or not all(re.fullmatch(r"[-\d,]+", row) for row in rows):
        return False
    if any(row.count(",") > 1 for row in rows):
        raise InputError(
            f"{path} seems to use commas both between cells and in numbers ({example[:40]!r}); "
            "save it with semicolons or with decimal points"
        )
    return True


class DecimalMarks:
    """Watches a table, part by part, for a point or a comma that may separate thousands."""

    def __init__(self, path: Path, separator: str) -> None:
        self._path, self._separator = path, separator
        self._decimal: set[str] = set()

    def check(self, lines: list[str], columns: tuple[int, ...]) -> None:
        """Refuse a mark that always has three digits after it, if anything else casts doubt."""
        text = "".join(lines)
        for mark in sorted({",", "."} - self._decimal):
            if mark not in text or (mark == self._separator and '"' not in text):
                continue
            rows = [split(line, self._separator) for line in lines]
            table = [[row[c] for row in rows if c < len(row)] for c in columns]
            marked = [cell for column in table for cell in column if mark in cell]
            if marked and all(map(THOUSANDS.fullmatch, marked)) and self._in_doubt(mark, table):
                raise InputError(
                    f"{self._path}: the {mark!r} in {marked[0]!r} may mark decimals or thousands; "
                    "save it with decimal points and no thousands separators"
                )
            if marked:
                self._decimal.add(mark)

    def _in_doubt(self, mark: str, table: list[list[str]]) -> bool:
        other = "." if mark == "," else ","
        if other in self._decimal or any(other in cell for column in table for cell in column):
            return True
        semicolons = self._separator == ";"
        if mark == "," and not semicolons:
            return True
        for column in table:
            whole = [cell.lstrip("-+−") for cell in column if mark not in cell]
            marked = [cell for cell in column if mark in cell]
            # Decimals beside whole numbers have no fixed length, so they would not end in zero.
            odd = (semicolons and mark == ".") or any(cell.endswith("0") for cell in marked)
            if whole and marked and (odd or max(map(len, whole)) >= (2 if semicolons else 3)):
                return True
        return False
