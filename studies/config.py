"""Settings as people write them: on a command line, or in a TOML file.

Any setting may list several values, which a study sweeps. So each is read into a list.
"""

import math
import re
import types
import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scfde.model.errors import InputError, unknown
from scfde.model.files import read_toml
from scfde.model.settings import Settings

__all__ = ["Config", "read_config"]

FORMAT = 1
MAX_VALUES = 10_000
ALIASES = {"snr": "snr_db", "realisations": "realizations"}
# What a file may hold besides the settings: options, which a command that lacks them passes over.
RUN_KEYS = (
    *("seed", "engine", "formats", "realizations", "train", "test", "method", "learning"),
    *("min_errors", "precision", "max_bits", "max_seconds", "workers"),
)
TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
KINDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}


@dataclass(frozen=True)
class Config:
    """A settings file: the values of each setting that it names, and its options of a run."""

    settings: dict[str, list[Any]]
    options: dict[str, Any]


def read_config(path: Path) -> Config:
    """Read a settings file. Tables only group its keys, and its paths start from its folder."""
    config, fields = Config({}, {}), typing.get_type_hints(Settings)
    try:
        for key, value in _flatten(read_toml(path)):
            name = canonical(key)
            if name in config.settings or name in config.options:
                raise InputError(f"{name} is given twice; keep one")
            if name in ("channel", "formats", "algorithm"):
                value = _beside(path, value)
            if name == "format":
                _check_format(value)
            elif name in fields:
                config.settings[name] = setting_values(name, value)
            elif name in RUN_KEYS:
                config.options[name] = value
            else:
                raise unknown("key", key, [*fields, *RUN_KEYS])
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    return config


def canonical(key: str) -> str:
    """The name of a setting, from any letter case and from dashes or underscores."""
    name = re.sub(r"[-\s]+", "_", key.strip().lower())
    return ALIASES.get(name, name)


def setting_values(name: str, given: Any) -> list[Any]:
    """The values of setting `name`, typed, from text or from what TOML made of it.

    Text is a comma list, whose items may be ranges start:step:stop, the stop included. For a
    setting that is itself a list, such as `codes`, semicolons part the alternatives.
    """
    fields = typing.get_type_hints(Settings)
    if name not in fields:
        raise unknown("setting", name, fields)
    hint = fields[name]
    choices = typing.get_args(hint) if isinstance(hint, types.UnionType) else (hint,)
    kind = choices[0]
    if type(None) in choices and (given is None or str(given).strip().lower() == "none"):
        return [None]
    if typing.get_origin(kind) is not tuple:
        return parse_list(name, given, kind, optional=type(None) in choices)
    if isinstance(given, str):
        rows = [row.strip(" []()") for row in given.split(";")]
    else:
        nested = isinstance(given, list) and given and isinstance(given[0], list)
        rows = given if nested else [given]
    return [tuple(parse_list(name, row, typing.get_args(kind)[0])) for row in rows]


def parse_list(name: str, given: Any, kind: type, optional: bool = False) -> list[Any]:
    """Values of type `kind` from one value, a list, or a comma list with ranges."""
    if isinstance(given, str) and not (name == "channel" and Path(given).is_file()):
        given = given.split(",")
    values: list[Any] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if optional and str(item).strip().lower() == "none":
            values.append(None)
        elif kind in (int, float) and isinstance(item, str) and ":" in item:
            values += [_typed(name, value, kind) for value in _range(name, item)]
        else:
            values.append(_typed(name, item, kind))
    if not values:
        raise InputError(f"{name} is an empty list; give at least one value")
    return values


def _typed(name: str, value: Any, kind: type) -> Any:
    text = str(value).strip()
    if kind is str and isinstance(value, str) and text:
        return text
    if kind is bool and text.lower() in TRUTH | {"1": True, "0": False}:
        return TRUTH.get(text.lower(), text == "1")
    if kind in (int, float):
        try:
            number = float(text.replace("−", "-"))
        except ValueError:
            number = math.nan
        if kind is float and not math.isnan(number):
            return number
        if kind is int and number.is_integer():
            return int(text) if text.isdecimal() else int(number)
    raise InputError(f"{name} must be {KINDS[kind]}, not {value!r}")


def _range(name: str, text: str) -> list[float]:
    parts = [_typed(name, part, float) for part in text.split(":")]
    if len(parts) > 3:
        raise InputError(f"{name}: write a range as start:step:stop, not {text!r}")
    start, step, stop = parts if len(parts) == 3 else (parts[0], 1.0, parts[1])
    steps = (stop - start) / step if step else math.nan
    if not 0 <= steps < MAX_VALUES:
        raise InputError(
            f"{name}: {text!r} does not lead from start to stop in at most {MAX_VALUES:,} steps; "
            "write start:step:stop"
        )
    return [float(f"{round(start + i * step, 14):.12g}") for i in range(int(steps + 1e-9) + 1)]


def _flatten(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value)
        else:
            yield key, value


def _beside(config: Path, value: Any) -> Any:
    """`value`, or the file of that name in the folder of `config` if there is one."""
    if isinstance(value, list):
        return [_beside(config, item) for item in value]
    file = isinstance(value, str) and (config.parent / re.sub(r"(?<=\.py):\w+$", "", value))
    return str(config.parent / value) if file and file.is_file() else value


def _check_format(version: Any) -> None:
    if _typed("format", version, int) != FORMAT:
        raise InputError(f"format {version} is not the {FORMAT} that this scfde reads; upgrade it")
