"""Result files: JSON documents that say what they are, and CSV for spreadsheets."""

import csv
import dataclasses
import io
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scfde.model.errors import InputError
from scfde.model.io.files import write_text
from scfde.model.io.text import decode
from scfde.version import __version__

T = TypeVar("T")
FORMAT = 1
MAX_BYTES = 256 << 20
SOFT_EDGES = np.linspace(-2.5, 2.5, 81)


def document(kind: str, **fields: Any) -> dict[str, Any]:
    """A result of `kind` ("ber", "sim", …) as plain data, headed by its format and our version."""
    return {"format": FORMAT, "kind": kind, "version": __version__, **plain(fields)}


def soft_histogram(label: str, soft: ArrayLike) -> dict[str, Any]:
    """An entry of a document's `histograms`, from soft symbols."""
    return {"label": label, "edges": SOFT_EDGES.tolist(), "counts": soft_counts(soft).tolist()}


def soft_counts(soft: ArrayLike) -> NDArray[np.intp]:
    """How many soft symbols lie between each two `SOFT_EDGES`. The end bins take the rest."""
    bins = len(SOFT_EDGES) - 1
    index = (np.ravel(soft) - SOFT_EDGES[0]) / (SOFT_EDGES[1] - SOFT_EDGES[0])
    return np.bincount(np.fmin(np.fmax(index, 0), bins - 1).astype(np.intp), minlength=bins)


def describe(settings: Mapping[str, Any]) -> str:
    """A few settings as the label of a curve.

    >>> describe({"algorithm": "da-cg", "snr_db": 10.0, "users": 3, "iterations": 2})
    'da-cg, 10 dB, 3 users, iterations = 2'
    """
    forms = {"algorithm": "{}", "engine": "{}", "channel": "{}", "snr_db": "{} dB"}
    forms |= {"modulation": "{}", "users": "{} users" if settings.get("users") != 1 else "{} user"}
    texts = {name: f"{v:g}" if isinstance(v, float) else v for name, v in settings.items()}
    if "channel" in texts:
        texts["channel"] = Path(str(texts["channel"])).name
    return ", ".join(
        forms[name].format(text) if name in forms else f"{name} = {text}"
        for name, text in texts.items()
    )


def plain(value: Any) -> Any:
    """`value` in JSON's types: arrays as lists, dataclasses as dicts, inf and NaN as None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if hasattr(value, "to_dict"):
        return plain(value.to_dict())
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Path):
        return str(value)
    raise TypeError(f"{type(value).__name__} has no form in JSON")


def to_json(value: Any) -> str:
    """Strict JSON, indented."""
    return json.dumps(plain(value), indent=2, allow_nan=False)


def save_document(path: Path, result: Mapping[str, Any]) -> None:
    """Write a `document`, whole or not at all."""
    write_text(path, to_json(result) + "\n")


def load_document(path: Path) -> dict[str, Any] | None:
    """Read a saved `document`. Returns None for JSON that is something else."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of 256 MiB for a result")
    try:
        read = json.loads(decode(path.read_bytes()))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(read, dict) or not isinstance(read.get("kind"), str) or "format" not in read:
        return None
    if read["format"] != FORMAT:
        raise InputError(f"{path} has format {read['format']!r}, not {FORMAT}; upgrade scfde")
    return read


@contextmanager
def reporting_damage(*paths: Path) -> Iterator[None]:
    """Use the results in `paths`, which are a user's files and may hold anything."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        names = " or ".join(map(str, paths))
        fault = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(f"{names} is damaged ({fault}); make it again or leave it out") from error


def save_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a row for each mapping. Text that a spreadsheet would run as a formula gets a '."""
    text = io.StringIO()
    columns = list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in plain(row).items()} for row in rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        value = " ".join(map(str, value))
    formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if formula else value


def grouped(rows: Iterable[T], key: Callable[[T], str]) -> dict[str, list[T]]:
    """The rows under each key, in the order in which the keys first appear."""
    groups: dict[str, list[T]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def shown_settings(result: Mapping[str, Any]) -> dict[str, Any]:
    """A result's settings. One without a training interval was trained at its update interval."""
    settings = dict(result["settings"])
    if settings.get("train_interval") is None:
        settings["train_interval"] = 1 if settings.get("update_interval", 1) == 1 else 0
    return settings


def conditions(settings: Mapping[str, Any], skip: list[str]) -> str:
    """The main settings of a study that are not in `skip`, as one line."""
    names = ("algorithm", "engine", "channel", "snr_db", "users", "train", "seed")
    line = describe({name: settings[name] for name in names if name not in skip})
    return line + (", simulated board" if settings.get("board") == "simulated" else "")


def text(value: Any) -> str:
    """Any plain value as a cell."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list):
        return ", ".join(f"({text(v)})" if isinstance(v, list) else text(v) for v in value) or "–"
    return str(value)
