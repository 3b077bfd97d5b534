"""Writing an export's folder, with the settings and formats that reproduce its words."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from scfde.fixedpoint.formats import Formats
from scfde.flow.export.sources import module_files
from scfde.model.errors import InputError
from scfde.model.io.files import atomic, is_input, remove
from scfde.model.io.text import read_toml
from scfde.model.own.source import UserClass
from scfde.model.settings import RULE_DIGEST, SETTINGS_FORMAT

_SETTINGS = "# The settings of {top}, for --config.\n"


def write_folder(
    folder: Path,
    top: str,
    files: Mapping[str, str | bytes],
    values: Mapping[str, Any],
    formats: Formats,
    prefix: str = "",
) -> list[Path]:
    """Write `files`, the settings file of `values` and the formats, and return them all.

    An input of the command stays as it is if it says the same, so a folder can be exported again
    from its own files. The settings name a copy of a user's rule, which later edits leave alone.
    The files that it imports are copied too.
    """
    for path in module_files(folder, top):
        remove(path)
    settings, words = folder / f"{prefix}settings.toml", folder / f"{prefix}formats.toml"
    values = {**values, "formats": words.name}
    if "train_interval" in values:
        values["train_interval"] = values["train_interval"] or 0  # TOML has no None.
    if (own := formats.algorithm).is_own_rule:
        values["algorithm"] = f"{top}_rule.py:{own}"
        del values[RULE_DIGEST]
        if own.source and isinstance(own.source.code, str):
            files = {
                **files,
                f"{top}_rule.py": own.source.code,
                **_helpers(own.source, folder, top),
            }
    if not (is_input(settings) and _says(read_toml(settings), values)):
        table = {"format": SETTINGS_FORMAT} | {n: v for n, v in values.items() if v is not None}
        _write(settings, _SETTINGS.format(top=top) + tomli_w.dumps(table))
    if not (is_input(words) and Formats.load(words, formats.algorithm) == formats):
        formats.save(words, f"The formats of {top}, for --formats.")
    for name, content in files.items():
        _write(folder / name, content)
    return sorted([settings, words, *(folder / name for name in files)])


def _helpers(source: UserClass, folder: Path, top: str) -> dict[str, bytes]:
    """The files that a rule imports, by their paths in the export, unless they lie there."""
    home = Path(source.path).parent
    if home.resolve() == folder.resolve():
        return {}
    files = {path.relative_to(home).as_posix(): path.read_bytes() for path in source.helpers}
    for other in set(folder.glob("*_rule.py")) - {folder / f"{top}_rule.py"}:
        for name, content in files.items():
            if (folder / name).exists() and (folder / name).read_bytes() != content:
                raise InputError(f"{other} may need {folder / name} as it is; change --out")
    return files


def _says(table: Mapping[str, Any], values: Mapping[str, Any]) -> bool:
    if table.get("format") == 1:
        table = {"train_interval": 0, **table}
    return all(table.get(name) == value for name, value in values.items())


def _write(path: Path, content: str | bytes) -> None:
    raw = content.encode() if isinstance(content, str) else content
    if not (is_input(path) and path.exists() and path.read_bytes() == raw):
        with atomic(path) as scratch:
            scratch.write_bytes(raw)
