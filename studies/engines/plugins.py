"""A user's own detector class, and the choice between that and a user's own rule."""

import inspect
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

from scfde.model.detector import Detector, SideInfo
from scfde.model.errors import InputError, unknown
from scfde.model.own.algorithm import OwnAlgorithm, names_file, own_algorithm
from scfde.model.own.rule import Declared, Rule, declarations
from scfde.model.own.source import UserClass, user_errors
from scfde.model.settings import Settings
from scfde.studies.io.config import RUN_KEYS

__all__ = ["Plugin"]

T = TypeVar("T")
AS_A_RULE = "for hardware, write its update as a scfde.Rule"
_PLAIN = (bool, int, float, str)


@dataclass(frozen=True)
class Plugin(UserClass):
    """A user's `Detector` subclass. `values` are those of its parameters that were set."""

    values: tuple[tuple[str, Any], ...] = ()

    @property
    def detector(self) -> type[Detector]:
        """The class."""
        if not issubclass(self.cls, Detector):
            raise InputError(f"{self.name} is a Rule; give it as the algorithm of the settings")
        return self.cls

    @property
    def parameters(self) -> dict[str, Declared]:
        """Its class attributes and the arguments of its `__init__` that have plain defaults."""
        found = declarations(self.detector, _PLAIN) | self._arguments()
        lower = {name.lower(): declared for name, declared in found.items()}
        return {name: d for name, d in lower.items() if name not in Settings.__dataclass_fields__}

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """The same class with some of `parameters` changed."""
        declared = self.parameters
        checked = {name: declared[name].checked(name, value) for name, value in values.items()}
        return replace(self, values=tuple((dict(self.values) | checked).items()))

    def open(self, settings: Settings, side_info: SideInfo | None) -> Detector:
        """A fresh detector."""
        cls, values = self.detector, dict(self.values)
        attributes, arguments = (
            {name: values[name.lower()] for name in names if name.lower() in values}
            for names in (declarations(cls, _PLAIN), self._arguments())
        )
        with user_errors(self.path):
            if attributes:
                cls = type(self.name, (cls,), attributes)
            return cls(settings, side_info, **arguments)

    def _arguments(self) -> dict[str, Declared]:
        others = list(inspect.signature(self.detector).parameters.values())[2:]
        plain = (each for each in others if type(each.default) in _PLAIN)
        return {each.name: Declared("parameter", "", each.default) for each in plain}


def resolved(algorithm: Any) -> str | Plugin:
    """A built-in name as it is, a user's rule as an `OwnAlgorithm`, and a detector as a plugin."""
    if isinstance(algorithm, Plugin):
        return algorithm
    if names_file(algorithm):
        plugin = Plugin.load(algorithm)
        return OwnAlgorithm.of(plugin.cls, plugin) if issubclass(plugin.cls, Rule) else plugin
    if isinstance(algorithm, str):
        return algorithm
    return own_algorithm(algorithm) or Plugin.load(algorithm)


def check_choice(algorithms: Sequence[str | Plugin], names: Iterable[str]) -> None:
    """Refuse two rules of one name, and any of `names` that is no setting or parameter."""
    rules = Counter(map(str, {each for each in algorithms if isinstance(each, OwnAlgorithm)}))
    for name, count in rules.items():
        if count > 1:
            raise InputError(
                f"{count} rules are called {name}; rename one, or sweep a parameter by its name"
            )
    known = [*Settings.__dataclass_fields__, *(n for a in algorithms for n in _parameters(a))]
    for name in names:
        if _spelled(name) in known:
            continue
        option = "--" + _spelled(name).replace("_", "-")
        if _spelled(name) in RUN_KEYS:
            raise InputError(f"{name} is an option and no setting; write {option}")
        if _spelled(name) == "clock_ppm":
            raise InputError(f"only a recording has a clock offset; see `scfde transmit {option}`")
        raise unknown("setting", name, known)


def axes_of(algorithm: str | Plugin, axes: Mapping[str, T]) -> dict[str, T]:
    """`axes` without the parameters of other algorithms."""
    known = [*Settings.__dataclass_fields__, *_parameters(algorithm)]
    return {_spelled(name): values for name, values in axes.items() if _spelled(name) in known}


def _parameters(algorithm: str | Plugin) -> list[str]:
    return list(algorithm.parameters) if isinstance(algorithm, Plugin | OwnAlgorithm) else []


def _spelled(name: str) -> str:
    return name.lower().replace("-", "_")
