"""Which files scfde may replace or delete: those that it wrote and that nobody has changed since.

Each folder with outputs holds a hidden ledger, with a digest of every file that scfde wrote there.
"""

import hashlib
import itertools
import json
import os
import re
import shutil
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from scfde.model.errors import InputError

LEDGER = ".scfde-outputs"
COPIES = ".scfde-replaced"
FORMAT = 1
LISTED = 3
# Folders from the first release have no ledger, and a copied folder may have lost it. These marks
# tell that scfde wrote a file, though not whether it was changed: results, SigMF recordings, an
# export's Verilog, formats files and reports.
_MARK = re.compile(
    rb'\A\{\s+"format": 1,\s+"kind": "|"core:recorder": "scfde |Written by scfde \d'
    rb"|\A# Made by: scfde |<footer>Made by scfde "
)
_FIGURES, _FIGURE_MARK = (".png", ".pdf", ".svg"), b"Matplotlib"
_MARK_BYTES = 1 << 16


def file_digest(name: str | Path) -> str | None:
    """A digest of a file's content, or None if `name` is not a file."""
    path = Path(name)
    if not path.is_file():
        return None
    status = path.stat()
    return _content_digest(path.resolve(), status.st_ino, status.st_size, status.st_ctime_ns)


@lru_cache(maxsize=256)
def _content_digest(path: Path, *_: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Ledger:
    """The files that scfde wrote in one folder.

    For each it has the digest, and the name of the main output that the file was written with.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / LEDGER
        self.entries: dict[str, dict[str, Any]] = {}
        try:
            stored = json.loads(self.path.read_bytes())
            if stored["format"] > FORMAT:
                raise InputError(f"a newer scfde wrote into {folder}; upgrade, or change --out")
            self.entries = {
                name: {"sha256": list(entry["sha256"]), "with": str(entry["with"])}
                for name, entry in stored["files"].items()
            }
        except InputError:
            raise
        except (FileNotFoundError, ValueError, LookupError, TypeError, AttributeError):
            pass  # Without a whole ledger, no file counts as ours.

    def owns(self, path: Path) -> bool:
        """Whether the file is as scfde wrote it."""
        return path.name in self.entries and file_digest(path) in self.entries[path.name]["sha256"]

    def main_output(self, path: Path) -> Path:
        """The output that this file was written with, which may be the file itself."""
        return self.folder / str(self.entries[path.name]["with"])

    def enter(self, path: Path, scratch: Path, main: Path) -> None:
        """Record that `scratch` is to become `path`.

        The present content stays ours too, since a kill may come before it is replaced.
        """
        digests = {file_digest(scratch), *([file_digest(path)] if self.owns(path) else [])}
        relative = os.path.relpath(main, self.folder)
        self.entries[path.name] = {"sha256": sorted(filter(None, digests)), "with": relative}

    def text(self, coming: Collection[Path]) -> str:
        """The ledger's file, without the outputs that are gone and are not `coming`."""
        paths = ((name, self.folder / name) for name in sorted(self.entries))
        files = {name: self.entries[name] for name, p in paths if p in coming or p.exists()}
        return json.dumps({"format": FORMAT, "files": files}, indent=1) + "\n"


@dataclass
class Ownership:
    """Judges the outputs of one run.

    Attributes:
        companions: the outputs that go beside a main one, under names that the user did not give.
        is_rerun: an output is known to be from an earlier run that left no ledger. The other
            outputs that exist are then taken to be from that run too.
    """

    companions: set[Path] = field(default_factory=set)
    is_rerun: bool = False

    def review(self, outputs: Mapping[Path, Path | None]) -> list[Path]:
        """Refuse to replace any file that is not ours. Each output may come with its new content.

        Returns the files that are ours but that no ledger vouches for. Someone may have changed
        them, so a copy of each must be kept.
        """
        ledgers = {folder: Ledger(folder) for folder in {path.parent for path in outputs}}
        changed, unknown = [], []
        for path, scratch in outputs.items():
            ledger = ledgers[path.parent]
            if not (path.is_file() and path.stat().st_size):
                continue
            if scratch and file_digest(scratch) == file_digest(path):
                self.is_rerun |= path.name not in ledger.entries
            elif path.name not in ledger.entries:
                unknown.append(path)
            elif not ledger.owns(path):
                changed.append(path)
            elif path in self.companions:
                _check_companion(path, ledger.main_output(path), outputs)
        only_figures = all(path.suffix.lower() in _FIGURES for path in outputs)
        self.is_rerun |= any(_is_marked(path, only_figures) for path in unknown)
        if changed:
            raise InputError(_refusal("was edited after scfde wrote it", changed))
        if unknown and not self.is_rerun:
            raise InputError(_refusal("scfde has no record of writing", unknown))
        return unknown


def keep_copy(path: Path) -> Path:
    """Copy a file into the hidden folder of replaced files beside it, and return that folder."""
    folder = path.parent / COPIES
    folder.mkdir(exist_ok=True)
    names = itertools.chain([path.name], (f"{n}-{path.name}" for n in itertools.count(2)))
    shutil.copy2(path, folder / next(name for name in names if not (folder / name).exists()))
    return folder


def _check_companion(path: Path, main: Path, outputs: Collection[Path]) -> None:
    rewritten = {output.resolve() for output in outputs} - {path.resolve()}
    if main.exists() and main.resolve() not in rewritten:
        owner = "an earlier output" if main.name == path.name else f"needed by {main}"
        raise InputError(f"{path} goes beside --out, but it is {owner}; choose another --out")


def _is_marked(path: Path, only_figures: bool) -> bool:
    """A figure does not name scfde, so it counts only where nothing but figures are asked for."""
    with path.open("rb") as file:
        ends = file.read(_MARK_BYTES)
        file.seek(max(len(ends), path.stat().st_size - _MARK_BYTES))
        ends += file.read()
    return _FIGURE_MARK in ends if only_figures else bool(_MARK.search(ends))


def _refusal(fault: str, paths: list[Path]) -> str:
    names = ", ".join(map(str, paths[:LISTED]))
    if len(paths) > LISTED:
        names += f" and {len(paths) - LISTED} more"
    return f"the output would replace what {fault}: {names}; move that away, or change --out"
