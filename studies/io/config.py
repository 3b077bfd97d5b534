"""Settings as people write them: on a command line, or in a TOML file.

Any setting may list several values, which a study sweeps. So each is read into a list.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from pathlib import Path
from typing import Any

from scfde.model.algorithms import Algorithm
from scfde.model.errors import InputError, unknown, warn
from scfde.model.io.text import read_toml
from scfde.model.own.algorithm import names_file
from scfde.model.settings import PAPER_CUT, SETTINGS_FORMAT, Settings

# What a file of format 1 means where it is silent.
FORMAT_1_SETTINGS = {"channel_cut": PAPER_CUT, "train_interval": None}
FORMAT_1_TRAINING = 500
MAX_VALUES = 10_000
ALIASES = {"snr": "snr_db", "realisations": "realizations"}
# The options that a file may hold besides the settings, which a command ignores if it lacks them.
RUN_KEYS = (
    *("seed", "engine", "formats", "realizations", "train", "test", "semi_analytic", "learning"),
    *("min_errors", "precision", "max_bits", "max_seconds", "workers"),
    *("baseline", "target_ber", "outage_sinr", "per_channel", "each_user", "timeline"),
    *("packet_bits", "code", "soft_bits", "gain"),
)
PATHS = ("channel", "formats", "algorithm")
FIELDS = {field.name: field for field in fields(Settings)}
# Any other name among the settings of a study is a parameter of a user's algorithm.
NOT_PARAMETERS = (*FIELDS, *RUN_KEYS, "user", "board", "format", "version")
# As in 1,500 and 0:2,5:10, which may be one number and one range.
_DOUBTFUL_COMMA = re.compile(r"\s*(\d,[1-9]\d\d|-?\d+:\d+,\d+:\d+)\s*")


@dataclass(frozen=True)
class Config:
    """A settings file: the values of each setting that it fixes, and its options of a run.

    `default_training` is None unless the file's format fixes that too.
    """

    settings: dict[str, list[Any]]
    options: dict[str, Any]
    default_training: int | None = None


def read_config(path: Path) -> Config:
    """Read a settings file. Tables only group its keys, and its paths start from its folder."""
    config, entries = Config({}, {}), list(_flatten(read_toml(path)))
    try:
        if not entries:
            raise InputError("the file holds no settings")
        # The version goes first: a newer file's new keys are not misspellings. Nor are parameters.
        first = {"format": 0, "algorithm": 1}
        for key, value in sorted(entries, key=lambda entry: first.get(canonical(entry[0]), 2)):
            _take(config, key, _beside(path, value) if canonical(key) in PATHS else value)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if config.options.pop("format", SETTINGS_FORMAT) == SETTINGS_FORMAT:
        return config
    meant = FORMAT_1_SETTINGS | ({"buffer_blocks": 0} if "packets" in config.settings else {})
    silent = {name: [value] for name, value in meant.items() if name not in config.settings}
    return Config(config.settings | silent, config.options, FORMAT_1_TRAINING)


def _take(config: Config, key: str, value: Any) -> None:
    name = canonical(key)
    if name in config.settings or name in config.options:
        raise InputError(f"{name} is given twice; keep one")
    if value == "" or (value == [] and name in RUN_KEYS and name != "formats"):
        raise InputError(f"{key} is empty; give it a value or take it out")
    if isinstance(value, str) and _may_be_decimal(name, value):
        one, two = value.replace(",", "."), value.replace(",", ", ")
        raise InputError(f"{key} = {value!r} may have a decimal comma; write {one} or [{two}]")
    if isinstance(value, str) and name not in PATHS and _DOUBTFUL_COMMA.fullmatch(value):
        message = f"{key} = {value!r} is read as a list, as a comma is never part of a number"
        warn(f"{message}; write an array to say so")
    if name == "format":
        config.options[name] = _format(value)
    elif name in FIELDS:
        config.settings[name] = setting_values(name, value)
    elif name in RUN_KEYS:
        config.options[name] = value
    elif any(map(names_file, config.settings.get("algorithm", []))):
        config.settings[name] = setting_values(name, value)
    else:
        raise unknown("key", key, [*FIELDS, *RUN_KEYS])


def canonical(key: str) -> str:
    """The name of a setting, from any letter case and from dashes or underscores."""
    name = re.sub(r"[-\s]+", "_", key.strip().lower())
    return ALIASES.get(name, name)


def setting_values(name: str, given: Any) -> list[Any]:
    """The values of setting `name`, checked, from text or from what TOML made of it.

    Text is a comma list, whose items may be ranges start:step:stop, the stop included. For a
    setting that is itself a list, such as `codes`, semicolons separate the alternatives.
    """
    if name not in FIELDS:  # Only the user's algorithm can tell whether it is a parameter.
        return split(name, given)
    if is_list_setting(name):
        nested = isinstance(given, list) and given and isinstance(given[0], list)
        texts = given.split(";") if isinstance(given, str) else given if nested else [given]
    elif name == "channel" and isinstance(given, str) and Path(given).is_file():
        texts = [given]
    else:
        texts = split(name, given)
    return [
        text if name == "algorithm" and names_file(text) else Settings.parse(name, str(text))
        for text in texts
    ]


def file_named(value: str) -> str:
    """The file that a value of one of `PATHS` may name: FILE.py:Class loses its class."""
    return re.sub(r"(?<=\.py):\w+$", "", value)


def is_list_setting(name: str) -> bool:
    """Whether one value of the setting is a list."""
    return name in FIELDS and "tuple" in str(FIELDS[name].type)


def split(name: str, given: Any) -> list[str]:
    """The items of a list or of a comma list, as text, with ranges of numbers written out."""
    items = given if isinstance(given, list) else str(given).split(",")
    if not items:
        raise InputError(f"{name} is an empty list; give at least one value")
    texts = [str(item).strip() for item in items]
    if name in PATHS:
        return texts
    if any(re.fullmatch(r"0\d\d", text) for text in texts[1:]):
        raise InputError(f"{name}: commas divide a list, and not thousands as in {given!r}")
    numbers = (text.replace("−", "-") for text in texts)
    return [value for text in numbers for value in (_range(name, text) if ":" in text else [text])]


def several(name: str, given: Any) -> list[Any]:
    """The values of an argument of a sweep in Python. Text means what it means as an option."""
    if isinstance(given, str):
        return setting_values(name, given) if name in FIELDS else [given]
    if not isinstance(given, Iterable):
        return [given]
    values = list(given)
    is_one_list = is_list_setting(name) and all(isinstance(item, Real) for item in values)
    return [values] if is_one_list else values


def check_names(algorithms: Sequence[Algorithm], names: Iterable[str]) -> None:
    """Refuse two rules of one name, and any of `names` that is no setting or parameter."""
    rules = Counter(map(str, {each for each in algorithms if each.is_own_rule}))
    for name, count in rules.items():
        if count > 1:
            raise InputError(
                f"{count} rules are called {name}; rename one, or sweep a parameter by its name"
            )
    known = [*FIELDS, *(name for algorithm in algorithms for name in algorithm.declared)]
    for name in (name for name in names if name not in known):
        option = "--" + name.replace("_", "-")
        if name in RUN_KEYS:
            raise InputError(f"{name} is an option and no setting; write {option}")
        if name == "clock_ppm":
            raise InputError(f"only a recording has a clock offset; see `scfde transmit {option}`")
        raise unknown("setting", name, known)


def axes_of(algorithm: Algorithm, axes: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    """`axes` for one algorithm, and so without the parameters of the others."""
    own = {n: values for n, values in axes.items() if n in FIELDS or n in algorithm.declared}
    return own | {"algorithm": [algorithm]}


def combinations(axes: Mapping[str, Sequence[Any]]) -> list[Settings]:
    """The settings of every combination of values, the last axis changing fastest."""
    if (count := math.prod(map(len, axes.values()))) > MAX_VALUES:
        raise InputError(
            f"{count:,} combinations are above the limit of {MAX_VALUES:,}; list fewer"
        )
    rows = itertools.product(*axes.values())
    return [Settings.from_dict(dict(zip(axes, row, strict=True))) for row in rows]


def _range(name: str, text: str) -> list[str]:
    try:
        parts = [float(part) for part in text.split(":")]
        start, step, stop = (parts[0], 1.0, parts[1]) if len(parts) == 2 else parts
        steps = (stop - start) / step
    except (ValueError, ZeroDivisionError):
        steps = math.nan
    if not 0 <= steps < MAX_VALUES:
        raise InputError(
            f"{name}: {text!r} is not a range start:step:stop of at most {MAX_VALUES:,} values"
        )
    if 0 < steps < 1 - 1e-9:
        warn(f"{name}: {text} is only {start:g}, since a range is start:step:stop")
    return [f"{round(start + i * step, 14):.12g}" for i in range(int(steps + 1e-9) + 1)]


def _flatten(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value)
        else:
            yield key, value


def _may_be_decimal(name: str, text: str) -> bool:
    fractional = name in ("precision", "target_ber", "outage_sinr")
    fractional |= "float" in str(FIELDS[name].type) if name in FIELDS else name not in RUN_KEYS
    return fractional and bool(re.fullmatch(r"\s*-?\d+,\d+([eE]-?\d+)?\s*", text))


def _beside(config: Path, value: Any) -> Any:
    """`value`, or the file of that name in the folder of `config` if there is one."""
    if isinstance(value, list):
        return [_beside(config, item) for item in value]
    file = isinstance(value, str) and config.parent / file_named(value)
    return str(config.parent / value) if file and file.is_file() else value


def _format(version: Any) -> int:
    number = str(version).removesuffix(".0")
    if number not in ("1", "2"):
        raise InputError(f"this scfde reads formats 1 and 2, not format {version}; upgrade it")
    return int(number)
