"""Declaring a setting: its meaning, its scope and its limits, and checking a value against them."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import Field, field
from enum import Enum, auto
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

from scfde.model.errors import InputError, unknown

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True}
_BOOLEANS |= {"false": False, "no": False, "off": False, "0": False}


class Scope(Enum):
    """The part of the system that a setting describes. A command without that part ignores it."""

    SIZE = auto()
    SIGNAL = auto()
    USERS = auto()
    CHANNEL = auto()
    CHANNEL_FILE = auto()
    IMPAIRMENT = auto()
    DETECTOR = auto()
    RULE = auto()
    ADAPTATION = auto()
    ESTIMATOR = auto()
    WIDTH = auto()
    WRAPPER = auto()
    TRAFFIC = auto()
    CONVERTER = auto()


def setting(default: Any, scope: Scope, doc: str, **more: object) -> Any:
    """A dataclass field, whose annotation says how its text is parsed.

    Args:
        doc: its meaning, for --help and the manual.
        more: any of these.
            `least`, `above`, `most` and `choices` are its limits.
            `label` names it in figures, with any unit in brackets, if its own name will not do.
            `idle` is a test of the settings and a reason: when it holds, this one has no effect.
    """
    return field(default=default, metadata={"scope": scope, "doc": doc, **more})


def checked(spec: Field[Any], value: Any) -> Any:
    """`value` as the field's own type, or an `InputError` that says what the field takes.

    Text means what it means on a command line. A list has commas or spaces between its items.
    """
    kind, is_list, optional = _type_of(spec)
    if isinstance(value, str):
        if optional and value.strip().lower() in ("none", "off", ""):
            return None
        if is_list:
            value = [word.strip("'\"") for word in value.strip("[]() ").replace(",", " ").split()]
    if value is None and optional:
        return None
    if not is_list:
        return _checked_item(spec, kind, value)
    items = value if isinstance(value, Iterable) else [value]
    return tuple(_checked_item(spec, kind, item) for item in items)


def allowed(limits: Mapping[str, Any]) -> str:
    """The limits of a field in words."""
    if "choices" in limits:
        return ", ".join(limits["choices"])
    if "above" in limits:
        return f"above {limits['above']:g} and at most {limits['most']:g}"
    return f"from {limits['least']:g} to {limits['most']:g}" if "least" in limits else ""


def _type_of(spec: Field[Any]) -> tuple[type, bool, bool]:
    """The type of an item, whether the field is a list of them, and whether it may be None."""
    kind: Any = spec.type
    optional = isinstance(kind, UnionType) and NoneType in get_args(kind)
    kind = get_args(kind)[0] if optional else kind
    is_list = get_origin(kind) is tuple
    return get_args(kind)[0] if is_list else kind, is_list, optional


def _parsed_item(kind: type, text: str) -> object:
    """Text that does not parse comes back as it is, for the check to refuse."""
    if kind is bool:
        return _BOOLEANS.get(text.strip().lower(), text)
    try:
        return text if issubclass(kind, str) else float(text)
    except ValueError:
        return text


def _checked_item(spec: Field[Any], kind: type, value: Any) -> Any:
    limits = spec.metadata
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str):
        value = _parsed_item(kind, value)
    if not _is_a(kind, value):
        raise InputError(f"{spec.name} must be {_KINDS.get(kind, 'text')}, not {value!r}")
    if "choices" in limits:
        if value.lower() not in limits["choices"]:
            raise unknown(spec.name, value, limits["choices"])
        return kind(value.lower())
    if "most" in limits:
        high_enough = value > limits["above"] if "above" in limits else value >= limits["least"]
        if not (high_enough and value <= limits["most"]):
            shown = kind(value) if abs(value) < 1e15 else value
            raise InputError(f"{spec.name} must be {allowed(limits)}, not {shown}")
    return kind(value)


def _is_a(kind: type, value: Any) -> bool:
    if kind is bool or issubclass(kind, str):
        return isinstance(value, bool if kind is bool else str)
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    if isinstance(value, Integral):
        return True
    return math.isfinite(value) and (kind is float or float(value).is_integer())
