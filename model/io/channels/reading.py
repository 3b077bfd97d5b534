"""One reading of a file: what the user said about it, its arrays, and what was found."""

import re
import shlex
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scfde.model.errors import warn
from scfde.model.io.channels.measurement import RefusalError, check_size
from scfde.model.io.channels.names import meaning
from scfde.model.io.tables.arrays import Variable
from scfde.model.settings import Settings

LISTED = 40


@dataclass
class FileReading:
    """The file at `path` on its way to taps at `rate`. The layouts note here what they find.

    `is_profile` says that the gains have no phases. `facts` describe the reading by topic, and
    `heeded` has the user's options that took effect.
    """

    path: Path
    settings: Settings
    rate: float
    is_text: bool = False
    is_profile: bool = False
    facts: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, None] = field(default_factory=dict)
    heeded: set[str] = field(default_factory=set)

    def hint(self, option: str, *values: str) -> str:
        """--channel-`option` with each of `values` in turn, after any list that it has already."""
        given = getattr(self.settings, f"channel_{option}")
        kept = given if isinstance(given, tuple) else ()
        choices = (shlex.quote(",".join([*kept, value])) for value in values)
        return f"--channel-{option} {' or '.join(choices)}"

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

    def headings(self) -> tuple[str, ...]:
        """The names that --channel-columns gives to the columns in their order."""
        given = tuple(item for item in self.settings.channel_columns or () if "=" not in item)
        return () if "headings" in self.heeded else given

    def axis(self) -> int | None:
        """The axis of the delays, if --channel-axis gives it."""
        self.heeded.add("axis")
        return {"rows": -1, "columns": 0, None: None}[self.settings.channel_axis]

    def finish(self) -> None:
        """Refuse a name that the file lacks, and give the warnings."""
        given = self.settings
        for item in given.channel_columns or ():
            if "=" in item and item not in self.heeded:
                old = item.rpartition("=")[0]
                raise RefusalError(f"nothing is named {old!r}", "correct --channel-columns")
        if self.headings():
            raise RefusalError("it has no columns to name", "write --channel-columns as OLD=NEW")
        if given.channel_variable and "variable" not in self.heeded:
            raise RefusalError("it has no named arrays", "leave out --channel-variable")
        for unit in sorted(set(given.channel_units or ()) - self.heeded):
            self.doubt(f"nothing in it is in {unit}, so --channel-units {unit} has no effect")
        if given.channel_axis and "axis" not in self.heeded:
            self.doubt("its layout leaves no choice, so --channel-axis has no effect")
        for message in self.doubts:
            warn(message)


class Array:
    """Numbers under a name, in any format. `alias` is that name, or the user's in its place.

    If they come from a table with headings, they are rows × like columns, and `columns` has those
    headings. A column of text is there as the numbers of its distinct labels.
    """

    def __init__(self, reading: FileReading, variable: Variable, columns: tuple[str, ...] = ()):
        self.reading, self.columns, self.size = reading, columns, variable.size
        self.name, self.shape, self.load = variable
        self.alias = reading.alias(self.name)
        self.meaning = meaning(self.alias)
        self.role = self.meaning.role
        self.is_text = self.is_used = False

    @classmethod
    def of(cls, reading: FileReading, name: str, values: NDArray[Any], *columns: str) -> "Array":
        """From numbers that are in memory already."""
        return cls(reading, Variable(name, values.shape, lambda: values), columns)

    @cached_property
    def values(self) -> NDArray[Any]:
        """The numbers, if they are few enough and finite."""
        check_size(self.size, 0 if self.columns else max(self.shape, default=1))
        values = self.load()
        if not np.isfinite(values).all():
            raise RefusalError(f"{self} holds NaN or infinite values", "replace them with zeros")
        return values

    def take(self) -> NDArray[Any]:
        """The `values`, which go into the result."""
        self.is_used = True
        return self.values

    def unit(self, units: Collection[str]) -> str | None:
        """The one of these units that --channel-units gives, or else the name."""
        found = sorted(set(self.reading.settings.channel_units or ()).intersection(units))
        if len(found) > 1:
            raise RefusalError(f"--channel-units gives both {found[0]} and {found[1]}", "keep one")
        self.reading.heeded.update(found)
        if found:
            return found[0]
        return self.meaning.unit if self.meaning.unit in units else None

    def renaming(self, *names: str) -> str:
        """The hint that gives the array one of these names."""
        return self.reading.hint("columns", *(f"{self.typed}={name}" for name in names))

    @property
    def is_vector(self) -> bool:
        return self.size == max(self.shape, default=1)

    @property
    def extent(self) -> str:
        return " × ".join(map(str, self.shape))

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


def matches(typed: str, name: str) -> bool:
    """Whether the user means this name, in any case and spacing. A `*` stands for anything."""
    wanted, held = (re.sub(r"[^\w*]|_", "", text).casefold() for text in (typed, name))
    return fnmatchcase(held, wanted)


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
