"""What an algorithm is, and the table of the built-in ones, which every layer reads.

An algorithm names its update rule. A layer keeps its implementation of that rule in a file of the
same name, as `RULE`, where `implementation` finds it. All rules of users share the rule "own".
"""

import copy
import importlib
from collections.abc import Mapping
from enum import StrEnum
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

from scfde.model.errors import InputError, unknown

if TYPE_CHECKING:
    from scfde.model.own.graph import Graph
    from scfde.model.own.rule import Declared
    from scfde.model.own.source import UserClass

CORE_SETTINGS = ("algorithm", "block_size", "spreading", "prefix")
"""The settings that are built into every core. A rule adds its `build_settings`."""
OWN_CODE = 255


class Scheme(StrEnum):
    """What adapts: the filter itself (direct adaptation), or a structured channel estimate.

    A user's `Detector` class follows a scheme of its own.
    """

    DA = "da"
    SCE = "sce"
    OWN = "own"


class Algorithm(str):
    """A built-in algorithm, a user's rule or a user's detector.

    It is its own name, so it goes as text into labels, results and the names of files. Equality and
    `repr` also cover a user's code and parameters, so that caches and checkpoints notice an edit.

    >>> algorithm = algorithm_named("da-cg-geared")
    >>> algorithm, algorithm.rule, algorithm.engines
    ('da-cg-geared', 'cg', ('float', 'fixed', 'rtl', 'board'))

    Attributes:
        trainer: what writes the filter's taps. Each layer has a `Trainer` of that name.
        rule: the update rule. A bound has none, since it knows the channel, and nor has a detector
            that computes its taps from a preamble.
        build_settings: the rule's settings that hardware has built in.
        run_settings: those that hardware reads from registers.
        code: the value of the ALGORITHM register; None where there is no hardware.
        geared: the rule halves its step as the updates add up.
        step_size: the setting that makes the rule diverge if it is too high.
        widely_linear: it minimises the error of the real output alone.
        cancels: it knows the channels and the codes, so soft cancellation can follow it.
        knows_symbols: it is told every other symbol, and so meets no interference.

    `model/own/algorithm.py` adds these to an algorithm of a user's:
        digest: what changes with the user's code.
        source: the class, if it is a detector, comes from a file or has a component of its own.
        graph: what a rule computes.
        has_component: the rule brings Amaranth hardware of its own.
        declared: the parameters that can be set.
        parameters: their values: all of a rule's, and those of a detector's that were set.
    """

    scheme: Scheme
    trainer: str = "adaptive"
    rule: str | None = None
    build_settings: tuple[str, ...] = ()
    run_settings: tuple[str, ...] = ()
    code: int | None = None
    geared: bool = False
    step_size: str | None = None
    widely_linear: bool = False
    cancels: bool = False
    knows_symbols: bool = False

    digest: str = ""
    source: "UserClass | None" = None
    graph: "Graph"
    has_component: bool = False
    declared: "Mapping[str, Declared]" = MappingProxyType({})
    parameters: Mapping[str, Any] = MappingProxyType({})

    def __new__(cls, name: str, **facts: Any) -> Self:
        self = super().__new__(cls, name)
        vars(self).update(facts)
        return self

    @property
    def is_own_rule(self) -> bool:
        """Whether it is a user's `Rule`."""
        return self.rule == "own"

    @property
    def is_own_detector(self) -> bool:
        """Whether it is a user's `Detector`."""
        return self.scheme == Scheme.OWN

    @property
    def has_preamble(self) -> bool:
        """Whether it trains on the frames of a preamble, and not on pilots."""
        return self.trainer == "golay"

    @property
    def adaptive(self) -> bool:
        """Whether it trains, as every algorithm but the bounds does."""
        return self.trainer != "bound"

    @property
    def has_hardware(self) -> bool:
        """Whether it is meant for the bit-true engines too."""
        return self.code is not None

    @property
    def engines(self) -> tuple[str, ...]:
        """The engines that run it."""
        return ("float", "fixed", "rtl", "board") if self.has_hardware else ("float",)

    @property
    def takes_carrier_loop(self) -> bool:
        """Whether it trains, and rotating its output is the same as rotating its input."""
        is_linear_da = self.scheme == Scheme.DA and not self.widely_linear
        return self.has_preamble or (self.adaptive and is_linear_da)

    @property
    def as_option(self) -> str:
        """What to write after --algorithm for it."""
        return f"{self.source.path}:{self.source.name}" if self.source else str(self)

    def uses(self, setting: str) -> bool:
        """Whether `setting` is one of the rule's own."""
        return setting in self.build_settings + self.run_settings

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """The same algorithm with some parameters changed, each given as a number or as text."""
        if not values:
            return self
        for name in values.keys() - self.declared.keys():
            raise unknown(f"parameter of {self}:", name, self.declared)
        checked = {name: self.declared[name].checked(name, given) for name, given in values.items()}
        changed = copy.copy(self)
        changed.parameters = {**self.parameters, **checked}
        return changed

    def check_hardware(self) -> None:
        """Refuse an algorithm that only floating point can run."""
        if self.is_own_rule:
            self.graph.check_buildable(self)
        elif not self.has_hardware:
            advice = f"use --engine float, or one of {', '.join(HARDWARE_ALGORITHMS)}"
            if self.is_own_detector:
                advice = "for hardware, write its update as a scfde.Rule"
            raise InputError(f"{self} runs on the float engine only; {advice}")

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Algorithm):
            return repr(self) == repr(other)
        return str.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def __repr__(self) -> str:
        return (
            f"<{self} {self.digest} {dict(self.parameters)}>" if self.digest else str.__repr__(self)
        )


