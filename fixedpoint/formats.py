"""The formats of a detector, which the bit-true model and the RTL share, and their files."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Self

from scfde.fixedpoint import front_end_formats as front
from scfde.fixedpoint.signals import CARRIER_LOOP, Format, Rounding, Signal, SignalFormats
from scfde.fixedpoint.trainers import signals_of, trainer_of
from scfde.model.algorithms import HARDWARE_ALGORITHMS
from scfde.model.errors import InputError, unknown
from scfde.model.io.files import write_text
from scfde.model.io.text import read_toml
from scfde.model.modulation import Modulation
from scfde.model.own.algorithm import algorithm_of
from scfde.model.settings import Settings

__all__ = ["HARDWARE_ALGORITHMS", "Format", "Formats", "Rounding"]

FILE_FORMAT = 2


# What a file of format 1 means if it leaves out the carrier loop. Deployed cores have these words.
_LOOP_OF_FORMAT_1 = {
    "unrotated": Format(12, 9),
    "angle": Format(7, 0),
    "rotation": Format(8, 0),
    "phase_error": Format(12, 11),
    "phase_step": Format(19, 21, Rounding.FLOOR),
    "frequency": Format(19, 22, Rounding.FLOOR),
}


class Formats(SignalFormats):
    """The format of every signal of one hardware detector. It is immutable.

    The signals of the carrier loop are all there, or none is. `version` is the format of the file
    that they come from, which decides what a missing loop gets. `front_end` has the signals of that
    part, which a file lists only where they are not the defaults.
    """

    def __init__(
        self,
        algorithm: str,
        formats: Mapping[str, Format],
        version: int = FILE_FORMAT,
        front_end: SignalFormats = front.DEFAULT_FORMATS,
    ) -> None:
        self.version, self.front_end = version, front_end
        algorithm = algorithm_of(algorithm)
        signals = signals_of(algorithm, any(name in formats for name in CARRIER_LOOP))
        for name in formats:
            if name not in signals:
                raise unknown(f"{algorithm} signal", name, signals)
        if missing := [name for name in signals if name not in formats]:
            raise InputError(f"no format is given for {', '.join(missing)}; {algorithm} needs one")
        self.algorithm = algorithm
        super().__init__(signals, formats)

    def __repr__(self) -> str:
        own = f", {self._own_front_end!r}" if self._own_front_end else ""
        return f"Formats({self.algorithm!r}, {self._formats!r}{own})"

    def __eq__(self, other: object) -> bool:
        front_end = getattr(other, "front_end", self.front_end)
        return super().__eq__(other) is True and self.front_end == front_end

    __hash__ = SignalFormats.__hash__

    @property
    def _own_front_end(self) -> dict[str, Format]:
        return {n: fmt for n, fmt in self.front_end.items() if fmt != front.DEFAULT_FORMATS[n]}

    @property
    def weight(self) -> Format:
        """The format in which the trainer keeps its weights, and a host reads them."""
        return self[trainer_of(self.algorithm).weight_signal]

    @staticmethod
    def default(algorithm: Any) -> "Formats":
        """The formats that ship with scfde. A user's rule gets its first, at the paper's size."""
        algorithm = algorithm_of(algorithm)
        if algorithm.is_own_rule:
            from scfde.fixedpoint.first_formats import first_formats  # It loads the kernels.

            return Formats(algorithm, first_formats([Settings(algorithm=algorithm)]))
        return _shipped(algorithm)

    def for_algorithm(self, algorithm: str) -> Self:
        """The same words for another algorithm with these signals, if either is a user's rule."""
        is_own = algorithm_of(algorithm).is_own_rule or self.algorithm.is_own_rule
        if is_own and algorithm != self.algorithm:
            return type(self)(algorithm, self, self.version, self.front_end)
        return self

    def with_carrier_loop(self, wanted: bool, modulation: Modulation = Modulation.BPSK) -> Self:
        """These formats with the signals of the loop, by default if they lack them, or without."""
        if wanted == self.carrier_loop:
            return self
        loop = _LOOP_OF_FORMAT_1 if self.version == 1 else _default_loop()
        # An error in the angle leaks Q into I, which matters only where Q carries bits.
        angle = Format(loop["angle"].width + modulation.bits - 1, 0)
        every = loop | {"angle": angle} | self._formats
        kept = {name: every[name] for name in signals_of(self.algorithm, wanted)}
        return type(self)(self.algorithm, kept, self.version, self.front_end)

    def replace(self, **formats: Format) -> Self:
        """A copy with the named signals changed."""
        return type(self)(self.algorithm, self._formats | formats, self.version, self.front_end)

    def to_dict(self) -> dict[str, Any]:
        """The content of a formats file, as plain data."""
        signals = {
            name: {"width": fmt.width, "fraction": fmt.fraction, "rounding": str(fmt.rounding)}
            for name, fmt in self.items()
        }
        for name, signal in self.signals.items():
            if signal.is_table:
                signals[name] = {"width": self[name].width}
        content = {"format": self.version, "algorithm": str(self.algorithm), "signals": signals}
        front_end = {
            name: {key: getattr(fmt, key) for key in _size_keys(front.SIGNALS[name])}
            for name, fmt in self._own_front_end.items()
        }
        return content | ({"front_end": front_end} if front_end else {})

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], *rules: Any) -> Self:
        """The inverse of `to_dict`. `rules` are as for `load`."""
        content = _table("the file", content, ["format", "algorithm", "signals", "front_end"])
        version = content.get("format", 1)
        if type(version) is not int or not 1 <= version <= FILE_FORMAT:
            is_newer = isinstance(version, int) and version > FILE_FORMAT
            cure = "a newer scfde may read it" if is_newer else f"write format = {FILE_FORMAT}"
            raise InputError(f"format = {version!r} is not 1 or {FILE_FORMAT}; {cure}")
        if "algorithm" not in content or "signals" not in content:
            raise InputError("formats need the key 'algorithm' and the table [signals]")
        algorithm = _algorithm(str(content["algorithm"]).strip(), rules)
        signals = signals_of(algorithm, carrier_loop=True)
        entries = _table("signals", content["signals"], list(signals))
        formats = {name: _parse(name, signals[name], entry) for name, entry in entries.items()}
        words = dict(front.DEFAULT_FORMATS)
        for name, entry in _table("front_end", content.get("front_end", {}), list(words)).items():
            signal = front.SIGNALS[name]
            words[name] = _parse(name, signal, _table(name, entry, _size_keys(signal)))
        return cls(algorithm, formats, version, front.front_end_formats(words))

    @classmethod
    def load(cls, path: Path | str, *rules: Any) -> Self:
        """Read a formats file. If it is for a rule of your own, that must be among `rules`."""
        content = read_toml(Path(path))
        try:
            return cls.from_dict(content, *rules)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: Path | str, comment: str = "") -> None:
        """Write a formats file, headed by `comment`."""
        printable = "".join(c if c.isprintable() or c == "\n" else " " for c in comment)
        lines = [f"# {line}".rstrip() for line in printable.splitlines()]
        lines += [f"format = {self.version}", f'algorithm = "{self.algorithm}"', ""]
        lines += ["# A word of `width` bits stands for word / 2^fraction."]
        content = self.to_dict()
        for table, signals in (("signals", self.signals), ("front_end", front.SIGNALS)):
            lines += [f"[{table}]"] if table in content else []
            for name, entry in content.get(table, {}).items():
                fields = ", ".join(f"{key} = {value!r:>2}" for key, value in entry.items())
                inline = "{ " + fields.replace("'", '"') + " }"
                lines.append(f"{name:<13} = {inline:<53} # {signals[name].meaning}")
        write_text(Path(path), "\n".join(lines) + "\n")


