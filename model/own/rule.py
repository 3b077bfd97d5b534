"""What a user writes: a subclass of `Rule`, with its parameters, signals and state."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Complex, Real
from pathlib import Path
from typing import Any, ClassVar, Literal, NoReturn

from scfde.model.errors import InputError
from scfde.model.fields import checked

LARGEST_PARAMETER = 1e6
_FOLDER = Path(__file__).parent


class Rule(ABC):
    """An update rule of your own, for every engine. `Nlms(mu=0.2)` sets its parameters.

    >>> class Lms(Rule):
    ...     mu = parameter(0.01, "the step size")
    ...
    ...     def update(self, v, e):
    ...         return v, self.mu * e

    `component` may name Amaranth hardware to use in place of the generated pipeline. It is called
    with the settings and the formats.
    """

    component: ClassVar[Callable[..., Any] | None] = None

    def __init__(self, **parameters: float) -> None:
        vars(self).update(parameters)

    @abstractmethod
    def update(self, v: Any, e: Any) -> tuple[Any, Any]:
        """The direction and the step of one bin, whose weights become w + conj(direction)·step.

        `v` holds the bin's Nc complex taps, and `e` is its a-priori error. Write NumPy's operators
        and functions. Assigning to a declared signal or state is a cast to its format.
        """


@dataclass(frozen=True)
class Declared:
    """One name that a class declares. `value` is a parameter's default, or where a state starts."""

    kind: Literal["parameter", "signal", "state"]
    meaning: str = field(compare=False, repr=False)
    value: Any = 0.0
    least: float = -math.inf
    most: float = math.inf
    where: str = field(default="", compare=False, repr=False)

    def __get__(self, instance: object, owner: type) -> Any:
        return self if instance is None else self.value

    def checked(self, name: str, given: object) -> Any:
        """A value for this parameter, from a number or from text."""
        numeric = type(self.value) in (int, float)
        spec = field(metadata={"least": self.least, "most": self.most} if numeric else {})
        spec.name, spec.type = name, type(self.value)
        return checked(spec, str(given))


def parameter(
    default: float, meaning: str = "", *, least: float | None = None, most: float | None = None
) -> Any:
    """A real constant that `--set` can sweep. Unless `least` says so, it is never negative."""
    if not _is_finite(default, Real):
        refuse(f"a parameter's default must be a real number, not {default!r}")
    most = LARGEST_PARAMETER if most is None else most
    if least is None:
        least = 0 if default >= 0 else -LARGEST_PARAMETER
    return Declared("parameter", str(meaning), float(default), least, most, caller())


def signal(meaning: str = "") -> Any:
    """A value that `update` assigns, and that has a word length of its own."""
    return Declared("signal", str(meaning), where=caller())


def state(meaning: str = "", *, start: complex = 0) -> Any:
    """A signal that each bin keeps from one update to the next. It is `start` after a restart."""
    if not isinstance(meaning, str) or not _is_finite(start, Complex):
        refuse('write state("what it is", start=NUMBER)')
    return Declared("state", meaning, complex(start), where=caller())


def declarations(cls: type, bare: tuple[type, ...]) -> dict[str, Declared]:
    """What a class and its bases declare. A public attribute of a `bare` type is a parameter."""
    found: dict[str, Declared] = {}
    for base in reversed(cls.__mro__):
        for name, value in vars(base).items():
            inherited = found.get(name)
            if isinstance(value, Declared):
                found[name] = value
            elif inherited and inherited.kind == "parameter" and _is_finite(value, Real):
                kind = float if type(inherited.value) is float else type(value)
                found[name] = replace(inherited, value=kind(value))
            elif type(value) in bare and not name.startswith("_"):
                found[name] = Declared("parameter", "", value)
            else:
                found.pop(name, None)
    return found


def caller() -> str:
    """The file and line of the user's code that is running."""
    frame = inspect.currentframe()
    while frame and Path(frame.f_code.co_filename).parent == _FOLDER:
        frame = frame.f_back
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}" if frame else ""


def refuse(problem: str) -> NoReturn:
    """Raise the error of the user's line that is running."""
    raise InputError(f"{caller()}: {problem}")


def _is_finite(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and math.isfinite(abs(value))  # type: ignore[arg-type]
