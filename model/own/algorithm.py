"""From whatever a user gives as the setting `algorithm`, to the `Algorithm` that it stands for."""

import hashlib
import inspect
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from scfde.model.algorithms import OWN_CODE, TABLE, Algorithm, Scheme, algorithm_named
from scfde.model.errors import InputError
from scfde.model.own.rule import Rule
from scfde.model.own.source import UserClass, user_errors
from scfde.model.own.trace import trace


def algorithm_of(given: Any) -> Algorithm:
    """From a name, a `Rule` or its class, a `Detector` class, or FILE.py:Class, which is run."""
    if isinstance(given, Rule):
        return _own_rule(type(given)).with_parameters(vars(given))
    if isinstance(given, type) and issubclass(given, Rule):
        return _own_rule(given)
    if isinstance(given, str) and not names_file(given):
        return algorithm_named(given)
    source = UserClass.load(given)
    if issubclass(source.cls, Rule):
        return _own_rule(source.cls, source)
    declared = source.detector_parameters
    return Algorithm(
        source.name, scheme=Scheme.OWN, digest=source.digest, source=source, declared=declared
    )


def names_file(algorithm: object) -> bool:
    """Whether `algorithm` is FILE.py or FILE.py:Class rather than a name."""
    return isinstance(algorithm, str) and (algorithm.endswith(".py") or ".py:" in algorithm)


def blamed_on_user(algorithm: Algorithm) -> AbstractContextManager[None]:
    """While a user's detector runs, turn an exception into one line that says where it arose."""
    if algorithm.is_own_detector and algorithm.source:
        return user_errors(algorithm.source.path)
    return nullcontext()


def _own_rule(rule: type[Rule], source: UserClass | None = None) -> Algorithm:
    if inspect.isabstract(rule):
        raise InputError(f"{rule.__name__} needs a method `update(self, v, e)`")
    if rule.__name__.lower() in TABLE:
        raise InputError(f"{rule.__name__} is a built-in algorithm; rename the class")
    graph, component_code = trace(rule), ""
    if rule.component is not None:
        source = source or UserClass.load(rule)
        component_code = source.digest
    declared = {name: each for name, each in graph.declared.items() if each.kind == "parameter"}
    return Algorithm(
        rule.__name__,
        scheme=Scheme.DA,
        rule="own",
        code=OWN_CODE,
        digest=hashlib.sha256(f"{graph!r}{component_code}".encode()).hexdigest()[:16],
        source=source,
        graph=graph,
        has_component=rule.component is not None,
        declared=declared,
        parameters={name: each.value for name, each in declared.items()},
    )