@cache
def _shipped(algorithm: str) -> Formats:
    signals_of(algorithm)
    return Formats.load(Path(__file__).with_name("defaults") / f"{algorithm}.toml")


def _algorithm(name: str, rules: tuple[Any, ...]) -> str:
    for own in map(algorithm_of, rules):
        if own.lower() == name.lower():
            return own
    if name.lower() in HARDWARE_ALGORITHMS:
        return name.lower()
    if name.isidentifier() and name != name.upper() and name != name.lower():
        raise InputError(f"these formats are for the rule {name}; give --algorithm FILE.py:{name}")
    raise unknown("hardware algorithm", name.lower(), HARDWARE_ALGORITHMS)


@cache
def _default_loop() -> dict[str, Format]:
    searched = Formats.load(Path(__file__).with_name("defaults") / "carrier-loop.toml")
    return {name: searched[name] for name in CARRIER_LOOP}


def _table(where: str, content: object, keys: list[str]) -> dict[str, Any]:
    """The table with its keys in lower case, all of them known."""
    if not isinstance(content, Mapping):
        raise InputError(f"{where} must be a table of {', '.join(keys)}, not {content!r}")
    table = {}
    for key, value in content.items():
        name = str(key).strip().lower().replace("-", "_")
        if name not in keys:
            raise unknown(f"key in {where}:", str(key), keys)
        if name in table:
            raise InputError(f"{where} gives {name} twice")
        table[name] = value
    return table


def _size_keys(signal: Signal) -> list[str]:
    return ["width"] if signal.is_table else ["width", "fraction"]


def _parse(name: str, signal: Signal, entry: object) -> Format:
    needed = _size_keys(signal)
    fields = _table(name, entry, needed if signal.is_table else [*needed, "rounding"])
    for key in needed:
        if key not in fields:
            raise InputError(f"{name}.{key} is missing")
    rounding = str(fields.get("rounding", Rounding.HALF_UP)).strip().lower().replace("_", "-")
    if rounding not in list(Rounding):
        raise unknown(f"{name}.rounding", rounding, map(str, Rounding))
    return Format(fields["width"], fields.get("fraction", 0), Rounding(rounding))
