"""What the user gave through the shared options, and the settings and engine that follow."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from scfde.fixedpoint.first_formats import first_formats
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.fixedpoint.trainers import signals_of
from scfde.model.algorithms import Algorithm
from scfde.model.errors import InputError, warn
from scfde.model.modulation import Modulation
from scfde.model.own.algorithm import algorithm_of
from scfde.model.settings import Settings, default_training
from scfde.scripts.effects import IGNORED, WITH_FRONT_END, without_effect
from scfde.studies.engines import Engine
from scfde.studies.hardware.hil import free_running
from scfde.studies.io.config import FIELDS, axes_of, check_names, combinations, is_list_setting
from scfde.studies.pool import Pool


@dataclass
class CommandOptions:
    """The shared options of a command.

    `values` lists the values of each setting that was named, by an option or in --config.
    `formats` holds the --formats files. `typed` says how each setting or option was spelled on the
    command line: only those draw a warning if they have no effect, as a file serves many commands.
    """

    values: dict[str, list[Any]] = field(default_factory=dict)
    formats: tuple[Path, ...] = ()
    port: str | None = None
    virtual: bool = False
    workers: int | None = None
    scheduler: str | None = None
    command: str = ""
    typed: dict[str, str] = field(default_factory=dict)
    file_training: int | None = None
    """The default training, if the format of the --config file fixes it."""

    def __contains__(self, name: str) -> bool:
        return name in self.values

    @property
    def wants_front_end(self) -> bool:
        """Whether the command is to use a front end."""
        return self.command in WITH_FRONT_END and any(self.values.get("front_end", ()))

    def axes(self, **defaults: Any) -> dict[str, list[Any]]:
        """The values of each setting: the user's, else the command's `defaults`.

        A default that is a list is several values. Formats files set the default algorithms.
        """
        axes = {name: v if isinstance(v, list) else [v] for name, v in defaults.items()}
        algorithms = self.algorithms(axes.get("algorithm", []))
        # A code that the solver of a preamble is not told of costs decibels, so none is dropped.
        if (codes := self.values.get("codes", [None])[0]) and any(
            algorithm.has_preamble for algorithm in algorithms
        ):
            axes["users"] = [len(codes) - max(self.values.get("joining_users", [0]))]
        # A receiver's settings file also serves the commands that take its detector alone.
        alone = (
            {}
            if self.command in WITH_FRONT_END or "front_end" not in self
            else {"front_end": [False]}
        )
        return axes | self.values | alone | {"algorithm": algorithms}

    def axes_of(self, algorithm: str) -> dict[str, list[Any]]:
        """The values that were given for one of the algorithms."""
        kept = self.command in WITH_FRONT_END
        values = {name: v for name, v in self.values.items() if kept or name != "front_end"}
        return axes_of(algorithm_of(algorithm), values)

    def algorithms(self, defaults: Sequence[str] = ()) -> list[Algorithm]:
        """The algorithms that were named, or those of the formats files, or the `defaults`."""
        check_names(self._named_algorithms, self.values)
        stored = [formats.algorithm for formats in self.loaded_formats]
        chosen = self._named_algorithms or stored or defaults or [Settings.algorithm]
        return list(dict.fromkeys(map(algorithm_of, chosen)))

    def sweep(self, **defaults: Any) -> list[Settings]:
        """The settings of every combination of `axes`."""
        axes = self.axes(**defaults)
        points = [p for each in axes["algorithm"] for p in combinations(axes_of(each, axes))]
        self.review(points)
        return points

    def settings(self, **defaults: Any) -> Settings:
        """The settings of a command that takes one value of each."""
        settings = self.single(self.axes(**defaults))
        self.review([settings])
        return settings

    def each_algorithm(self, **defaults: Any) -> list[Settings]:
        """The settings of a command that takes several algorithms, and one value of all else."""
        axes = self.axes(**defaults)
        points = [self.single(axes | {"algorithm": [name]}) for name in axes["algorithm"]]
        self.review(points)
        return points

    def review(self, points: Sequence[Settings]) -> None:
        """Object to whatever was given and would be dropped in running these points."""
        algorithms = self._named_algorithms or list(dict.fromkeys(p.algorithm for p in points))
        reasons = without_effect(self.command, points, algorithms)
        if "other_users_db" not in reasons:
            self._check_powers(points)
        for name, reason in reasons.items():
            self.ignore(reason, name)
        if "formats" in self.typed:
            hardware = (algorithm for algorithm in algorithms if algorithm.has_hardware)
            used = {path for algorithm in hardware for path in self._files_for(algorithm)}
            for path in self.formats:
                if used and path not in used:
                    warn(f"--formats {path} has no effect: it is for another algorithm")

    def take_carrier(self, hertz: float | None) -> None:
        """Let --carrier, if it was typed, give the setting `carrier_hz`."""
        if "carrier" in self.typed:
            self.ignore("--carrier replaces it", "carrier_hz")
            self.values["carrier_hz"], self.typed["carrier_hz"] = [hertz], "--carrier"

    def review_engines(self, names: Iterable[str]) -> None:
        """The same, for the options that only some engines read."""
        engines = set(names)
        if engines <= {"float"}:
            self.ignore("the float engine has no word lengths; add --engine fixed", "formats")
        # A study's intervals depend on the width, or are compared with those that do.
        timed = self.command == "ber" and (
            "core_intervals" in self.typed
            or "packets" in self
            or "front_end" in self
            or "fixed" in engines
        )
        if not (engines & {"rtl", "board"} or timed):
            self.ignore("only the engines rtl and board have a width", "symbols_per_clock")
        if "board" not in engines:
            self.ignore("no board is used without --engine board", "port", "virtual")
        if engines == {"board"} and self.workers != 1:
            self.ignore("a board's draws run in this process", "workers", "scheduler")

    def ignore(self, reason: str, *names: str) -> None:
        """Warn, once, of each of these settings and options that is on the command line."""
        for name in names:
            if spelled := self.typed.pop(name, None):
                warn(f"{spelled} has no effect: {reason}")

    @cached_property
    def loaded_formats(self) -> tuple[Formats, ...]:
        """The contents of the --formats files."""
        rules = [algorithm for algorithm in self._named_algorithms if algorithm.is_own_rule]
        return tuple(Formats.load(path, *rules) for path in self.formats)

    def formats_of(self, algorithm: Algorithm) -> Formats:
        """The --formats file that fits `algorithm`, or else its default formats."""
        algorithm.check_hardware()
        (name, formats), *others = self._each_formats(algorithm).items()
        if others:
            raise InputError(
                f"{name} and {others[0][0]} are both formats for {algorithm}; give one, or "
                "compare them with `scfde ber --engine fixed`"
            )
        formats = (formats or self._first_formats(algorithm)).for_algorithm(algorithm)
        switches = *self.values.get("carrier_loop", []), *self.values.get("front_end", [])
        modulation, *swept = self.values.get("modulation", [Settings.modulation])
        if swept and any(switches):  # Each point gets the loop of its modulation.
            return formats
        return formats.with_carrier_loop(any(switches), Modulation(modulation))

    def core(self) -> tuple[Settings, Formats]:
        """The settings and formats of a command that takes one core."""
        settings = self.settings()
        return settings, self.formats_of(settings.algorithm)

    def hardware(self) -> tuple[Settings, Formats]:
        """The same as an export has them: checked, and `at_full_rate`."""
        settings, formats = self.core()
        formats = checked_formats(settings, formats)
        return self.at_full_rate(settings, formats), formats

    def training(self, settings: Settings, train: int | None) -> int:
        """The pilot blocks: those of --train, or else the default."""
        if train is not None:
            return train
        if self.file_training and not settings.algorithm.has_preamble:
            return self.file_training
        return default_training(settings)

    def at_full_rate(self, settings: Settings, formats: Formats | None) -> Settings:
        """`settings` with the least update interval that never stalls, unless one was given."""
        return settings if "update_interval" in self else free_running(settings, formats)

    def pool(self, checkpoints: Path | None = None) -> Pool:
        """The workers that were asked for."""
        overridden = self.scheduler and "workers" not in self.typed
        return Pool(None if overridden else self.workers, self.scheduler, checkpoints)

    def as_options(self, names: Iterable[str]) -> list[str]:
        """The words that give these settings again, apart from the algorithm."""
        words = []
        for name in names:
            if name in self and name != "algorithm":
                separator = ";" if is_list_setting(name) else ","
                words += ["--set", f"{name}={separator.join(map(_typed, self.values[name]))}"]
        return words

    def engine(self, name: str, settings: Settings) -> Engine:
        """The engine called `name`, with the formats and the board that were given."""
        self.review_engines([name])
        formats = None if name == "float" else self.formats_of(settings.algorithm)
        engine = Engine(name, formats, self.port, self.virtual and name == "board")
        engine.check(settings)
        return engine

    def engines_for(self, name: str, algorithm: Algorithm) -> list[Engine]:
        """The engine called `name` with the board, once for each formats file of `algorithm`."""
        engine = Engine(name, None, self.port, self.virtual and name == "board")
        if name == "float" or not algorithm.has_hardware:
            return [engine]
        each = self._each_formats(algorithm).items()
        return [replace(engine, formats=formats, formats_name=file) for file, formats in each]

    def single(self, axes: dict[str, list[Any]]) -> Settings:
        """The one point of `axes`, not yet reviewed. Sweeps that the command ignores drop out."""
        chosen = {}
        for name, values in axes.items():
            if len(values) == 1:
                chosen[name] = values[0]
            elif name not in IGNORED.get(self.command, {}):
                raise InputError(f"this command takes one value of {name}, not {len(values)}")
        algorithm = chosen.get("algorithm", Settings.algorithm)
        (settings,) = combinations(axes_of(algorithm, {n: [value] for n, value in chosen.items()}))
        return settings

    def _check_powers(self, points: Sequence[Settings]) -> None:
        """More powers than users are most likely meant as a sweep."""
        others = max(len(point.active_codes) for point in points) - 1
        powers = max((point.other_users_db for point in points), key=len)
        if len(powers) <= others:
            return
        problem = f"other_users_db has {len(powers)} powers, one per user, for {others} other users"
        if "users" in self.typed and "other_users_db" not in self.typed:
            warn(f"{problem}; the first {others} are used")
            return
        sweep = ";".join(f"{power:g}" for power in powers)
        raise InputError(f'{problem}; a sweep is written with semicolons: "{sweep}"')

    def _files_for(self, algorithm: Algorithm) -> dict[Path, Formats]:
        """The --formats files of `algorithm`, or else those of one with the same signals."""
        files = dict(zip(self.formats, self.loaded_formats, strict=True))
        own = {
            path: formats for path, formats in files.items() if formats.algorithm == str(algorithm)
        }
        names = signals_of(algorithm).keys()
        alike = (p for p, f in files.items() if signals_of(f.algorithm).keys() == names)
        return own or {path: files[path] for path in alike}

    def _each_formats(self, algorithm: Algorithm) -> dict[str, Formats | None]:
        """The different formats given for `algorithm` by their files' names, or its defaults.

        Those of a user's rule depend on the settings, and are None here.
        """
        if files := self._files_for(algorithm):
            distinct = {formats: path for path, formats in files.items()}
            return {str(path): formats for formats, path in distinct.items()}
        if self.loaded_formats:
            held = f"{self.formats[0]} is for {self.loaded_formats[0].algorithm}"
            if self.loaded_formats[0].algorithm not in self.algorithms():
                raise InputError(f"{held}, not {algorithm}; change --algorithm or --formats")
            warn(f"{held}; {algorithm} keeps its default formats")
        return {"default": None if algorithm.is_own_rule else Formats.default(algorithm)}

    def _first_formats(self, algorithm: Algorithm) -> Formats:
        """Formats for a user's rule, at all the sizes and parameters that were given."""
        shaping = ("algorithm", "block_size", "spreading", "modulation")
        axes = {n: v for n, v in self.axes_of(algorithm).items() if n in shaping or n not in FIELDS}
        return Formats(algorithm, first_formats(combinations(axes | {"prefix": [0]})))

    @cached_property
    def _named_algorithms(self) -> list[Algorithm]:
        """A user's file is run here, once."""
        return [algorithm_of(text) for text in dict.fromkeys(self.values.get("algorithm", []))]


def _typed(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