# What each update rule takes from the settings.
_MEMORY = {"build_settings": ("forgetting", "delta")}
_RLS = {"rule": "rls", **_MEMORY}
_CG = {"rule": "cg", "run_settings": ("iterations",)}
_CG_AVERAGED = {**_CG, "rule": "cg_averaged", **_MEMORY}
_DA_LMS = {"rule": "lms", "run_settings": ("mu_w",), "step_size": "mu_w"}
_SCE_LMS = {"rule": "lms", "run_settings": ("mu_h",), "step_size": "mu_h"}
_DA, _SCE = {"scheme": Scheme.DA}, {"scheme": Scheme.SCE, "trainer": "structured"}
_WL = {"scheme": Scheme.DA, "widely_linear": True}
_GOLAY = {**_SCE, "trainer": "golay", "build_settings": ("preamble_frames",)}

ALGORITHMS = (
    Algorithm("mmse", **_DA, trainer="bound", cancels=True),
    Algorithm("sce-mmse", scheme=Scheme.SCE, trainer="bound"),
    Algorithm("da-lms", **_DA, **_DA_LMS, code=0),
    Algorithm("da-rls", **_DA, **_RLS, code=1),
    Algorithm("da-cg", **_DA, **_CG, code=2),
    Algorithm("da-cg-geared", **_DA, **_CG, code=3, geared=True),
    Algorithm("da-cg-averaged", **_DA, **_CG_AVERAGED),
    Algorithm("sce-lms", **_SCE, **_SCE_LMS),
    Algorithm("sce-rls", **_SCE, **_RLS),
    Algorithm("sce-cg", **_SCE, **_CG),
    Algorithm("sce-cg-geared", **_SCE, **_CG, geared=True),
    Algorithm("sce-cg-averaged", **_SCE, **_CG_AVERAGED),
    Algorithm("sce-golay", **_GOLAY, widely_linear=True, cancels=True, code=7),
    Algorithm("wl-mmse", **_WL, trainer="bound", cancels=True),
    Algorithm("wl-lms", **_WL, **_DA_LMS, code=4),
    Algorithm("wl-rls", **_WL, **_RLS),
    Algorithm("wl-cg", **_WL, **_CG, code=5),
    Algorithm("wl-cg-geared", **_WL, **_CG, code=6, geared=True),
    Algorithm("mf-bound", **_DA, trainer="bound", knows_symbols=True),
)
TABLE = {str(algorithm): algorithm for algorithm in ALGORITHMS}
# Commands list them in this order: the paper's first, and the cheapest rule of a kind last.
HARDWARE_ALGORITHMS = tuple(
    sorted(
        (algorithm for algorithm in ALGORITHMS if algorithm.has_hardware),
        key=lambda each: (each.has_preamble, each.widely_linear, each.rule == "lms"),
    )
)


def algorithm_named(name: str) -> Algorithm:
    """The built-in algorithm of that name, in any letter case. An `Algorithm` stays as it is."""
    if isinstance(name, Algorithm):
        return name
    if name.lower() not in TABLE:
        raise unknown("algorithm", name, TABLE)
    return TABLE[name.lower()]


def implementation(package: str, algorithm: Algorithm) -> Any:
    """The `RULE` that a layer's `package` of rules has for `algorithm`."""
    if algorithm.rule is None:
        raise InputError(f"{algorithm} has no update rule")
    return importlib.import_module(f"{package}.{algorithm.rule}").RULE
