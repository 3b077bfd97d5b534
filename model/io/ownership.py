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
# tell that scfde wrote a file, though not whether it was changed: results, a study's tables, SigMF
# recordings, an export's Verilog and settings, formats files and reports.
_MARK = re.compile(
    rb'\A\{\s+"format": 1,\s+"kind": "|\Acurve,(blocks|channel),|\Aalgorithm,engine,'
    rb'|"core:recorder": "scfde |Written by scfde \d|\A# The (settings|formats) of \w+, for --'
    rb"|\A# Made by: scfde |<footer>Made by scfde "
)
# A marked file vouches for the other outputs of its run, but not for these, which have marks too.
_ALWAYS_MARKED = re.compile(r"(ber.*|learning)\.csv")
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

    For each it has the digest, and the names of the main outputs that the file was written with.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / LEDGER
        self.entries: dict[str, dict[str, Any]] = {}
        try:
            stored = json.loads(self.path.read_bytes())
            if stored["format"] > FORMAT:
                raise InputError(f"a newer scfde wrote into {folder}; upgrade, or change --out")
            self.entries = {
                name: {"sha256": list(entry["sha256"]), "with": list(entry["with"])}
                for name, entry in stored["files"].items()
            }
        except InputError:
            raise
        except (FileNotFoundError, ValueError, LookupError, TypeError, AttributeError):
            pass  # Without a whole ledger, no file counts as ours.

    def owns(self, path: Path) -> bool:
        """Whether the file is as scfde wrote it."""
        return path.name in self.entries and file_digest(path) in self.entries[path.name]["sha256"]

    def main_outputs(self, path: Path) -> list[Path]:
        """The outputs that this file was written with, which may include the file itself."""
        return [self.folder / str(name) for name in self.entries[path.name]["with"]]

    def enter(self, path: Path, scratch: Path, main: Path) -> None:
        """Record that `scratch` is to become `path`.

        The present content stays ours too, since a kill may come before it is replaced.
        """
        digests = {file_digest(scratch), *([file_digest(path)] if self.owns(path) else [])}
        mains = {os.path.relpath(main, self.folder)}
        if self.owns(path) and len(digests) == 1:  # Unchanged, it still serves the earlier ones.
            mains.update(self.entries[path.name]["with"])
        self.entries[path.name] = {"sha256": sorted(filter(None, digests)), "with": sorted(mains)}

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
                for main in ledger.main_outputs(path):
                    _check_companion(path, main, outputs)
        self.is_rerun |= any(map(is_marked, unknown))
        if changed:
            raise InputError(_refusal("was edited after scfde wrote it", changed))
        if foreign := [path for path in unknown if not self._is_from_earlier_run(path)]:
            raise InputError(_refusal("scfde has no record of writing", foreign))
        return unknown

    def _is_from_earlier_run(self, path: Path) -> bool:
        if _ALWAYS_MARKED.fullmatch(path.name):
            return is_marked(path)
        if path.suffix.lower() not in _FIGURES:
            return self.is_rerun
        # A figure does not name scfde. It needs a result beside it, or a place by default.
        beside_result = self.is_rerun or is_marked(path.with_suffix(".csv"))
        return (beside_result or path.parts[0] == "build") and _FIGURE_MARK in _ends(path)

    def may_delete(self, path: Path) -> bool:
        """Whether an output that the new result lacks is ours. Without a record, keep a copy."""
        ledger = Ledger(path.parent)
        if path.name in ledger.entries:
            return ledger.owns(path)
        is_figure = path.suffix.lower() in _FIGURES
        return self.is_rerun and is_marked(path.with_suffix(".csv") if is_figure else path)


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


def is_marked(path: Path) -> bool:
    """Whether the file's content shows that scfde wrote it."""
    return path.is_file() and bool(_MARK.search(_ends(path)))


def _ends(path: Path) -> bytes:
    with path.open("rb") as file:
        start = file.read(_MARK_BYTES)
        file.seek(max(len(start), path.stat().st_size - _MARK_BYTES))
        return start + file.read()


def _refusal(fault: str, paths: list[Path]) -> str:
    names = ", ".join(map(str, paths[:LISTED]))
    if len(paths) > LISTED:
        names += f" and {len(paths) - LISTED} more"
    return f"the output would replace what {fault}: {names}; move that away, or change --out"
