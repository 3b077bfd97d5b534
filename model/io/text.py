"""Reading text and TOML as people save them."""

import codecs
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from scfde.model.errors import InputError

MAX_TOML_BYTES = 1 << 20
# The parser's memory grows with the square of the number of parts in a dotted key.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+[\w"'-]++[ \t]*+){64}""")


def decode(raw: bytes) -> str:
    """Text from bytes in UTF-8, UTF-16 or Windows-1252, with plain line ends and no BOM."""
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
        line = f": {text.split(chr(10))[int(number[1]) - 1][:60]!r}" if number else ""
        raise InputError(f"{path} is not valid TOML: {error}{line}") from None
    raise InputError(f"{path} is nested too deeply; use plain tables of keys and values")


def _parse_toml(text: str) -> dict[str, Any]:
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    return tomllib.loads(text.replace("\u00a0", " "))  # as in text pasted from a web page
