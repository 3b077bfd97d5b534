"""What the user gave through the shared options, and the settings and engine that follow."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.settings import Settings

if TYPE_CHECKING:
    from scfde.fixedpoint.formats import Formats
    from scfde.studies.engines import Engine


@dataclass
class Given:
    """`values` lists the values of each setting that was named, by an option or in --config."""

    values: dict[str, list[Any]] = field(default_factory=dict)
    formats_files: tuple[Path, ...] = ()
    port: str | None = None
    virtual: bool = False

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def axes(self, **defaults: Any) -> dict[str, list[Any]]:
        """The values of each setting: the user's, else the command's `defaults`.

        A default that is a list is several values. Formats files set the default algorithms.
        """
        axes = {name: v if isinstance(v, list) else [v] for name, v in defaults.items()}
        if self.loaded_formats:
            axes["algorithm"] = [formats.algorithm for formats in self.loaded_formats]
        return axes | self.values

    def sweep(self, **defaults: Any) -> list[Settings]:
        """The settings of every combination of `axes`."""
        axes = self.axes(**defaults)
        rows = itertools.product(*axes.values())
        return [Settings(**dict(zip(axes, row, strict=True))) for row in rows]

    def settings(self, **defaults: Any) -> Settings:
        """The settings of a command that takes one value of each."""
        axes = self.axes(**defaults)
        for name, values in axes.items():
            if len(values) > 1:
                raise InputError(f"this command takes one value of {name}, not {len(values)}")
        chosen = {name: values[0] for name, values in axes.items()}
        if self._plugin():
            del chosen["algorithm"]
        return Settings(**chosen)

    @cached_property
    def loaded_formats(self) -> tuple[Formats, ...]:
        """The contents of the --formats files."""
        if not self.formats_files:
            return ()
        from scfde.fixedpoint.formats import Formats

        return tuple(Formats.load(path) for path in self.formats_files)

    def formats(self, algorithm: str) -> Formats:
        """The --formats file for `algorithm`, or else its default formats."""
        from scfde.fixedpoint.formats import Formats

        for formats in self.loaded_formats:
            if formats.algorithm == algorithm:
                return formats
        if self.loaded_formats:
            held = f"{self.formats_files[0]} is for {self.loaded_formats[0].algorithm}"
            if self.loaded_formats[0].algorithm not in self.axes()["algorithm"]:
                raise InputError(f"{held}, not {algorithm}; change --algorithm or --formats")
            warnings.warn(f"{held}; {algorithm} keeps its default formats", ScfdeWarning, 2)
        return Formats.default(algorithm)

    def engine(self, name: str, settings: Settings) -> Engine:
        """The engine called `name`, with the formats and the board that were given."""
        from dataclasses import replace

        from scfde.studies.engines import Engine
        from scfde.studies.plugins import Plugin

        plugin = Plugin.load(file) if (file := self._plugin()) else None
        engine = Engine(name, port=self.port, virtual=self.virtual, plugin=plugin)
        engine.check(settings)
        if name == "float":
            return engine
        return replace(engine, formats=self.formats(settings.algorithm))

    def _plugin(self) -> str | None:
        from scfde.studies.plugins import names_plugin

        algorithm: str = self.values.get("algorithm", [""])[0]
        return algorithm if names_plugin(algorithm) else None
