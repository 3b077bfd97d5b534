"""Finished work, stored under a fingerprint of all that it depends on."""

import dataclasses
import hashlib
import json
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from scfde.model.digest import source_digest
from scfde.model.errors import InputError
from scfde.model.io.ownership import file_digest
from scfde.model.settings import CHANNELS, Settings

FORMAT = 1
WRITE_SECONDS = 0.5
FILE_NAME = "checkpoints.sqlite"
_CURES = {
    sqlite3.SQLITE_FULL: "free some space, and the same command resumes",
    sqlite3.SQLITE_IOERR: "free some space or check the disk, and the same command resumes",
    sqlite3.SQLITE_BUSY: "wait for the other program that has it open, or change --out",
    sqlite3.SQLITE_READONLY: "make it and its folder writable, or change --out",
    sqlite3.SQLITE_CANTOPEN: "free some space, make its folder writable, or change --out",
}


class Checkpoints:
    """A table from fingerprint to JSON text in `folder`, or in memory without one.

    SQLite's transactions keep it whole through a kill, and let several runs share it. They do not
    notice a damaged row, so a checksum stands before each text.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.path = folder / FILE_NAME if folder else ":memory:"
        self._unwritten: dict[str, str] = {}
        self._written = time.monotonic()
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
            if (file := folder / FILE_NAME).exists() and not file.is_file():
                raise InputError(f"{file} is not a plain file; move it, or change --out")
        with self._explained():
            self._db = sqlite3.connect(self.path, timeout=60)
            self._db.text_factory = bytes
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise InputError(f"{self.path} is from a newer scfde; upgrade, or change --out")
            tables = {name for (name,) in self._db.execute("SELECT name FROM sqlite_master")}
            if tables and b"done" not in tables:
                raise InputError(f"{self.path} is not from scfde; move it, or change --out")
            if version < FORMAT:
                self._db.executescript(
                    "BEGIN IMMEDIATE;"
                    "CREATE TABLE IF NOT EXISTS done (key TEXT PRIMARY KEY, result TEXT);"
                    f"PRAGMA user_version = {FORMAT}; COMMIT"
                )

    def get(self, key: str) -> str | None:
        """The result stored under `key`, if there is one and it is whole."""
        if key in self._unwritten:
            return self._unwritten[key]
        with self._explained():
            row = self._db.execute("SELECT result FROM done WHERE key = ?", (key,)).fetchone()
        stored = row[0].decode(errors="replace") if row and isinstance(row[0], bytes) else ""
        result = stored.partition(" ")[2]
        return result if stored == _sealed(key, result) else None

    def put(self, results: Iterable[tuple[str, str]]) -> None:
        """Store pairs of key and result. What is new goes to the disk every `WRITE_SECONDS`."""
        self._unwritten.update(results)
        if self._unwritten and time.monotonic() - self._written >= WRITE_SECONDS:
            self._write()

    def close(self) -> None:
        """Write what is left."""
        with closing(self._db):
            if self._unwritten:
                self._write()

    def _write(self) -> None:
        with self._explained(), self._db:
            rows = ((key, _sealed(key, result)) for key, result in self._unwritten.items())
            self._db.executemany("INSERT OR REPLACE INTO done VALUES (?, ?)", rows)
        self._unwritten, self._written = {}, time.monotonic()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            # The low byte of an extended code is the primary one.
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            cure = _CURES.get(code, "delete that file or change --out")
            problem = f"cannot use the checkpoints in {self.path} ({error})"
            raise InputError(f"{problem}; {cure}") from None


def _sealed(key: str, result: str) -> str:
    return f"{zlib.crc32((key + result).encode()):08x} {result}"


def fingerprint(*inputs: Any) -> str:
    """A digest of `inputs`, of the files that they name, and of the code that computes results.

    Dataclass fields with `compare=False` are left out.
    """
    text = json.dumps([source_digest(), inputs], default=_identity, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


@lru_cache(maxsize=256)
def _described(settings: Settings) -> str:
    return repr(settings)


def _identity(value: Any) -> Any:
    if isinstance(value, Settings):
        return [
            _described(value),
            None if value.channel in CHANNELS else file_digest(value.channel),
        ]
    if isinstance(value, np.ndarray):
        return [value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Path):
        return [str(value), file_digest(value)]
    if isinstance(value, range | complex):
        return repr(value)
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.compare]
        return [type(value).__name__, {name: getattr(value, name) for name in names}]
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a {type(value).__name__} cannot be part of a checkpointed task")
