"""A cache of build products, each named by a digest of everything that went into it."""

import hashlib
import json
import logging
import os
import re
import shutil
import sys
import zlib
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from scfde.flow.tools import cache_dir
from scfde.model.digest import source_digest
from scfde.model.io.files import blamed_on

log = logging.getLogger(__name__)

CHECKSUMS = ".checksums"
_BUILD = re.compile(r"[\w-]+-[0-9a-f]{24}")


def builds_dir() -> Path:
    """The folder of all builds: $SCFDE_BUILDS, or one in the cache. It is safe to delete."""
    chosen = os.environ.get("SCFDE_BUILDS")
    return Path(chosen).absolute() if chosen else cache_dir() / "builds"


def digest(inputs: object) -> str:
    """A name for JSON-like `inputs`; other objects count by their `repr`."""
    text = json.dumps(inputs, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def cached(kind: str, inputs: object, make: Callable[[Path], object]) -> Path:
    """The folder that `make` fills for these `inputs`, made only if it is missing or damaged.

    Processes that want the same folder wait for one of them to make it. It appears whole or not
    at all, so `make` works in a scratch folder whose path it must not record. The source beside
    that of `make` counts as an input.
    """
    package = str(sys.modules[make.__module__].__package__).removeprefix("scfde.")
    source = source_digest(package.replace(".", "/"))
    folder = builds_dir() / f"{kind}-{digest([inputs, source])}"
    if _is_whole(folder):
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not _is_whole(folder):
            if folder.exists():
                log.info("the cached %s fails its check, and is made again", folder.name)
            scratch = folder.with_suffix(".part")
            shutil.rmtree(scratch, ignore_errors=True)
            scratch.mkdir()
            try:
                with blamed_on(scratch):
                    make(scratch)
                    _seal(scratch)
                shutil.rmtree(folder, ignore_errors=True)
                scratch.rename(folder)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    return folder


def _seal(folder: Path) -> None:
    files = (path for path in folder.rglob("*") if path.is_file())
    checksums = {path.relative_to(folder).as_posix(): _checksum(path) for path in files}
    (folder / CHECKSUMS).write_text(json.dumps(checksums), encoding="utf-8")


def _is_whole(folder: Path) -> bool:
    """Whether every file is as it was made. A crash or a full disk may have cut one short."""
    try:
        checksums = json.loads((folder / CHECKSUMS).read_bytes())
        return all(_checksum(folder / name) == value for name, value in checksums.items())
    except (OSError, ValueError, AttributeError):
        return False


def _checksum(path: Path) -> str:
    value = 0
    with path.open("rb") as file:
        while piece := file.read(1 << 20):
            value = zlib.crc32(piece, value)
    return f"{path.stat().st_size} {value:08x}"


def clear() -> int:
    """Delete every finished build, and return how many there were."""
    folders = [path for path in builds_dir().glob("*") if _BUILD.fullmatch(path.name)]
    for folder in folders:
        with FileLock(folder.with_suffix(".lock")):
            # Renamed first, so that nobody finds half of it.
            shutil.rmtree(folder.rename(folder.with_suffix(".part")))
        folder.with_suffix(".lock").unlink(missing_ok=True)
    return len(folders)
