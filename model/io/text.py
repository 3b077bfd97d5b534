"""Reading text and TOML as people save them."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from scfde.model.errors import InputError

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]  # Any bytes are valid in the last.
HEAD_BYTES = 1 << 20
MAX_TOML_BYTES = 1 << 20
# The parser's memory grows with the square of the number of parts in a dotted key.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+[\w"'-]++[ \t]*+){64}""")


def decode(raw: bytes) -> str:
    """Text from bytes in one of the `ENCODINGS`, with plain line ends and no BOM."""
    return str(_decoded(raw)).replace("\r\n", "\n").replace("\r", "\n")


def open_text(path: Path) -> TextIO:
    """Open a file of any length in the encoding of its first lines. A BOM may start the text."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES) + file.readline(HEAD_BYTES)
    head += bytes(len(head) % 2)  # A line end in UTF-16 has a second byte.
    return path.open(encoding=_decoded(head).encoding, errors="replace")


def _decoded(raw: bytes) -> "CharsetMatch":
    from charset_normalizer import from_bytes  # slow to import

    # Tables and code are no prose, and the library's score for prose can prefer "Â°" to "°".
    # With a sample of one byte to score, it takes the first encoding in which all bytes are valid.
    return from_bytes(
        raw,
        steps=1,
        chunk_size=1,
        threshold=1e9,
        cp_isolation=ENCODINGS,
        preemptive_behaviour=False,
    )[0]


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a settings or formats file."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_TOML_BYTES:
        raise InputError(f"{path} is larger than the limit of 1 MiB for a TOML file")
    text = decode(raw)
    try:
        if not _LONG_KEY.search(text):
            return _parse_toml(text)
    except RecursionError:
        pass
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        line = f": {lines[int(number[1]) - 1][:60]!r}" if number else ""
        raise InputError(f"{path} is not valid TOML: {error}{line}") from None
    raise InputError(f"{path} is nested too deeply; use plain tables of keys and values")


def _parse_toml(text: str) -> dict[str, Any]:
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    return tomllib.loads(text.replace("\u00a0", " "))  # as in text pasted from a web page
