"""Declaring a setting with its meaning and limits, and checking a value against them."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import Field, field
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin

from scfde.model.errors import InputError, unknown

T = TypeVar("T")

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True}
_BOOLEANS |= {"false": False, "no": False, "off": False, "0": False}


def setting(default: T, doc: str, **limits: object) -> T:
    """A dataclass field. The limits are `least`, `above`, `most` and `choices`."""
    return field(default=default, metadata={"doc": doc, **limits})


def checked(spec: Field[Any], value: object) -> Any:
    """`value` as the field's own type, or an `InputError` that says what the field takes.

    A list may be given as text, which means what it means on a command line.
    """
    kind, is_list, optional = _type_of(spec)
    if value is None and optional:
        return None
    if not is_list:
        return _checked_item(spec, kind, value)
    if isinstance(value, str):
        return parsed(spec, value)
    items = value if isinstance(value, Iterable) else [value]
    return tuple(_checked_item(spec, kind, item) for item in items)


def parsed(spec: Field[Any], text: str) -> Any:
    """The checked value written in `text`. A list has commas or spaces between its items."""
    kind, is_list, optional = _type_of(spec)
    if optional and text.strip().lower() in ("none", "off", ""):
        return None
    if is_list:
        words = text.strip("[]() ").replace(",", " ").split()
        return checked(spec, [_parsed_item(kind, word.strip("'\"")) for word in words])
    return checked(spec, _parsed_item(kind, text))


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
        return text if kind is str else float(text)
    except ValueError:
        return text


def _checked_item(spec: Field[Any], kind: type, value: Any) -> Any:
    limits = spec.metadata
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not _is_a(kind, value):
        raise InputError(f"{spec.name} must be {_KINDS[kind]}, not {value!r}")
    if "choices" in limits:
        if value.lower() not in limits["choices"]:
            raise unknown(spec.name, value, limits["choices"])
        return value.lower()
    if "most" in limits:
        high_enough = value > limits["above"] if "above" in limits else value >= limits["least"]
        if not (high_enough and value <= limits["most"]):
            shown = kind(value) if abs(value) < 1e15 else value
            raise InputError(f"{spec.name} must be {allowed(limits)}, not {shown}")
    return kind(value)


def _is_a(kind: type, value: Any) -> bool:
    if kind in (bool, str):
        return isinstance(value, kind)
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    if isinstance(value, Integral):
        return True
    return math.isfinite(value) and (kind is float or float(value).is_integer())
