"""One reading of a file: what the user said about it, and what was found."""

import re
import shlex
import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.io.channels.measurement import check_size
from scfde.model.io.channels.names import Meaning, Role, meaning
from scfde.model.io.tables.variable import Variable
from scfde.model.settings import Settings

LISTED = 40


@dataclass(frozen=True, eq=False)
class Array:
    """Numbers under a name, in any format. `alias` is that name, or the user's in its place.

    If they come from a table with headings, they are rows × like columns, and `columns` has those
    headings. A column of text is there as the numbers of its distinct labels.
    """

    variable: Variable
    alias: str
    meaning: Meaning
    columns: tuple[str, ...] = ()
    is_text: bool = False

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def role(self) -> Role:
        return self.meaning.role

    @property
    def size(self) -> int:
        return self.variable.size

    @property
    def is_vector(self) -> bool:
        return self.size == max(self.variable.shape, default=1)

    @property
    def extent(self) -> str:
        return " × ".join(map(str, self.variable.shape))

    @property
    def typed(self) -> str:
        """The name as an option takes it."""
        name = re.sub(r"\d+", "*", self.name) if len(self.columns) > 1 else self.name
        return re.sub(r"[^\w.*]", "", name)

    def __str__(self) -> str:
        first, *rest = (repr(name[:40]) for name in self.columns or [self.name])
        if rest:
            return f"{first} to {rest[-1]}" if rest[-1] != first else f"each {first}"
        return first if self.name else "the array"


@dataclass
class FileReading:
    """The file at `path` on its way to taps at `rate`. The layouts note here what they find.

    `is_profile` says that the gains have no phases.
    """

    path: Path
    settings: Settings
    rate: float
    is_text: bool = False
    is_profile: bool = False
    facts: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, None] = field(default_factory=dict)
    heeded: set[str] = field(default_factory=set)
    used: set[Variable] = field(default_factory=set)

    def refusal(self, problem: str, remedy: str) -> InputError:
        """The error for a file whose meaning is in doubt."""
        return InputError(f"{self.path}: {problem}; {remedy}")

    def hint(self, option: str, *values: str) -> str:
        """--channel-`option` with each of `values` in turn, after any list that it has already."""
        given = getattr(self.settings, f"channel_{option}")
        kept = given if isinstance(given, tuple) else ()
        choices = (shlex.quote(",".join([*kept, value])) for value in values)
        return f"--channel-{option} {' or '.join(choices)}"

    def renaming(self, array: Array, *names: str) -> str:
        """The `hint` that gives an array one of these names."""
        return self.hint("columns", *(f"{array.typed}={name}" for name in names))

    def doubt(self, text: str) -> None:
        """Keep a warning until the file has been accepted."""
        self.doubts[f"{self.path.name}: {text}"] = None

    def alias(self, name: str) -> str:
        """A name, or what --channel-columns OLD=NEW puts in its place."""
        alias = name
        for item in self.settings.channel_columns or ():
            old, equals, new = item.rpartition("=")
            if equals and matches(old, name):
                self.heeded.add(item)
                alias = new
        return alias

    def array(
        self, variable: Variable, columns: tuple[str, ...] = (), is_text: bool = False
    ) -> Array:
        """A variable with the meaning of its `alias`."""
        alias = self.alias(variable.name)
        return Array(variable, alias, meaning(alias), columns, is_text)

    def headings(self) -> tuple[str, ...]:
        """The names that --channel-columns gives to the columns in their order."""
        given = tuple(item for item in self.settings.channel_columns or () if "=" not in item)
        return () if "headings" in self.heeded else given

    def unit(self, array: Array, units: Collection[str]) -> str | None:
        """The one of these units that --channel-units gives, or else the array's name."""
        found = sorted(set(self.settings.channel_units or ()).intersection(units))
        if len(found) > 1:
            raise self.refusal(f"--channel-units gives both {found[0]} and {found[1]}", "keep one")
        self.heeded.update(found)
        return found[0] if found else array.meaning.unit if array.meaning.unit in units else None

    def axis(self) -> int | None:
        """The axis of the delays, if --channel-axis gives it."""
        self.heeded.add("axis")
        return {"rows": -1, "columns": 0, None: None}[self.settings.channel_axis]

    def values(self, array: Array) -> NDArray[Any]:
        """The numbers of an array, if they are few enough and finite."""
        check_size(self.path, array.size, 0 if array.columns else max(array.variable.shape or [1]))
        if not np.isfinite(array.variable.values).all():
            raise self.refusal(f"{array} holds NaN or infinite values", "replace them with zeros")
        return array.variable.values

    def take(self, array: Array) -> NDArray[Any]:
        """The `values` of an array that goes into the result."""
        self.used.add(array.variable)
        return self.values(array)

    def finish(self) -> None:
        """Refuse a name that the file lacks, and give the warnings."""
        given = self.settings
        for item in given.channel_columns or ():
            if "=" in item and item not in self.heeded:
                old = item.rpartition("=")[0]
                raise self.refusal(f"nothing is named {old!r}", "correct --channel-columns")
        if self.headings():
            raise self.refusal("it has no columns to name", "write --channel-columns as OLD=NEW")
        if given.channel_variable and "variable" not in self.heeded:
            raise self.refusal("it has no named arrays", "leave out --channel-variable")
        for unit in sorted(set(given.channel_units or ()) - self.heeded):
            self.doubt(f"nothing in it is in {unit}, so --channel-units {unit} has no effect")
        if given.channel_axis and "axis" not in self.heeded:
            self.doubt("its layout leaves no choice, so --channel-axis has no effect")
        for message in self.doubts:
            warnings.warn(message, ScfdeWarning, stacklevel=3)


def matches(typed: str, name: str) -> bool:
    """Whether the user means this name, in any case and spacing. A `*` stands for anything."""
    wanted, held = (re.sub(r"[^\w*]|_", "", text).casefold() for text in (typed, name))
    return fnmatchcase(held, wanted)


def numbers_in(name: str) -> tuple[int, ...]:
    """The numbers in a name, such as the 12 of CIR12."""
    return tuple(map(int, re.findall(r"\d{1,9}", name)))


def listed(things: Iterable[object]) -> str:
    """Names for a message."""
    names = list(dict.fromkeys(map(str, things)))
    more = f" and {len(names) - LISTED} more" if len(names) > LISTED else ""
    return ", ".join(names[:LISTED]) + more


def sample(values: NDArray[Any]) -> str:
    """The first few numbers, for a message."""
    shown = [f"{value:.4g}" for value in values.flat[:4]]
    return ", ".join(shown if values.size <= 4 else [*shown, "…"])


def is_whole(values: NDArray[Any]) -> bool:
    """Whether all the values are whole numbers."""
    return bool((values == np.rint(values.real)).all())
